"""The witness by cooling, what its paths say of a guide, and what they teach."""

import math
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from reference.misled import MISLED
from reference.other_problems import ou_passage
from reference.random.scalar import Scalar
from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.grids.reduction import Reducer
from tailsplit._engines.contract import Lineage
from tailsplit._engines.vector.rebuild import rebuild
from tailsplit._models.building import model_for
from tailsplit._results.plan import Method
from tailsplit._tuning import selection
from tailsplit._tuning.committors.evidence import Evidence
from tailsplit._tuning.witnesses import weights
from tailsplit._tuning.witnesses.cooling import cooled
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tests.helpers import assert_meets, only_candidates, ou

SD = exact.ou_sd(2, 0.02)


def cool(problem, count=2):
    model = model_for(problem)[0]
    with closing(Workers(count, Control(Watcher()))) as workers:
        return cooled(model.formulas, model.goal.clock.steps, None, workers)


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (ts.Final("x > 4.5"), norm.sf(4.5 / SD)),
        (ts.Final("abs(x) > 3"), 2 * norm.sf(3 / SD)),
        (ts.Reach("x > 4"), ou_passage(2, 0.02, 4)),
    ],
)
def test_its_estimate_is_roughly_right(event, truth):
    found = cool(ou(event))
    assert abs(found.log_probability - math.log(truth)) < 3 * found.rel_error < 2.5


def test_its_paths_are_a_fair_sample_with_any_workers():
    one, other = (cool(ou(ts.Final("x > 3.5 or x < -3.6")), count) for count in (1, 2))
    assert np.array_equal(one.states, other.states)
    ends, share = one.states[:, -1, 0], norm.sf(3.6 / SD) / (norm.sf(3.6 / SD) + norm.sf(3.5 / SD))
    assert (np.abs(ends) > 3.5).all() and abs((ends < 0).mean() - share) < 0.2
    assert one.states[ends > 0, 50, 0].mean() == pytest.approx(1.2, abs=0.25)


@pytest.mark.parametrize(("known", "least", "most"), [("abs(x)", 0, 0), ("x", 0.3, 0.7)])
def test_the_share_of_paths_that_a_guide_does_not_see(known, least, most):
    model = model_for(ou(ts.Final(f"{known} > 3.5")))[0]
    with closing(Workers(2, Control(Watcher()))) as workers:
        method = Method(400, "guided", replicas=128)
        sampler = selection.rebuilt(method, model, model, None, workers).sampler
    found = cool(ou(ts.Final("abs(x) > 3.5")))
    assert least <= weights.unseen(sampler, math.log(norm.sf(3.5 / SD)), found).mean() <= most


def test_a_route_that_no_guide_learns_is_not_reliable(monkeypatch):
    only_candidates(monkeypatch, "instantons")
    monkeypatch.setattr(Evidence, "_cooled_seeds", lambda self: [])
    result = ts.estimate(
        MISLED["load_and_switch"].problem.set(dt=0.25), sampler="guided", seed=1, runs=30
    )
    assert not result.reliable and "other paths to the event" in " ".join(result.warnings)


def test_a_witness_that_finds_nothing_is_no_pass(monkeypatch):
    monkeypatch.setattr("tailsplit._tuning.witnesses.heats._HEATS", (1,))
    monkeypatch.setattr("tailsplit._tuning.pilots.Trial.reached", False)
    result = ts.estimate(ou(ts.Reach("x > 4")), seed=1, step_check=False)
    assert not result.reliable and "no witness found the event" in " ".join(result.warnings)


def test_what_was_not_checked_is_told():
    result = ts.estimate(ou(ts.Reach("x > 2")), score="x", seed=1, step_check=False)
    assert result.reliable and "the witness not made" in " ".join(result.explain().split())


