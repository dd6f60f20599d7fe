"""The jobs behind the files in `files-3/`. To write them, run this with c182c88 on the path.

PYTHONPATH=RELEASE/src python tests/release/jobs_3.py FOLDER [NAME ...]
"""

import json
import math
import os
import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import tailsplit as ts

HERE = Path(__file__).parent / "files-3"


def loaded(name):
    return ts.load(HERE / f"{name}.toml")


def relax(t, x, rng):
    return 0.9 * x + 0.3 * rng.normal()


def jolt(t, x, rng):
    return 0.8 * x + 0.1 * rng.exponential() ** 2


class Opaque:
    """A step that cannot be traced. With `hidden`, its draws cannot be steered either."""

    def __init__(self, step, hidden=False):
        self.step, self.hidden = step, hidden

    def __call__(self, t, state, rng):
        own = np.random.Generator(rng.bit_generator) if self.hidden else rng
        return self.step(math.floor(t), state, own)


def simulator(step, level, **more):
    event = ts.Final(lambda x: x, above=level)
    return ts.Problem(ts.Simulator(step, 0.0, **more), event, end=10, step=1)


NETWORK = ts.Reactions("0 -> X @ k; X -> 0 @ 0.1", {"X": 10}, {"k": 1})
CAPITAL = ts.Problem(
    ts.SDE("dx = c*dt + dW", {"x": "u"}, {"u": 6, "c": 0.5}), ts.Reach("x < 0"), end=5, step=0.25
)
ROUGH = {"rel_error": 0.1}
# By name: the function, the problem, and options.
SINGLE = {
    "network": (ts.estimate, ts.Problem(NETWORK, ts.Reach("X >= 28"), 10, observe={"t": "t"}), {}),
    "network-wait": (ts.mean_time, ts.Problem(NETWORK, ts.Reach("X >= 32")), {}),
    "jumps": (ts.estimate, loaded("jumps"), {}),
    "jump-diffusion": (ts.estimate, loaded("jump-diffusion"), {}),
    "walls-and-tables": (ts.estimate, loaded("walls-and-tables"), {}),
    "history": (ts.estimate, loaded("history"), {"step_check": False}),
    "no-time": (ts.estimate, loaded("no-time"), {}),
    "ever": (ts.estimate, loaded("ever"), {}),
    "steered": (ts.estimate, simulator(Opaque(relax), 2.8), ROUGH),
    "cloned": (ts.estimate, simulator(Opaque(relax, hidden=True), 2.2), ROUGH),
    "curved": (ts.estimate, simulator(Opaque(jolt), 12), ROUGH),
    "traced": (ts.estimate, simulator(relax, 2.8), ROUGH),
}
STUDIES = {
    "sensitivity": lambda **options: ts.sensitivity(CAPITAL, of=["u", "c"], **options),
    "solution": lambda **options: ts.solve(CAPITAL, "u", probability=1e-6, **options),
}

WELL = ts.Problem(ts.SDE("dx = -(x + x^3)*dt + dW", {"x": 0}), ts.Final("x > 1.7"), 2, step=0.05)

KILLED = {"in-training": 2500, "in-runs": 9000}  # after so many calls


class Killed(BaseException):
    """Nothing is saved on the way out."""


def counted(calls, most=math.inf):
    """The steered job, which adds to `calls`, and is killed once there are so many."""

    def step(t, x, rng):
        calls.append(t)
        if len(calls) > most:
            raise Killed
        return relax(t, x, rng)

    return simulator(Opaque(step), 2.8)


def kill(name):
    saving = mock.patch.multiple("tailsplit._workers.journal", _SAVE_SECONDS=0, _SAVE_SHARE=1e9)
    with saving, suppress(Killed):
        ts.estimate(counted([], KILLED[name]), seed=1, workers=1, out=f"{name}.nc", **ROUGH)


def with_the_fitted_guide(name):
    """Later releases have no such guide. It is made to win by leaving the others out."""
    from tailsplit._choice.candidates import lineup

    (guides, candidates), *others = lineup.LINEUP
    fitted = tuple(each for each in candidates if each.name == "fitted guide")
    with mock.patch.object(lineup, "LINEUP", ((guides, fitted), *others)):
        ts.estimate(WELL, sampler="guided", seed=1, step_check=False, runs=100, out=f"{name}.nc")


def write_files(names):
    for name in names:
        if name in KILLED:
            kill(name)
        elif name == "fitted-guide":
            with_the_fitted_guide(name)
        elif name in STUDIES:
            STUDIES[name](seed=1, out=f"{name}.nc")
        else:
            solve, problem, options = SINGLE[name]
            solve(problem, seed=1, out=f"{name}.nc", **options)
    network = ts.open_result("network.nc")
    expected = {
        "files": {name: ts.open_result(f"{name}.nc").to_dict() for name in [*SINGLE, *STUDIES]},
        "curve": network.tail_curve()["probability"].values.tolist(),
        "passages": network.passage_times()["probability"].values.tolist(),
        "kept path": ts.open_result("steered.nc").paths(3, seed=1)["quantity"][-1].values.tolist(),
    }
    with open("expected.json", "w") as file:
        json.dump(expected, file, indent=1)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_files(sys.argv[2:] or [*SINGLE, *STUDIES, *KILLED, "fitted-guide"])
