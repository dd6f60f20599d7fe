"""Forcing the draws of a simulator, and drawing them by other odds."""

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._dynamics.simulators.traced import Tracer
from tailsplit._engines.python.black_box import BlackBox
from tailsplit._engines.python.ensemble import call_here
from tailsplit._models.discretise import as_process
from tailsplit._models.probing.leaps import leaps_of
from tailsplit._models.probing.probe import ByCalls
from tailsplit._models.probing.traced import has_a_switch
from tailsplit._models.surrogate.bins import GRID, Bins, Odds


def step(t, x, rng):
    smooth, _, rare, kind = rng.normal(size=4)
    return x + smooth + 9 * (rare < -5.5) + 3 * (1 < kind < 1 + 1e-6) + (kind > 1)


def probe(step=step):
    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=9), 1, 1)
    box = BlackBox.of(as_process(problem)[0])
    return ByCalls(box, call_here, (0, box.begin(np.ones(1, np.uint64)).states), 1).widened()


def test_far_and_narrow_switches_are_leaps():
    leap, narrow = leaps_of(probe())
    assert narrow.draw == 3 and narrow.chance == pytest.approx(1e-6 * stats.norm.pdf(1), rel=0.01)
    assert (leap.law, leap.draw) == ("normal", 2) and leap.change[0] == pytest.approx(9)
    assert 1 <= leap.chance / stats.norm.sf(5.5) < 1.5


def test_edges_lie_where_the_outcome_changes():
    probe().refine(edges := [np.empty(0)] * 4)
    assert edges[0] is GRID and not len(edges[1])
    assert np.concatenate(edges[2:]) == pytest.approx([-5.5, 1, 1 + 1e-6], abs=1e-8)


@pytest.mark.parametrize("axis", [[], [0.6, 0, 0, -0.8]])
def test_weights_undo_any_odds(axis):
    bins = Bins([GRID, np.empty(0), np.array([-6.0]), GRID], np.array(axis))
    rng = np.random.default_rng(1)
    odds = Odds(np.array([[bins.mass], [bins.kicks(bins.mass > 0)]]), np.array([0.3, 0.7]))
    plain, marks = rng.normal(size=(800_000, 4)), rng.random(800_000)
    pushes, logs = bins.pushes(plain, marks, odds, np.zeros(800_000, int))
    z, tail = plain + pushes, stats.norm.sf
    assert not pushes[:, 1].any()
    for inside, truth in (
        (z[:, 0] > 3.2, tail(3.2)),
        (z[:, 2] < -6.1, tail(6.1)),
        (z[:, 0] < 9, 1),
        (0.6 * z[:, 0] - 0.8 * z[:, 3] > (far := 5.5 if axis else 1), tail(far)),
    ):
        values = np.exp(logs) * inside / truth
        assert abs(values.mean() - 1) < 4 * values.std() / 800_000**0.5 < 0.1


def test_the_direction_of_many_small_draws():
    def step(t, x, rng):
        return x + rng.normal(size=3) @ [3, 0, -4]

    assert probe(step).rise(np.arange(3)) == pytest.approx([0.6, 0, -0.8])


def test_a_blur_keeps_the_odds_of_each_slot():
    bins, change = Bins([GRID, GRID]), np.zeros((1, 2 * len(GRID) + 2))
    change[0, [len(GRID) // 2, len(GRID)]] = -0.2, 0.2
    found = bins.blurred(change)
    assert bins.sums(found) == pytest.approx(0) and found[0, len(GRID) - 1] > 0


@pytest.mark.parametrize("kind", ["narrow", "timed", "from below", "none"])
def test_a_rare_switch_is_found_in_a_trace(kind):
    def step(t, x, rng):
        u, x = rng.random(), x + rng.normal(size=3)
        if kind == "narrow":
            return x + np.where(u < 0.4, 0.01, np.where(u < 0.4 + 1e-8, 30, 0))
        if kind == "none":
            return np.maximum(x + u, 0) + np.sin(t)
        return x + np.where(u < 1e-8 * (t == 5 if kind == "timed" else x[0] < 1), 30, 0)

    problem = ts.Problem(ts.Simulator(step, np.full(3, 2.0)), ts.Final(sum, above=25), 20, 1)
    tracer = Tracer(problem.model, as_process(problem)[0])
    assert has_a_switch(tracer, tracer.chain({}).goal.clock) == (kind != "none")
