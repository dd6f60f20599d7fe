"""A program written against the release 6e22f1b: every name, flag and JSON key that it added.

It may gain lines for later releases. None of its lines may change.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import tailsplit as ts
from tests.helpers import as_json, command
from tests.release.test_programs import COLUMNS, RESULT, STUDY, assert_keys

pytestmark = pytest.mark.usefixtures("folder")

ADDED = {"sampler": str, "continuous": bool, "step": float, "scheme": str}
STEP_CHECK = {"probability": float, "std_error": float, "biased": bool}
MEAN_TIME = {
    "mean_time": float, "log10_mean_time": float, "rate": float, "std_error": float,
    "rel_error": float, "interval": list, "reliable": bool, "warnings": list, "continuous": bool,
    "step": float, "sampler": str, "score": str, "runs": int, "seed": str, "steps": int,
    "seconds": float, "interrupted": bool,
}  # fmt: skip
ARRHENIUS = {"barrier": float, "barrier_std_error": float, "abscissa": str}
WAIT_COLUMNS = [
    "s", "mean_time", "log10_mean_time", "rate", "std_error", "reliable", "runs", "seed", "steps",
    "seconds", "low", "high", "sampler", "continuous", "step",
]  # fmt: skip
EXAMPLES = [
    "allen_cahn", "bichannel", "escape", "heston", "kuramoto", "lorenz96", "oscillator", "ring100",
]  # fmt: skip
FILE = """
[model]
equations = '''
pull(y) = -k*y
dx[i] = (pull(x[i]) + 0.1*(x[i+1] - x[i]))*dt + s*dW[i]
'''
start = { x = 0 }
indices = { i = "1..3" }
periodic = true
calculus = "ito"
[parameters]
s = 1
k = 1
[time]
end = 2
step = 0.25
scheme = "second-order"
[event]
final = "mean(x[i], i) > 1.2 or x[1] > 9"
[method]
sampler = "guided"
step_check = false
"""
WAIT = """
[model]
equations = "dx = -x*dt + s*dW"
start = { x = 0 }
[parameters]
s = 1
[event]
reach = "x > 3"
"""


def problem(event=None, **more):
    model = ts.SDE("dx = -x*dt + s*dW", {"x": 0}, {"s": 1})
    return ts.Problem(model, event or ts.Final("x > 2.5"), **{"end": 2} | more)


def test_models():
    ring = ts.SDE(
        equations="dx[i] = (x[i+1] - 2*x[i])*dt + dW[i]",
        start={"x": 0},
        indices={"i": "1..3"},
        periodic=True,
        calculus="stratonovich",
    )
    functions = ts.SDE.from_functions(lambda t, x: -x, 1.0, [0.0], calculus="ito")
    for model, event in [(ring, ts.Final("x[1] > 2")), (functions, ts.Final(sum, above=2))]:
        chain = ts.Problem(model, event, end=1, step=0.25, scheme="second-order")
        assert chain.scheme == "second-order" and chain.set(dt="auto").step == "auto"
        assert ts.estimate(chain, sampler="guided", runs=20, seed=1).probability > 0


def test_a_result():
    chain = ts.estimate(problem(step=0.1), sampler="auto", step_check=True, seed=1, out="a.nc")
    assert_keys(chain.to_dict(), RESULT | ADDED)
    assert_keys(chain.to_dict()["step_check"], STEP_CHECK)
    assert all(chain.step_check[key] == getattr(chain.step_check, key) for key in STEP_CHECK)
    assert (chain.sampler, chain.kill, chain.scheme, chain.step) == ("guided", 0, "euler", 0.1)
    limit = ts.estimate(problem(), sampler="splitting", step_check=False, seed=1)
    assert limit.continuous and limit.step_check is None and limit.scheme == "second-order"
    with xarray.open_dataset("a.nc") as data:
        assert set(data) >= {"heaviest", "tail_log_sums_below"}
    ts.sweep(problem(step=0.1), "s", [1], runs=20).to_csv("a.csv")
    head = next(csv.reader(Path("a.csv").read_text().splitlines()))
    assert head == ["s", *COLUMNS, "sampler", "continuous", "step"]


@pytest.mark.slow
def test_mean_times():
    waiting = problem(ts.Reach("x > 3"), end=None)
    result = ts.mean_time(problem=waiting, rel_error=0.1, seed=1, out="a.nc", resume=True)
    assert isinstance(result, ts.MeanTime) and result.step_biased is None
    assert_keys(result.to_dict(), MEAN_TIME)
    assert all(hasattr(result, key) for key in MEAN_TIME) and "<table" in result._repr_html_()
    axes = Figure().subplots()
    assert result.plot(ax=axes) is axes.figure
    result.save(path="b.nc")
    assert isinstance(ts.merge("b.nc", ts.mean_time(waiting, runs=20, seed=2)), ts.MeanTime)

    study = ts.sweep(waiting, "s", [0.8, 0.9, 1], mean_time=True, seed=1)
    assert isinstance(study, ts.MeanTimes) and isinstance(study[0], ts.MeanTime)
    assert_keys(study.to_dict(), STUDY | ARRHENIUS)
    assert all(hasattr(study, key) for key in ARRHENIUS) and study.plot(ax=None).axes
    assert (study.over, study.values, study.abscissa) == ("s", [0.8, 0.9, 1], "1/s^2")
    study.to_csv(path="a.csv")
    assert next(csv.reader(Path("a.csv").read_text().splitlines())) == WAIT_COLUMNS
    study.save(path="c.nc")
    with xarray.open_dataset("c.nc") as data:
        assert np.array_equal(data["mean_time"], [each.mean_time for each in study])
        assert json.loads(data.attrs["study"])["over"] == "s"


@pytest.mark.slow
def test_the_commands():
    Path("p.toml").write_text(FILE)
    Path("w.toml").write_text(WAIT)
    found = as_json("run", "p.toml", "--sampler", "guided", "--no-step-check", "--seed", 1)
    assert_keys(found, RESULT | ADDED)
    field = ["--plot", "p.png", "--plot-kind", "field"]
    assert as_json("run", "p.toml", "--set", "dt=auto", *field)["continuous"] is True
    job = ["--seed", 1, "--set", "dt=0.25", "--workers", 1, "--max-time", 200, "--plot", "w.png"]
    found = as_json("mean-time", "w.toml", *job, "--out", "w.nc", "--resume")
    assert_keys(found, MEAN_TIME | {"step_biased": bool})
    assert as_json("show", "w.nc") == found
    study = as_json("sweep", "w.toml", "--over", "s=0.8,0.9,1", "--mean-time", "--csv", "w.csv")
    assert_keys(study, STUDY | ARRHENIUS)
    assert_keys(study["results"][0], MEAN_TIME | {"value": float})
    assert all(name in command("new", "-h").stdout for name in EXAMPLES)
