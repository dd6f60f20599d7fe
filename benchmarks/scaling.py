"""How time and memory grow with the job, and with the number of threads."""

import subprocess
import sys
import tempfile
from pathlib import Path

import tailsplit as ts
from benchmarks.common import fastest, held, in_new_process, report, timed
from scripts.common import example

BASE = {"steps": 1000, "replicas": 1000, "runs": 24, "variables": 1}
WIDE = {"steps": 200, "replicas": 100, "runs": 60, "variables": 100}


def job(steps, replicas, runs, variables):
    names = [f"x{i}" for i in range(variables)]
    equations = "\n".join(f"d{x} = -{x}*dt + dW{i}" for i, x in enumerate(names))
    event = ts.Final(f"({' + '.join(names)})/sqrt({variables}) > 2")
    problem = ts.Problem(ts.SDE(equations, dict.fromkeys(names, 0)), event, end=2, step=2 / steps)
    return ts.estimate(problem, score="timed", replicas=replicas, runs=runs, seed=1, workers=1)


def peak(size):
    return in_new_process(f"from benchmarks.scaling import job; job(**{size})")[1]


def tenfold():
    rows = []
    for name in BASE:
        small = WIDE if name == "variables" else BASE
        large = small | {name: 10 * small[name]}
        job(**large | {"runs": 1})
        few, many = fastest(lambda size=small: job(**size), lambda size=large: job(**size))
        outcome = held(f"ten times the {name}", many / few <= 12)
        memory = f"{peak(small):.0f} → {peak(large):.0f}"
        rows.append(
            [f"{name}: {small[name]:,} → {large[name]:,}", f"{many / few:.1f}", outcome, memory]
        )
    report("Ten times the job", ["Job", "Time ratio", "Target: ≤ 12", "Peak memory, MB"], rows)


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        file = Path(ts.__file__).parent / "_examples" / "start.toml"
        call = ["env", f"TAILSPLIT_CACHE={cache}", sys.executable, "-m", "tailsplit", "run", file]

        def run():
            subprocess.run(call, check=True, stdout=subprocess.DEVNULL)

        return timed(run)[0], fastest(run)[0]


def limits():
    options = {"score": "timed", "replicas": 100, "runs": 3000, "seed": 1}
    one, two = fastest(
        *(
            lambda n=n: ts.estimate(example("ornstein_uhlenbeck"), workers=n, **options)
            for n in (1, 2)
        )
    )
    long = in_new_process(
        "ts.estimate(example('ornstein_uhlenbeck').set(dt=2e-5), replicas=1000, runs=4)"
    )[1]
    million = in_new_process(
        "import tempfile\nwith tempfile.TemporaryDirectory() as folder:\n"
        " ts.estimate(example('corridor'), replicas=10, runs=10**6, out=folder + '/a.nc')"
    )[1]
    cold, warm = start_up()
    rows = [
        ["Two threads over one", f"{one / two:.2f}", f"≥ 1.7: {held('threads', one / two >= 1.7)}"],
        [
            "1,000 replicas of 100,000 steps",
            f"{long:.0f} MB",
            f"< 500: {held('memory', long < 500)}",
        ],
        [
            "A million runs, saved",
            f"{million:.0f} MB",
            f"< 1,000: {held('a million runs', million < 1000)}",
        ],
        ["A small job, first time", f"{cold:.1f} s", f"< 20: {held('cold start', cold < 20)}"],
        ["A small job, warm cache", f"{warm:.2f} s", f"< 2: {held('warm start', warm < 2)}"],
    ]
    report("Threads, memory and start-up", ["What", "Measured", "Target"], rows)


def main():
    tenfold()
    limits()
