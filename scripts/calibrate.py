"""How often the interval covers the truth, and how near `auto` comes to the ideal variance.

python -m scripts.calibrate
"""

import math
import sys
import tempfile
from pathlib import Path

import tailsplit as ts
from reference import exact
from reference.other_problems import CASES
from scripts.common import example, markdown

SEEDS = range(200)
DRIFTED = exact.gaussian("drifted", {"beta": 4})
COVERAGE = {
    "defaults": {},
    "`--score timed --replicas 300 --runs 100`": {"score": "timed", "replicas": 300, "runs": 100},
}
# In the last two, one step or the start does most of the work, so no score comes near the ideal.
LARGEST_RATIO = {"double_well": 3, "ring": 30, "corridor": math.inf, "normal start": math.inf}


def coverage():
    rows = []
    for name, options in COVERAGE.items():
        results = [ts.estimate(example("drifted"), seed=seed, **options) for seed in SEEDS]
        covers = [bool(r.interval) and r.interval[0] <= DRIFTED <= r.interval[1] for r in results]
        misled = sum(r.reliable and not hit for r, hit in zip(results, covers, strict=True))
        rows.append([name, sum(covers), sum(r.reliable for r in results), misled])
    print(markdown(["drifted, 200 seeds", "Covered", "Reliable", "Reliable and wrong"], rows))
    return rows[0][1] >= 182 and rows[0][2] >= 180 and rows[1][3] <= 14


def known_problems():
    """Name, problem, the truth, its relative error, and the largest variance ratio allowed."""
    for row in exact.table("answers"):
        problem = example(row["problem"]).set(exact.settings(row))
        truth = float(row["probability"]), float(row["relative_error"])
        name = f"{row['problem']} {row['settings']}".strip()
        yield name, problem, *truth, LARGEST_RATIO.get(row["problem"], 2)
    values = {"a": 1.2, "T": 200}
    yield (
        "ou_average a=1.2 T=200",
        example("ou_average").set(values),
        exact.gaussian("ou_average", values),
        0,
        2,
    )
    for name, case in CASES.items():
        yield name, case.problem, case.answer(), 0, LARGEST_RATIO.get(name, 5)


def quality(folder):
    """The default job gives the time. It is then extended, so that its variance is well known."""
    rows, passed = [], True
    for name, problem, truth, truth_error, largest in known_problems():
        out = Path(folder, f"{len(rows)}.nc")
        first = ts.estimate(problem, seed=1, out=out)
        runs = min(600, int(1e10 * first.runs / first.steps))
        more = ts.estimate(problem, out=out, resume=True, runs=max(runs, first.runs))
        z, z_more = (
            (r.probability - truth) / math.hypot(r.std_error, truth * truth_error)
            for r in (first, more)
        )
        passed &= (
            max(abs(z), abs(z_more)) <= 4 and first.reliable and more.variance_ratio <= largest
        )
        rows.append(
            [name, f"{truth:.3e}", first.score, first.replicas, f"{first.seconds:.1f}", f"{z:+.1f}"]
        )
        rows[-1] += [more.runs, f"{z_more:+.1f}", f"{more.variance_ratio:.1f}"]
        print(*rows[-1], file=sys.stderr, flush=True)
    head = [
        "Problem",
        "True",
        "Score",
        "Replicas",
        "Seconds",
        "z",
        "Extended to",
        "Then z",
        "Variance / ideal",
    ]
    print(markdown(head, rows))
    return passed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if all([quality(folder), coverage()]) else 1)
