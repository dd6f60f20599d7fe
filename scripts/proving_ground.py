"""Run random problems with no options, and count the results as right, flagged or misled.

python -m scripts.proving_ground FIRST COUNT [--seconds 60] [--processes 1] [--show]

With --forms, they have correlations, walls, laws, tables, and events on the whole path.
With --jumps, they are reaction networks and equations with jumps.
With --rare-modes, something that no ordinary path does carries much of the answer.
With --chaos, they are the chaotic problems of reference/chaos, which repeat after 32.
With --boxes, they are black boxes of 2 to 200 random inputs.
With --inertia, they are wells with inertia, some with another well on the way.
With --fields, they are stochastic PDEs. The error asked for is 10%, and the time is tripled.
With --simulators, they are chains that can only be called, and the error asked for is 10%.
Problems that have no such chain are passed over. --hidden and --max-paths go with that.

To find out what a candidate for a committor is worth, see which problems it wins, and run those
again --without its name. The names are in tailsplit/_tuning/committors/candidates.py.
"""

import argparse
import json
import math
import os
import statistics
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tailsplit as ts
from reference.chaos import problems as chaos
from reference.misled import problem_in
from reference.random import boxes, chains, fields, forms, inertia, jumps, rare_modes
from reference.random.problems import problem
from scripts.common import markdown

LARGEST_Z, LEAST_COVERAGE, LEAST_ANSWERED, LONGEST_MEDIAN = 4, 0.93, 0.95, 4
LEAST_STEERED, LEAST_OF_FORMS = 0.85, 0.9
VERDICTS = "right", "flagged", "failed", "misled"
HEAD = ["Seeds", *map(str.capitalize, VERDICTS), "Precise", "Covered", "Median, s", "90%, s"]


class Row(NamedTuple):
    seed: int
    verdict: str
    z: float
    covered: bool
    rel_error: float
    seconds: float
    winner: str = "none"  # the sampler and its score


class Outcome(NamedTuple):
    cells: list  # under HEAD
    passed: bool  # whether the targets are met
    winners: Counter


def loaded(text):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / ("problem.py" if text.startswith("import") else "problem.toml")
        file.write_text(text)
        return problem_in(file)


def as_simulator(seed, hidden=False):
    """The chain's step and true value take seconds to find, so they are kept under build/."""
    drawn, file = problem(seed), Path("build", "chains", f"{seed}.json")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(chains.chain_of(seed, drawn, loaded(drawn.text))))
    if (found := json.loads(file.read_text())) is None:
        return None
    posed = chains.simulator(drawn.system, found[0])
    posed.model.step.hidden = hidden
    return drawn._replace(truth=found[1], doubt=found[2]), posed


def as_formulas(seed, draw=problem):
    return (drawn := draw(seed)), loaded(drawn.text)


def attempt(seed, pose=as_formulas, **options):
    if (found := pose(seed)) is None:
        return None
    drawn, posed = found
    solve, began = ts.mean_time if drawn.mean_time else ts.estimate, time.perf_counter()
    try:
        result = solve(posed, seed=seed, **options)
    except (ts.RunError, ts.InputError, ArithmeticError, ValueError) as error:
        row, note = (
            Row(seed, "failed", math.nan, False, math.nan, time.perf_counter() - began),
            error,
        )
    else:
        value = result.mean_time if drawn.mean_time else result.probability
        error = math.nan if result.std_error is None else result.std_error
        z = (value - drawn.truth) / math.hypot(error, drawn.truth * (drawn.doubt or 1e-12))
        verdict = "flagged" if not result.reliable else "right" if abs(z) <= LARGEST_Z else "misled"
        low, high = result.interval or (math.nan, math.nan)
        numbers = z, low <= drawn.truth <= high, result.rel_error or math.nan, result.seconds
        row = Row(seed, verdict, *numbers, f"{result.sampler} {result.score}")
        note = f"{row.winner}, ×{value / drawn.truth:.3g}, {result.steps:.1e} steps"
        note += "" if result.reliable else f": {' '.join(result.warnings)}"
    print(
        f"{seed} {row.verdict} z={row.z:+.1f} ±{row.rel_error:.1%} {row.seconds:.1f}s "
        f"{drawn.truth:.1e} {drawn.variables}d [{', '.join(drawn.tags)}] {note}",
        file=sys.stderr,
        flush=True,
    )
    return row


