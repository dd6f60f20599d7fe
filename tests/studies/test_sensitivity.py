"""Derivatives against exact ones, where there are none, and as a study."""

import csv
import math
import signal

import numpy as np
import pytest
from scipy.stats import norm, poisson

import tailsplit as ts
from reference.inquiries import KNOWN
from scripts.calibrate.inquiries import is_precise
from tailsplit._studies.points import Reading, combined
from tailsplit._workers.control import Watcher
from tests.helpers import OU_FILE, as_json, cases, command, ou


def assert_slope(slope, truth, largest_error=math.inf):
    assert abs(slope.derivative - truth) <= 4 * slope.std_error
    assert slope.reliable and is_precise(slope) and slope.std_error <= largest_error


def hazard(z):
    return norm.pdf(z) / norm.sf(z)


@pytest.mark.parametrize(
    "name", cases(KNOWN, list(KNOWN)[:1], calibrated=["a start near the threshold", "crashes"])
)
def test_exact_derivatives(name):
    known = KNOWN[name]
    study = ts.sensitivity(known.problem, mean_time=known.mean_time, seed=1)
    assert set(study.sensitivities) == set(known.problem.model.parameters) - set(known.whole)
    assert study.reliable and set(known.whole) <= set(study.left_out)
    for parameter, slope in study.sensitivities.items():
        truth = known.derivative(parameter)
        assert_slope(slope, truth, 0.1 * abs(truth) if slope.value == 0 else math.inf)
        assert slope["elasticity"] == slope.value * slope.derivative
    sizes = [abs(each.elasticity) for each in study.sensitivities.values()]
    assert sizes == sorted(sizes, reverse=True)
    for parameter in known.whole:
        assert f"{parameter} is left out, since" in " ".join(study.warnings)


def brownian(drift, event="x > 4", **parameters):
    model = ts.SDE(f"dx = ({drift})*dt + dW", {"x": 0}, parameters)
    return ts.Problem(model, ts.Final(event), end=1)


def test_parameters_that_do_nothing_or_act_through_others():
    problem = brownian("b + 0*idle", idle=2, zero=0, a=0.25, b="2*a")
    study = ts.sensitivity(problem, seed=1)
    for name, truth in {"idle": 0, "zero": 0, "a": 2 * hazard(3.5), "b": hazard(3.5)}.items():
        assert_slope(study[name], truth)


def test_the_end_time():
    assert_slope(ts.sensitivity(brownian("c", c=0), "T", seed=1)["T"], 2 * hazard(4))
    assert "does not divide" in ts.sensitivity(ou(), ["T", "s"], seed=1).left_out["T"]


def test_a_rate_of_0_has_one_side():
    model = ts.Reactions("0 -> X @ 3; 0 -> 2 X @ pairs", parameters={"pairs": 0})
    slope = ts.sensitivity(ts.Problem(model, ts.Final("X >= 14"), end=1), seed=1)["pairs"]
    truth = poisson.sf(11, 3) / poisson.sf(13, 3) - 1
    assert_slope(slope, truth, 0.1 * truth)


def test_a_correlation_of_1_has_one_side():
    known = KNOWN["correlated"]
    slope = ts.sensitivity(known.problem, "rho", set={"rho": 1}, seed=1)["rho"]
    assert_slope(slope, hazard(4.5) * 4.5 / 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "value", "why"),
    [("abs(c)", 0, "corner"), ("max(c, 1)", 1, "corner"), ("floor(c)", 1, "leap|corner")],
)
def test_a_corner_or_a_leap_has_no_derivative(drift, value, why):
    study = ts.sensitivity(brownian(drift, c=value), seed=1)
    assert not study.sensitivities
    assert any(word in study.left_out["c"] for word in why.split("|"))


def test_a_fast_term_that_is_switched_off_gets_a_finer_step():
    slope = ts.sensitivity(brownian("c*sin(9*t)", c=0), seed=1)["c"]
    truth = hazard(4) * (1 - math.cos(9)) / 9
    assert_slope(slope, truth, 0.1 * truth)


@pytest.mark.slow
def test_splitting_and_a_finer_error():
    known = KNOWN["a chain"]
    study = ts.sensitivity(known.problem, "k,a", sampler="splitting", rel_error=0.03, seed=1)
    for name in ("k", "a"):
        assert_slope(study[name], known.derivative(name), 0.031 * abs(known.derivative(name)))


