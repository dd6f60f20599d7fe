"""Run random problems with no options, and count the results as right, flagged or misled.

python -m scripts.proving_ground FIRST COUNT [--seconds 60] [--processes 1] [--show]
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tailsplit as ts
from reference.random.problems import problem
from scripts.common import markdown

LARGEST_Z, LEAST_COVERAGE, LEAST_ANSWERED, LONGEST_MEDIAN = 4, 0.93, 0.95, 4


class Row(NamedTuple):
    seed: int
    verdict: str  # "right", "misled", "flagged" or "failed"
    z: float
    covered: bool
    rel_error: float
    seconds: float


def loaded(text):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "problem.toml").write_text(text)
        return ts.load(file)


def attempt(seed, **options):
    drawn = problem(seed)
    solve, began = ts.mean_time if drawn.mean_time else ts.estimate, time.perf_counter()
    try:
        result = solve(loaded(drawn.text), seed=seed, **options)
    except (ts.RunError, ts.InputError) as error:
        row, note = (
            Row(seed, "failed", math.nan, False, math.nan, time.perf_counter() - began),
            error,
        )
    else:
        value = result.mean_time if drawn.mean_time else result.probability
        error = result.std_error or math.nan
        z = (value - drawn.truth) / math.hypot(error, drawn.truth * drawn.doubt)
        verdict = "flagged" if not result.reliable else "right" if abs(z) <= LARGEST_Z else "misled"
        low, high = result.interval or (math.nan, math.nan)
        numbers = z, low <= drawn.truth <= high, result.rel_error or math.nan, result.seconds
        row = Row(seed, verdict, *numbers)
        note = f"{result.sampler} {result.score}, ×{value / drawn.truth:.3g}"
        note += "" if result.reliable else f": {' '.join(result.warnings)}"
    print(
        f"{seed} {row.verdict} z={row.z:+.1f} ±{row.rel_error:.1%} {row.seconds:.1f}s "
        f"{drawn.truth:.1e} {drawn.variables}d [{', '.join(drawn.tags)}] {note}",
        file=sys.stderr,
        flush=True,
    )
    return row


def run(first, count, seconds=60, processes=1):
    """With several processes, each problem gets one core. Returns whether the targets are met."""
    one = partial(attempt, max_time=seconds, workers=1 if processes > 1 else None)
    with ProcessPoolExecutor(processes) as pool:
        rows = list(pool.map(one, range(first, first + count)))
    counts = {
        v: sum(r.verdict == v for r in rows) for v in ("right", "flagged", "failed", "misled")
    }
    reliable = [row for row in rows if row.verdict in ("right", "misled")]
    coverage = sum(row.covered for row in reliable) / max(len(reliable), 1)
    precise = sum(row.verdict == "right" and row.rel_error <= 0.0501 for row in rows)
    times = [row.seconds for row in rows]
    head = ["Seeds", *map(str.capitalize, counts), "Right at 5%", "Covered", "Median, s", "90%, s"]
    cells = [f"{first} to {first + count - 1}", *counts.values(), precise, f"{coverage:.1%}"]
    cells += [f"{statistics.median(times):.1f}", f"{sorted(times)[int(0.9 * count)]:.1f}"]
    print(markdown(head, [cells]), flush=True)
    soon = precise >= LEAST_ANSWERED * count and statistics.median(times) <= LONGEST_MEDIAN
    return not counts["misled"] and coverage >= LEAST_COVERAGE and soon


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--show", action="store_true", help="print the problem files instead")
    given = parser.parse_args()
    if given.show:
        for drawn in map(problem, range(given.first, given.first + given.count)):
            words = "a mean time of " * drawn.mean_time
            print(
                f"# {', '.join(drawn.tags)}\n# should give: {words}{drawn.truth:.4e}\n{drawn.text}"
            )
    else:
        sys.exit(0 if run(given.first, given.count, given.seconds, given.processes) else 1)
