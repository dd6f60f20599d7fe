"""Simulators that Numba can compile, and slips in Python models."""

import numpy as np
import pytest
from scipy.stats import poisson

import tailsplit as ts
from tailsplit._models import python
from tailsplit._tuning.training import tuner
from tests.helpers import assert_meets


def waited(rng):
    return float(rng.exponential(0.1))  # which cannot be traced


def arrival(t, state, rng):
    """The recipe for a deadline: the step that passes it changes nothing but the clock."""
    state[1] += waited(rng)
    state[0] += state[1] <= 1
    return state


def arrivals(step=arrival, start=None):
    event = ts.Reach(lambda s: s[0], above=21.5, before=lambda s: s[1] > 1)
    return ts.Problem(ts.Simulator(step, np.zeros(2) if start is None else start), event, step=1)


@pytest.mark.slow
def test_compiling_changes_no_estimate(monkeypatch):
    options = {"score": "timed", "replicas": 200, "runs": 5, "seed": 1}
    plain = ts.estimate(arrivals(), workers=1, **options)
    monkeypatch.setattr(python, "_WORTH_COMPILING", 0)
    compiled = ts.estimate(arrivals(), workers=2, **options)
    assert compiled._work.model.threads and not plain._work.model.threads
    assert np.array_equal(plain.estimates, compiled.estimates) and plain.steps == compiled.steps


@pytest.mark.slow
def test_a_note_says_what_stood_in_the_way(monkeypatch):
    monkeypatch.setattr(python, "_WORTH_COMPILING", 0)
    problem = arrivals(lambda t, s, rng: arrival(t, s * len(repr(None)) / 4, rng))
    with pytest.warns(RuntimeWarning, match="Numba cannot compile it: .+"):
        assert ts.estimate(problem, sampler="splitting", seed=1, runs=2, workers=1).runs == 2


@pytest.mark.slow
def test_auto_compiles_where_steering_would_be_slow(monkeypatch):
    monkeypatch.setattr(tuner, "_SLOW_CALLS", 0)
    result = ts.estimate(arrivals(), seed=1)
    assert result._work.model.threads and "Numba compiles" in result.explain()
    assert result.score == "fitted" and result.reliable and not result.warnings
    assert_meets(result, poisson.sf(21, 10))
    assert (result.paths(5)["state"][:, :, 0].max("time") == 22).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"score": "timed", "replicas": 200}, {"sampler": "guided"}])
def test_a_jump_past_the_deadline_gets_a_warning(options):
    problem = arrivals(lambda t, s, rng: (s[0] + 1, s[1] + waited(rng)), (0, 0.0))
    result = ts.estimate(problem, runs=20, seed=1, workers=1, **options)
    assert "first hold at the same step" in " ".join(result.warnings)


def test_a_generator_in_the_state_is_refused():
    with pytest.raises(ts.InputError, match="the state holds a random generator"):
        ts.estimate(arrivals(start=[0, 0.0, {"own": np.random.default_rng(1)}]))


@pytest.mark.parametrize("drift", [lambda y, t: -y, lambda y, _: -y])
def test_the_order_of_odeint_is_refused(drift):
    problem = ts.Problem(ts.SDE.from_functions(drift, 1.0, 0.0), ts.Final(float, above=3), 2, 0.1)
    with pytest.raises(ts.InputError, match="in that order"):
        ts.estimate(problem)