@pytest.mark.slow
@pytest.mark.parametrize("traced", [True, False])
def test_a_function_that_makes_a_simulator(traced):
    def make(push, top):
        def step(t, x, rng):
            return (x if traced else float(x)) + push + rng.standard_normal()

        return ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=top), 9, 1)

    study = ts.sensitivity(make, {"push": 0.2, "top": 13.8}, seed=1, workers=1)
    assert_slope(study["push"], 3 * hazard(4))
    assert_slope(study["top"], -hazard(4) / 3)


def test_an_impossible_event_has_no_derivatives():
    model = ts.SDE("dx = -k*x*dt", {"x": 1}, {"k": 1})
    study = ts.sensitivity(ts.Problem(model, ts.Final("x > 2"), 1, 0.1), seed=1)
    assert not study.reliable and not study.sensitivities and "k" in study.left_out
    assert study.plot().axes


@pytest.mark.parametrize(
    ("problem", "of", "message"),
    [
        (ou(), "ss", 'no parameter "ss".*did you mean "s"'),
        (ou(), [], "names of parameters"),
        (ou(), "s,", "names of parameters"),
        (ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x > 1"), 1), None, "has none"),
        (ts.Problem(ts.Simulator(max, 0), ts.Final(abs, above=1), 1, 1), None, "give a function"),
        (lambda k: ou(), None, "give its values"),
    ],
)
def test_bad_input(problem, of, message):
    with pytest.raises(ts.InputError, match=message):
        ts.sensitivity(problem, of)


def numbers(study):
    found = study.to_dict()
    return found["sensitivities"], found["result"]["probability"]


class Interrupter(Watcher):
    def __init__(self, name):
        self.name = name

    def job(self, name):
        if name.startswith(self.name):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.slow
def test_it_is_saved_interrupted_and_resumed(folder, ctrl_c):
    problem = ou(step="auto")
    whole = ts.sensitivity(problem, seed=1, workers=1)
    cut = ts.sensitivity(problem, seed=1, out="s.nc", watcher=Interrupter("a = "))
    assert cut.interrupted and not cut.reliable and list(cut.sensitivities) == ["s"]
    assert numbers(ts.open_result("s.nc")) == numbers(cut)
    resumed = ts.sensitivity(problem, out="s.nc", resume=True)
    assert numbers(resumed) == numbers(whole) == numbers(ts.open_result("s.nc"))
    assert ts.sensitivity(problem, out="s.nc", resume=True).steps == resumed.steps
    finer = ts.sensitivity(problem, rel_error=0.02, out="s.nc", resume=True)
    assert all(s.std_error <= 0.02 * abs(s.derivative) for s in finer.sensitivities.values())
    whole.save("copy.nc")
    assert np.isfinite(ts.open_result("copy.nc").result.paths(3)["x"]).all()
    for other in (
        lambda **o: ts.sensitivity(problem.set(s=2), **o),
        lambda **o: ts.estimate(problem, **o),
        lambda **o: ts.solve(problem, "s", probability=1e-3, **o),
    ):
        with pytest.raises(ts.InputError, match=r"another problem|it holds"):
            other(out="s.nc", resume=True)


@pytest.mark.slow
def test_the_command(folder):
    (folder / "p.toml").write_text(OU_FILE.replace("step = 0.02", ""))
    outputs = "--csv", "s.csv", "--plot", "s.png", "--out", "s.nc"
    found = as_json("sensitivity", "p.toml", "--of", "a,s", "--seed", 1, *outputs)
    study = ts.open_result("s.nc")
    assert found["sensitivities"]["s"]["elasticity"] == study["s"].elasticity > 10
    assert found["result"]["probability"] == study.result.probability and found["reliable"]
    with open("s.csv") as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    assert float(rows["a"]["derivative"]) == study["a"].derivative
    shown = command("show", "s.nc", "--explain").stdout
    assert "elasticity" in shown and "The checks" in shown and (folder / "s.png").exists()
    assert "<table>" in study._repr_html_() and len(study.plot().axes[0].patches) == 2


def test_the_error_of_a_count_cancels_only_between_points_that_share_it():
    def slope(*cycles):
        readings = (Reading(0.0, np.zeros(20), each, 0.03, 0, 0, False, (), 0) for each in cycles)
        return combined(list(zip((-1, 1), readings, strict=True)))

    assert slope(2.5, 2.5).std_error == 0
    assert slope(2.5, 2.6).std_error == pytest.approx(0.03 * math.sqrt(2))
