"""Rate curves against exact ones, where there is none, and as a study."""

import csv

import numpy as np
import pytest

import tailsplit as ts
from reference.rate_curves import FIVE, OTHERS, WITHOUT
from tests.helpers import as_json, assert_within, cases
from tests.studies.test_sensitivity import Interrupter

KNOWN = FIVE | OTHERS
MEAN = FIVE["mean"].problem
FILE = """[model]
equations = "dx = -x*dt + dW"
start = { x = 0 }
[time]
end = 20
[event]
average = "x > 2"
"""
TESTED = [*FIVE, "low mean square", "counts", "traced simulator", "hidden noise"]


@pytest.mark.parametrize(
    "name", cases(TESTED, ["mean square", "births and deaths"], calibrated=["periodic diffusion"])
)
def test_exact_curves(name):
    case = KNOWN[name]
    found = ts.rate_curve(case.problem, case.between, seed=1)
    assert found.reliable and found.curve.reliable.all() and len(found.curve.tilt) >= 20
    assert np.abs(case.z_of(found)).max() <= 4
    if name in FIVE:
        assert (found.curve.rate_std_error <= np.maximum(0.02 * found.curve.rate, 0.002)).all()


def test_the_entropy_production_between_the_points():
    found = ts.rate_curve(FIVE["entropy production"].problem, (-1, 4), seed=1)
    for value, rate in {-1: 2.0846, 0.5: 0.2215, 3: 0.2368, 4: 0.8475}.items():
        assert_within(*found.at(value)[:2], rate, 0.02, truth_error=0.00005 / rate)
    with pytest.raises(ts.InputError, match="covers averages from"):
        found.at(6)


@pytest.mark.parametrize(
    "name", cases([x for x in WITHOUT if x != "hidden wells"], ["squared count"])
)
def test_a_kink_or_no_rate_is_named(name):
    problem, word = WITHOUT[name]
    found = ts.rate_curve(problem, seed=1)
    assert not found.reliable and word in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("equations", "event", "message"),
    [
        ("dx = dW", ts.Reach("x > 2"), "needs an average"),
        ("dx = dW", ts.Final("x > 2"), "needs an average"),
        ("dx = dW", ts.Final("x/T - 0.5 > 1"), "belongs in the threshold"),
        ("dx = dW", ts.Final("x/sqrt(T) > 3"), "needs an average"),
        ("dx = -x*dt + dW", ts.Average("x > 0"), "give a range"),
        ("dx = (m - x)*dt + dW", ts.Average("x > 2"), "m is random and stays"),
        ("dx = dW", ts.Final("x^2/T > 2"), "no sum along the path"),
        ("dx = (sin(t) - x)*dt + dW", ts.Average("x > 2"), "reads the time"),
    ],
)
def test_what_has_no_such_limit_is_refused(equations, event, message):
    with pytest.raises(ts.InputError, match=message):
        laws = {"m": "normal(0, 0.03)"} if "m" in equations else {}
        ts.rate_curve(ts.Problem(ts.SDE(equations, {"x": 0}, laws), event, end=5))


def test_a_later_start_changes_nothing():
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x/T > 1"), start=10, end=20)
    assert ts.rate_curve(problem, seed=1).at(1).rate == pytest.approx(0.5, rel=0.01)


@pytest.mark.slow
def test_no_rate_is_trusted_beyond_a_curve_that_nears_a_bound():
    found = ts.rate_curve(OTHERS["two states"].problem, (0.01, 0.99), seed=1)
    assert found.reliable and not found.at(0).reliable
    assert_within(*found.at(0.5)[:2], (0.5**0.5 - 1) ** 2, 0.02)


def test_a_bound_on_the_paths_counts_against_it():
    found = ts.rate_curve(MEAN._stepped(0.02), max_paths=3000, seed=1)
    assert not found.reliable and found.steps <= 3000 * 1000
    assert "A limit came" in " ".join(found.warnings)


@pytest.mark.slow
def test_it_is_saved_interrupted_and_resumed(folder, ctrl_c):
    whole = ts.rate_curve(MEAN, seed=1, workers=1)
    cut = ts.rate_curve(MEAN, seed=1, out="c.nc", watcher=Interrupter("tilt 1."))
    assert cut.interrupted and not cut.reliable and 0 < len(cut.curve.tilt) < 20
    assert ts.open_result("c.nc").curve.identical(cut.curve)
    resumed = ts.rate_curve(MEAN, out="c.nc", resume=True)
    assert resumed.curve.identical(whole.curve) and resumed.reliable
    assert ts.open_result("c.nc").at(1) == whole.at(1)
    with pytest.raises(ts.InputError, match="another problem"):
        ts.rate_curve(FIVE["mean square"].problem, out="c.nc", resume=True)


@pytest.mark.slow
def test_the_command(folder):
    (folder / "p.toml").write_text(FILE)
    outputs = "--csv", "c.csv", "--plot", "c.png", "--out", "c.nc"
    found = as_json("rate-curve", "p.toml", "--between", "-1,1", "--seed", 1, *outputs)
    last = found["curve"][-1]
    assert found["reliable"] and found["curve"][0]["value"] == pytest.approx(-1, abs=0.05)
    assert_within(last["rate"], last["rate_std_error"], last["value"] ** 2 / 2, 0.02)
    assert len([*csv.DictReader((folder / "c.csv").read_text().splitlines())]) == len(
        found["curve"]
    )
    assert (folder / "c.png").stat().st_size > 10_000
    assert as_json("show", "c.nc")["curve"] == found["curve"]


def test_the_error_of_a_rate_covers_its_finite_times():
    problem = FIVE["mean"].problem._stepped(0.02)
    found = ts.rate_function(problem, [5, 10, 20], seed=1, step_check=False)
    assert abs(found.rate - 2) > 4 * found.slope_std_error
    assert_within(found.rate, found.rate_std_error, 2, 0.1)