def test_rotated_axes_and_a_clock_reduce_to_one_variable():
    lines = """
    y = 0.6*a + 0.8*b; z = 0.8*a - 0.6*b; f = -y^3 + cos(c)
    da = (0.6*f - 0.8*z)*dt + 0.6*dW1 + 0.8*dW2
    db = (0.8*f + 0.6*z)*dt + 0.8*dW1 - 0.6*dW2
    dc = 2*dt
    """
    problem = ts.Problem(ts.SDE(lines, {"a": 0, "b": 0, "c": 0}), ts.Final("y > 2"), 2, 0.02)
    chain, found = model_for(problem)[0].formulas, cool(problem)
    typical = rebuild(chain, [Lineage(np.array([1]), np.array([0, 100]))])
    view = Reducer(chain, typical[0], found.states.reshape(-1, 3)).exact()
    assert view.sums / view.sums[0, 0] * 0.6 == pytest.approx(np.array([[0.6, 0.8, 0]]))
    assert view.chain.dynamics.noises == ["d0"]


def test_unlike_loads_and_a_switch():
    """No few sums obey equations of their own here."""
    lines = "dx[i] = -(0.6 + 0.3*i)*x[i]*dt + dW[i]; dy = (y - y^3)*dt + 0.2*dZ"
    model = ts.SDE(lines, {"x": 0, "y": -1}, indices={"i": "1..4"})
    result = ts.estimate(ts.Problem(model, ts.Final("sum(x[i], i) + 4*(y + 1) > 6.5"), 12), seed=1)
    rates = 0.6 + 0.3 * np.arange(1, 5)
    sd = np.sqrt((1 / (2 * rates)).sum())
    switch = Scalar("y - y^3", "0.2", -1, -2)
    truth = switch.solved(12, -2, 2, lambda y, h: norm.cdf((4 * (y + 1) - 6.5) / sd), 2000)
    assert result.reliable
    assert_meets(result, truth)


@pytest.mark.parametrize("error", [UnsuitableError("its paths are too long"), KeyError("a slip")])
def test_a_witness_that_could_not_run_counts_against_the_result(monkeypatch, error):
    """Without cooling, all else agrees on a quarter of the truth."""
    monkeypatch.delenv("TAILSPLIT_STRICT")
    monkeypatch.setattr("tailsplit._tuning.witnesses.panel.cooled", mock.Mock(side_effect=error))
    result = ts.estimate(MISLED["load_and_switch"].problem.set(dt=0.25), seed=1, runs=100)
    assert not result.reliable and "by cooling, could not run" in " ".join(result.warnings)


def test_a_slip_in_a_builder_fails_a_test_and_not_a_job(monkeypatch):
    monkeypatch.setattr("tailsplit._committors.grids.transient.build", lambda *args: 1 / 0)
    problem = ou(ts.Reach("x > 3"))
    with pytest.raises(ZeroDivisionError):
        ts.estimate(problem, seed=1, runs=100)
    monkeypatch.delenv("TAILSPLIT_STRICT")
    result = ts.estimate(problem, seed=1, runs=100)
    assert "ZeroDivisionError" in result.explain()
    assert_meets(result, ou_passage(2, 0.02, 3))


def test_a_committor_that_misses_a_route_is_no_score_either(monkeypatch):
    only_candidates(monkeypatch, "instantons")
    monkeypatch.setattr(Evidence, "_cooled_seeds", lambda self: [])
    problem = MISLED["load_and_switch"].problem.set(dt=0.25)
    result = ts.estimate(problem, sampler="splitting", seed=1, runs=100, step_check=False)
    assert result.score != "linearised" and "misses paths" in " ".join(result.explain().split())


def test_cooling_that_does_not_finish_is_no_pass(monkeypatch):
    monkeypatch.setattr("tailsplit._tuning.witnesses.heats._MOST_LEVELS", 2)
    result = ts.estimate(MISLED["load_and_switch"].problem.set(dt=0.25), seed=1, runs=100)
    assert not result.reliable and "cooling, could not run" in " ".join(result.warnings)
