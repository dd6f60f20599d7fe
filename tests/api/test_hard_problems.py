"""Textbook problems that need guides by parts, learned guides, or a network of wells."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, norm

import tailsplit as ts
from reference.misled import known_in
from reference.random.scalar import Scalar
from tailsplit._estimators.mean_time.balance import stays
from tests.helpers import assert_right_and_reliable, assert_within, cases

STALLED = known_in("stalled")
IMPOSSIBLE = STALLED.pop("impossible")


@pytest.mark.parametrize("name", cases(STALLED, ["ball"]))
def test_right_and_reliable(name):
    assert_right_and_reliable(STALLED[name])


def test_an_event_that_vanishes_with_the_step_gets_no_estimate():
    result = IMPOSSIBLE.solve(seed=1)
    assert math.isnan(result.probability) and not result.reliable
    assert "may never meet the event" in " ".join(result.warnings)


def test_a_continuum_of_routes_that_no_noise_reaches_directly():
    equations = "dx[i] = v[i]*dt\ndv[i] = (-x[i] - 0.5*v[i])*dt + dW[i]"
    model = ts.SDE(equations, {"x": 0, "v": 0}, indices={"i": "1..5"})
    result = ts.estimate(ts.Problem(model, ts.Final("sum(x[i]^2, i) > 40"), 8), seed=1)
    beat = math.sqrt(1 - 1 / 16)
    variance = quad(lambda t: math.exp(-t / 2) * (math.sin(beat * t) / beat) ** 2, 0, 8)[0]
    assert result.reliable and result.score == "learned"
    assert_within(result.probability, result.std_error, chi2.sf(40 / variance, 5), 0.06)


def test_a_clock_among_the_variables_leaves_a_linear_model_exact():
    model = ts.SDE("dc = dt\ndx = cos(c)*dt + (1 + c)*dW", {"c": 0, "x": 0})
    result = ts.estimate(ts.Problem(model, ts.Final("x > 9"), 1), seed=1)
    assert result.reliable and result.score == "gaussian"
    truth = norm.sf(9, math.sin(1), math.sqrt(7 / 3))
    assert_within(result.probability, result.std_error, truth, 0.06)


def test_a_long_job_grows_its_runs_and_keeps_its_answer():
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x > 5"), 1, step=1e-3)
    result = ts.estimate(problem, rel_error=0.002, seed=1, step_check=False)
    assert result.steps < result.runs * result.replicas * 1000 / 3
    assert_within(result.probability, result.std_error, norm.sf(5), 0.0021)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "noise", "start", "level", "low"),
    [
        ("-0.05 - sin(y) - 0.3*min(y + 2, 0)", 0.55, 0.0, 11.5, -12),  # uphill, with many returns
        ("y - y^3 - 0.1", 0.19, 0.9, 1.5, -2.2),  # the deeper well is off the way
    ],
)
def test_waits_over_wells_that_paths_return_to(drift, noise, start, level, low):
    model = ts.SDE(f"dy = ({drift})*dt + {noise}*dW", {"y": start})
    result = ts.mean_time(ts.Problem(model, ts.Reach(f"y > {level}")), seed=1, rel_error=0.1)
    assert result.reliable and "wells, and each counts" in " ".join(result.explain().split())
    truth = Scalar(drift, str(noise), start, low).mean_time(low, level, 20_000)
    assert_within(result.mean_time, result.std_error, truth, 0.11)


def test_stays_keep_their_precision_over_many_decades():
    rates = {(0, 1): 1e-30, (1, 0): 1.0, (1, -1): 1e-20}
    assert stays([0, 1], rates, 0) == pytest.approx(np.array([1e50, 1e20]), rel=1e-12)
