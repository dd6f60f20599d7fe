"""Mean passage times against exact values, and what is flagged or refused."""

import math
import re

import numpy as np
import pytest

import tailsplit as ts
from reference.waits import WAITS, exit_time, waiting
from tests.helpers import as_json, assert_within, cases, command, example, ou

ESCAPE = 2.19864e9


def assert_waits(result, truth):
    assert result.reliable and result.rel_error <= 0.05
    assert result.rate == pytest.approx(1 / result.mean_time)
    assert result.interval[0] < result.mean_time < result.interval[1]
    assert_within(result.mean_time, result.std_error, truth, 0.06)


@pytest.mark.parametrize("name", cases(WAITS, list(WAITS)[:1], calibrated=["births and deaths"]))
def test_exact_waits(name):
    assert_waits(ts.mean_time(WAITS[name].problem, seed=1), WAITS[name].answer())


@pytest.mark.slow
def test_a_trap_on_the_way():
    problem = example("halfway_trap")
    shallower = waiting(problem.model.equations.replace("0.06", "0.1"), {"x": -2}, "x > 1.9")
    truth = exit_time(
        lambda x: -x * (x**2 - 1) * (x**2 - 4) / 4, lambda x: 0.1**0.5 + 0 * x, -2, -3, 1.9
    )
    assert_waits(ts.mean_time(shallower, seed=1), truth)


def test_the_wait_of_a_chain():
    """From 0, each step of this chain is a fresh normal, so the wait is geometric."""
    result = ts.mean_time(ou(ts.Reach("x > 4"), step=1), seed=1)
    assert not result.continuous
    assert_waits(result, 2 / math.erfc(4 / 2**0.5))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (waiting("dx = dW", {"x": 0}, "x > 1"), "infinite"),
        (waiting("dx = -dt + dW", {"x": 0}, "x > 1"), "infinite"),
        (waiting("dx = (x - x^3)*dt + 0.25*dW", {"x": -1}, "x < -1.62").set(dt=0.1), "trap|settle"),
    ],
)
def test_never_reliable(monkeypatch, problem, words):
    monkeypatch.setattr(
        "tailsplit._estimators.mean_time.excursions._may_have_wells", lambda model: False
    )
    result = ts.mean_time(problem, seed=1)
    assert not result.reliable and re.search(words, repr(result)) and result.to_dict()["warnings"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (ou(), "needs a reach event"),
        (ou(ts.Reach("x > 3", before="x < -1")), "without before"),
        (waiting("dx = (sin(t) - x)*dt + dW", {"x": 0}, "x > 4"), "do not depend on the time"),
        (
            ts.Problem(
                ts.Simulator(lambda t, x, rng: rng.normal(t), 0.0),
                ts.Reach(float, above=1e9),
                step=1,
            ),
            "do not depend on the time",
        ),
    ],
)
def test_refused(problem, words):
    with pytest.raises(ts.InputError, match=words):
        ts.mean_time(problem, workers=1)


@pytest.mark.slow
def test_saving_resuming_and_merging(folder):
    problem = example("escape")
    ts.mean_time(problem, seed=1, runs=200, out="a.nc")
    resumed = ts.mean_time(problem, runs=230, out="a.nc", resume=True)
    unbroken = ts.mean_time(problem, seed=1, runs=230, workers=1)
    ignored = {"seconds": 0}
    assert resumed.to_dict() | ignored == unbroken.to_dict() | ignored
    assert ts.open_result("a.nc").to_dict() == resumed.to_dict()
    assert_waits(ts.merge("a.nc", ts.mean_time(problem, seed=2)), ESCAPE)


@pytest.mark.slow
def test_the_commands(folder):
    (folder / "p.toml").write_text(command("new", "escape").stdout)
    found = as_json("mean-time", "p.toml", "--seed", 1, "--out", "a.nc", "--plot", "a.png")
    assert_within(found["mean_time"], found["std_error"], ESCAPE, 0.05)
    assert found["continuous"] and found["log10_mean_time"] == pytest.approx(
        np.log10(found["mean_time"])
    )
    assert "mean time" in command("show", "a.nc").stdout and (folder / "a.png").exists()
    assert "mean-time" in command("run", "p.toml", status=2).stderr


def test_an_arrhenius_sweep(folder):
    model = ts.SDE("dx = (x - x^3)*dt + sqrt(2*T)*dW", {"x": -1}, {"T": 0.02})
    study = ts.sweep(
        ts.Problem(model, ts.Reach("x > 0.9")), "T", [0.01, 0.015, 0.02], mean_time=True, seed=1
    )
    assert study.abscissa == "1/T" and "barrier" in repr(study) and study.plot().axes
    assert_within(study.barrier, study.barrier_std_error, 0.25, 0.01, truth_error=0.002)
    study.save("a.nc")
    study.to_csv("a.csv")
    assert ts.open_result("a.nc").to_dict() == study.to_dict()
    assert "mean_time" in (folder / "a.csv").read_text()


def test_a_sweep_that_is_not_arrhenius_has_no_barrier():
    model = ts.SDE("dx = -(x - c^2)*dt + dW", {"x": 0}, {"c": 1})
    problem = ts.Problem(model, ts.Reach("x > 2"), step=0.1)
    study = ts.sweep(problem, "c", [-1, 0.1, 1], mean_time=True, seed=1)
    assert study.barrier is None and "do not show Arrhenius" in repr(study)


def test_the_step_check_of_a_mean_time():
    problem = ts.Problem(ts.SDE("dx = -x*dt + dW", {"x": 0}), ts.Reach("x > 4"), step=0.5)
    result = ts.mean_time(problem, seed=1)
    assert result.reliable and result.step_biased and "for this chain only" in repr(result)
