"""The jobs behind the files in `files-2/`. To write them, run this with 6e22f1b on the path.

PYTHONPATH=RELEASE/src python tests/release/jobs_2.py FOLDER
"""

import json
import os
import sys
from unittest import mock

import numpy as np

import tailsplit as ts


def written(event=None, **more):
    model = ts.SDE("dx = -x*dt + s*dW", {"x": 0}, {"s": 1, "a": 2.5})
    return ts.Problem(model, event or ts.Final("x > a"), **{"end": 2} | more)


def waiting(**more):
    return written(ts.Reach("x > a"), end=None, **more)


def queue(t, count, rng):
    draw = rng.random()
    return count + 1 if draw < 0.2 else count - 1 if draw < 0.8 and count else count


QUEUE = ts.Problem(ts.Simulator(queue, 0), ts.Reach(lambda n: n, above=7.5), step=1)
DOWNHILL = ts.Problem(ts.SDE("dx = (x - x^3)*dt + 0.15*dW", {"x": 0.55}), ts.Reach("x > 0.9"))
# By name: the function, the problem, and options.
SINGLE = {
    "guided": (ts.estimate, written(step=0.1, observe={"end": "x"}), {}),
    "second-order": (ts.estimate, written(step=0.1, scheme="second-order"), {}),
    "continuous": (ts.estimate, written(ts.Reach("x > a")), {}),
    "continuous-splitting": (ts.estimate, written(), {"sampler": "splitting"}),
    "mean-time": (ts.mean_time, waiting(), {}),
    "mean-time-chain": (ts.mean_time, waiting(step=0.1).set(a=4), {}),
    "excursions": (ts.mean_time, waiting().set(a=4), {}),
    "simulator": (ts.mean_time, QUEUE, {"score": "timed", "replicas": 100, "runs": 30}),
}
VALUES = [0.6, 0.7, 0.8]


def mean_times(**options):
    return ts.sweep(waiting(), "s", VALUES, mean_time=True, **options)


def cut_short():
    """The search for a step is stopped, as by a time limit, when it comes to its second step."""
    from tailsplit._choice.stepping.ladder import Ladder

    from tailsplit._base.errors import StoppedError

    usual = Ladder._rung

    def rung(self, step):
        if self.rungs:
            raise StoppedError
        return usual(self, step)

    with mock.patch.object(Ladder, "_rung", rung):
        ts.estimate(written(), seed=1, max_time=100, out="cut-short.nc")


def write_files():
    for name, (solve, problem, options) in SINGLE.items():
        solve(problem, seed=1, out=f"{name}.nc", **options)
    mean_times(seed=1, out="mean-times.nc")
    fine = ts.estimate(SINGLE["continuous"][1], seed=2, rel_error=0.02)
    ts.merge("continuous.nc", fine).save("merged.nc")
    cut_short()
    ts.mean_time(DOWNHILL, seed=1, out="missed-a-trap.nc")
    names = [*SINGLE, "mean-times", "merged", "cut-short", "missed-a-trap"]
    expected = {
        "files": {name: ts.open_result(f"{name}.nc").to_dict() for name in names},
        "curve": ts.open_result("guided.nc").tail_curve()["probability"].values.tolist(),
        "last path": np.ravel(ts.open_result("continuous-splitting.nc").paths(3)["x"][-1]).tolist(),
    }
    with open("expected.json", "w") as file:
        json.dump(expected, file, indent=1)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_files()
