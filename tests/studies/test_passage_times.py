"""The probability of a passage by each time, against exact curves."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm, poisson

import tailsplit as ts

DRIFTED = ts.SDE("dx = -dt + dW", {"x": 0})


def drifted(t, a=5):
    return norm.sf((a + t) / t**0.5) + np.exp(-2 * a) * norm.cdf((t - a) / t**0.5)


def walk(t):
    """A walk from 1 that steps up with probability 0.3 reaches 10 before 0."""
    moves = np.diag([0.0] + [0.3] * 9, 1) + np.diag([0.7] * 9 + [0.0], -1)
    moves[10, 10] = 1
    return np.array([np.linalg.matrix_power(moves, round(n))[1, 10] for n in t])


def births(t):
    rates = np.diag([1.0] * 25, 1) + np.diag([0.2 * n for n in range(1, 25)] + [0], -1)
    rates -= np.diag(rates.sum(axis=1))
    return np.array([expm(rates * each)[5, 25] for each in t])


def step(t, state, rng):
    return state + (1 if rng.random() < 0.3 else -1)


REACH = ts.Reach("x > 5")
CASES = {
    "guided": (ts.Problem(DRIFTED, REACH, end=6), {}, drifted),
    "splitting": (ts.Problem(DRIFTED, REACH, end=6), {"sampler": "splitting"}, drifted),
    "ever": (ts.Problem(DRIFTED, REACH, end=np.inf), {}, drifted),
    "network": (
        ts.Problem(ts.Reactions("0 -> X @ 1; X -> 0 @ 0.2", {"X": 5}), ts.Reach("X >= 25"), end=30),
        {},
        births,
    ),
    "jumps beside noise": (
        ts.Problem(
            ts.SDE("dx = dN; dN ~ poisson(2); dy = dW", {"x": 0, "y": 0}),
            ts.Reach("x > 14.5"),
            end=2,
            start=1,
        ),
        {},
        lambda t: poisson.sf(14, 2 * (t - 1)),
    ),
    "simulator": (
        ts.Problem(
            ts.Simulator(step, 1), ts.Reach(lambda n: n, above=9.5, before=lambda n: n == 0), step=1
        ),
        {"workers": 1},
        walk,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_curve_is_the_exact_one(name):
    problem, options, exact = CASES[name]
    result = ts.estimate(problem, seed=1, **options)
    curve = result.passage_times()
    p, truth = curve.probability.values, exact(curve.time.values)
    assert len(p) > 10 and p[0] < p[-1] / 10 and (np.diff(p) >= 0).all()
    assert (abs(np.log(p / truth)) < 4 * curve.std_error.values / p).all()
    assert np.median(curve.std_error / p) < 0.1
    assert ((curve.low < p) & (p < curve.high)).all()
    assert p[-1] == pytest.approx(result.probability, rel=2e-4)


@pytest.mark.slow
def test_it_is_saved_resumed_and_merged(folder):
    problem = ts.Problem(ts.SDE("dx = -x*dt + dW", {"x": 0}), ts.Reach("x > 3"), end=2)
    whole = ts.estimate(problem, seed=1, runs=90, workers=1).passage_times()
    ts.estimate(problem, seed=1, runs=85, out="a.nc")
    ts.estimate(problem, runs=90, out="a.nc", resume=True)
    assert ts.open_result("a.nc").passage_times().identical(whole)
    finer = ts.estimate(problem, seed=2, rel_error=0.01)
    pool = ts.merge("a.nc", finer)
    assert finer.step < ts.open_result("a.nc").step
    pool.save("pool.nc")
    more = ts.estimate(problem, runs=pool.runs + 50, out="pool.nc", resume=True)
    for result in (pool, more):
        curve = result.passage_times()
        assert curve.probability[-1] == pytest.approx(result.probability)
        fine = finer.passage_times().sel(time=curve.time[curve.time > 1]).probability
        assert len(fine) > 5
        assert (abs(curve.probability - fine) < 4 * curve.std_error).all()
    assert pool.plot("passage").axes[0].get_ylabel() == "P(x > 3 by t)"


def test_only_a_reach_has_one():
    result = ts.estimate(ts.Problem(DRIFTED, ts.Final("x > 1"), end=1), seed=1)
    with pytest.raises(ts.InputError, match="need a reach"):
        result.passage_times()
