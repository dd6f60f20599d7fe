"""Simulators with counts, flags and rare switches, which a Markov model of their calls steers."""

import dataclasses

import numba
import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.misled import MISLED
from tests.helpers import assert_meets

QUICK = {"seed": 1, "rel_error": 0.1, "workers": 1}


def units(t, down, rng):
    return down | (rng.random(4) < 1e-4)


ALL_DOWN = ts.Problem(
    ts.Simulator(units, np.zeros(4, bool)), ts.Reach(lambda down: down.sum(), above=3.5), 5, 1
)
TRUTH = (1 - (1 - 1e-4) ** 5) ** 4


def test_it_is_saved_whole_and_goes_on_as_it_would_have(folder):
    first = ts.estimate(ALL_DOWN, runs=20, out="a.nc", seed=1, workers=1)
    assert "a Markov model of" in " ".join(first.explain().split())
    resumed = ts.estimate(ALL_DOWN, runs=40, out="a.nc", resume=True, workers=1)
    assert np.array_equal(resumed.estimates, ts.estimate(ALL_DOWN, runs=40, seed=1).estimates)
    assert (
        resumed.reliable and resumed.steps - first.steps < 1.5 * first._record.tally.run_steps.sum()
    )
    assert_meets(resumed, TRUTH, 0.1)
    assert resumed.paths(5)["state"].max("time").all()


def test_without_it_splitting_is_flagged(monkeypatch):
    monkeypatch.setenv("TAILSPLIT_WITHOUT", "Markov model")

    def step(t, x, rng):
        return float(x) + rng.normal() + 20 * (rng.random(20) < 1e-5).sum()

    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=3), 1, 1)
    result = ts.estimate(problem, seed=1, runs=20, workers=1)
    assert result.sampler == "splitting" and not result.reliable
    assert "a far draw from rng.random" in " ".join(result.warnings)


def test_a_random_start_is_steered_too():
    model = ts.Simulator(units, lambda rng: rng.random(4) < 2e-3)
    result = ts.estimate(dataclasses.replace(ALL_DOWN, model=model), **QUICK)
    assert result.reliable
    assert_meets(result, (1 - (1 - 2e-3) * (1 - 1e-4) ** 5) ** 4, 0.1)


def test_a_switch_keeps_a_step_from_being_traced():
    def step(t, x, rng):
        return x + rng.normal(size=3) + (25 if rng.random() < 1e-9 else 0)

    problem = ts.Problem(ts.Simulator(step, np.zeros(3)), ts.Final(lambda x: x[0], above=12), 4, 1)
    result = ts.estimate(problem, **QUICK)
    assert result.reliable and result.score == "steered"
    assert_meets(result, stats.norm.sf(6) + 4e-9, 0.1)


def test_a_lifetime_that_shows_later_is_a_leap(monkeypatch):
    monkeypatch.setenv("TAILSPLIT_WITHOUT", "Markov model")

    def step(t, x, rng):
        return float(x[0]) + rng.normal() + 20 * (x[1] < t + 1), x[1]

    model = ts.Simulator(step, lambda rng: (0.0, rng.exponential(1e4)))
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=4), 2, 1)
    result = ts.estimate(problem, seed=1, runs=20, workers=1)
    assert not result.reliable and "rng.exponential" in " ".join(result.warnings)


@pytest.mark.slow
def test_the_curve_of_a_count():
    curve = ts.estimate(ALL_DOWN, **QUICK).tail_curve()
    truth = stats.binom.sf(np.floor(curve["threshold"]), 4, TRUTH**0.25)
    assert (abs(curve["probability"] - truth) <= 4 * curve["std_error"] + 1e-9 * truth).all()
    assert curve["threshold"].min() < 1


@pytest.mark.slow
def test_draws_in_compiled_code_are_reported():
    step = numba.njit(lambda t, x, rng: 0.9 * x + 0.3 * rng.normal())
    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=2), 20, 1)
    assert "some draws are not steered" in " ".join(ts.estimate(problem, **QUICK).explain().split())


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.5, 2, 4])
def test_a_time_limit_never_leaves_it_wrong_and_reliable(seconds):
    known = MISLED["many_draws"]
    result = known.solve(seed=1, max_time=seconds)
    assert not result.reliable or abs(known.z_of(result)) < 4


def walk(step, **more):
    return ts.Problem(ts.Simulator(step, 0.0, **more), ts.Final(lambda x: x, above=12), 5, 1)


def test_a_batch_steers_a_geometric_switch():
    def step(t, x, rng):
        return x + rng.normal(size=len(x)) + 100 * (rng.geometric(1e-7, size=len(x)) == 1)

    result = ts.estimate(walk(step, batch=True), **QUICK)
    assert result.reliable
    assert_meets(result, stats.norm.sf(12 / 5**0.5) + 5e-7, 0.1)


def test_one_integer_among_millions_is_flagged():
    def step(t, x, rng):
        return x + rng.normal() + 100 * (rng.integers(10**7) == 42)

    result = ts.estimate(walk(step), **QUICK)
    assert not result.reliable and "rng.random() < chance" in " ".join(result.warnings)


def test_a_small_seed_is_not_taken_for_a_draw():
    def step(t, x, rng):
        return x + 2 * np.random.default_rng(rng.integers(10**6)).normal()

    assert ts.estimate(walk(step), seed=1, runs=4, workers=1, sampler="guided").score == "cloned"