def run(
    first,
    count,
    seconds=60,
    processes=1,
    simulators=False,
    hidden=False,
    max_paths=None,
    draw=problem,
):
    """With several processes, each problem gets one core."""
    seconds *= 3 if draw is fields.problem else 1
    one = partial(attempt, max_time=seconds, workers=1 if processes > 1 else None)
    error, rows, last = 0.1 if simulators or draw is fields.problem else 0.05, [], first
    one = partial(one, pose=partial(as_formulas, draw=draw))
    if simulators:
        pose = partial(as_simulator, hidden=hidden)
        one = partial(one, pose=pose, rel_error=error, max_paths=max_paths)
    with ProcessPoolExecutor(processes) as pool:
        while len(rows) < count:
            seeds = range(last, last := last + count - len(rows))
            rows += filter(None, pool.map(one, seeds))
    counts = Counter(row.verdict for row in rows)
    reliable = [row for row in rows if row.verdict in ("right", "misled")]
    coverage = sum(row.covered for row in reliable) / max(len(reliable), 1)
    precise = sum(row.verdict == "right" and row.rel_error <= 1.002 * error for row in rows)
    times = sorted(row.seconds for row in rows)
    median = statistics.median(times)
    cells = [f"{first} to {last - 1}", *(counts[each] for each in VERDICTS), precise]
    cells += [f"{coverage:.1%}", f"{median:.1f}", f"{times[int(0.9 * count)]:.1f}"]
    if simulators:
        enough = bool(max_paths) or counts["right"] >= int(LEAST_STEERED * count)
    elif draw is chaos.problem:  # which must only not mislead
        enough = True
    elif draw is not problem:
        enough = counts["right"] >= int(LEAST_OF_FORMS * count)
    else:
        soon = precise >= int(LEAST_ANSWERED * count) and median <= LONGEST_MEDIAN
        enough = soon and coverage >= LEAST_COVERAGE
    return Outcome(cells, enough and not counts["misled"], Counter(row.winner for row in rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--show", action="store_true", help="print the problem files instead")
    parser.add_argument(
        "--forms", dest="draw", action="store_const", const=forms.problem, default=problem
    )
    parser.add_argument("--jumps", dest="draw", action="store_const", const=jumps.problem)
    parser.add_argument("--rare-modes", dest="draw", action="store_const", const=rare_modes.problem)
    parser.add_argument("--chaos", dest="draw", action="store_const", const=chaos.problem)
    parser.add_argument("--boxes", dest="draw", action="store_const", const=boxes.problem)
    parser.add_argument("--inertia", dest="draw", action="store_const", const=inertia.problem)
    parser.add_argument("--fields", dest="draw", action="store_const", const=fields.problem)
    parser.add_argument("--simulators", action="store_true")
    parser.add_argument("--hidden", action="store_true")
    parser.add_argument("--max-paths", type=int)
    parser.add_argument("--without", default="", help="candidates to leave out, between commas")
    given = parser.parse_args()
    os.environ["TAILSPLIT_WITHOUT"] = vars(given).pop("without")
    if given.show:
        for drawn in map(given.draw, range(given.first, given.first + given.count)):
            words = "a mean time of " if drawn.mean_time else ""
            print(
                f"# {', '.join(drawn.tags)}\n# should give: {words}{drawn.truth:.4e}\n{drawn.text}"
            )
    else:
        del given.show
        outcome = run(**vars(given))
        print(markdown(HEAD, [outcome.cells]))
        print(markdown(["Winner", "Problems"], outcome.winners.most_common()))
        sys.exit(0 if outcome.passed else 1)
