"""Forcing the draws of a simulator, and drawing them by other odds."""

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._engines.python.black_box import BlackBox
from tailsplit._engines.python.ensemble import call_here
from tailsplit._models.discretise import as_process
from tailsplit._models.surrogate.bins import GRID, Bins, Odds
from tailsplit._tuning.training.leaps import leaps_of
from tailsplit._tuning.training.probing import Probe


def step(t, x, rng):
    smooth, _, rare, kind = rng.normal(size=4)
    return x + smooth + 9 * (rare < -5.5) + 3 * (1 < kind < 1 + 1e-6) + (kind > 1)


def probe():
    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=9), 1, 1)
    box = BlackBox.of(as_process(problem)[0])
    return Probe(box, call_here, (0, box.begin(np.ones(1, np.uint64)).states), 1).widened()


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
    plain, marks = rng.normal(size=(400_000, 4)), rng.random(400_000)
    pushes, logs = bins.pushes(plain, marks, odds, np.zeros(400_000, int))
    z, tail = plain + pushes, stats.norm.sf
    assert not pushes[:, 1].any()
    for inside, truth in (
        (z[:, 0] > 3.2, tail(3.2)),
        (z[:, 2] < -6.1, tail(6.1)),
        (z[:, 0] < 9, 1),
        (0.6 * z[:, 0] - 0.8 * z[:, 3] > (far := 5.5 if axis else 1), tail(far)),
    ):
        values = np.exp(logs) * inside / truth
        assert abs(values.mean() - 1) < 4 * values.std() / 400_000**0.5 < 0.1
