"""A resume reaches the error asked for, and finishes whatever was cut short."""

import math

import numpy as np
import pytest
import xarray
from scipy.stats import norm

import tailsplit as ts
from reference.misled import MISLED
from reference.other_problems import ou_passage
from reference.waits import exit_time, unit, waiting
from tailsplit._base.errors import StoppedError
from tailsplit._tuning.committors.candidates import CANDIDATES
from tailsplit._tuning.step.refinement import StepRefinement
from tests.helpers import assert_meets, assert_within, only_candidates, ou

pytestmark = pytest.mark.usefixtures("folder")
TRUTH = norm.sf(2.5 / math.sqrt(-math.expm1(-4) / 2))


def cut_short(monkeypatch, levels):
    usual = StepRefinement._level

    def level(self, step):
        if len(self.levels) == levels:
            raise StoppedError
        return usual(self, step)

    with monkeypatch.context() as patch:
        patch.setattr(StepRefinement, "_level", level)
        return ts.estimate(ou(step=None), seed=1, max_time=100, out="a.nc")


def test_an_unknown_bias_is_not_zero(monkeypatch):
    result = cut_short(monkeypatch, 1)
    assert "bias of 0%" not in repr(result) and "bias is not known" in repr(result)
    assert not result.reliable and result.to_dict()["error_parts"]["step"] is None


@pytest.mark.parametrize("options", [{}, {"runs": 150}])
def test_a_search_for_the_step_is_finished(monkeypatch, options):
    cut = cut_short(monkeypatch, 1)
    result = ts.estimate(ou(step=None), out="a.nc", resume=True, **options)
    assert result.reliable and result.step < cut.step
    assert_meets(result, TRUTH)
    assert f"{cut.runs} earlier runs no longer count" in result.warnings[0]
    with xarray.open_dataset("a.nc", group="superseded_0") as kept:
        assert np.array_equal(kept["estimate"], cut.estimates)


@pytest.mark.slow
def test_a_finer_error_takes_a_finer_step():
    coarse = ts.estimate(ou(step=None), seed=1, out="a.nc")
    fine = ts.estimate(ou(step=None), rel_error=0.004, out="a.nc", resume=True)
    assert fine.rel_error <= 0.004 and fine.step < coarse.step
    assert np.array_equal(
        fine.estimates, ts.estimate(ou(step=None), seed=1, rel_error=0.004).estimates
    )
    assert ts.open_result("a.nc").to_dict() == fine.to_dict()
    again = ts.estimate(ou(step=None), out="a.nc", resume=True)
    assert (again.runs, again.warnings) == (fine.runs, fine.warnings)


def test_runs_at_a_step_that_still_serves_go_on_counting():
    """The bridge is exact here, so a search for any error ends at its first steps."""
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Reach("x > 4"), end=1)
    first = ts.estimate(problem, seed=1, out="a.nc")
    asked = first.error_parts["step"] / 2
    then = ts.estimate(problem, rel_error=asked, out="a.nc", resume=True)
    assert then.rel_error <= asked and then.step == first.step and not then.warnings
    assert np.array_equal(then.estimates[: first.runs], first.estimates)


@pytest.mark.slow
def test_a_mean_time_reaches_the_error_asked_for():
    problem = waiting("dx = -x*dt + dW", {"x": 0}, "x > 3.5")
    ts.mean_time(problem, seed=1, rel_error=0.1, out="a.nc")
    result = ts.mean_time(problem, rel_error=0.01, out="a.nc", resume=True)
    assert result.rel_error <= 0.01 and "no longer count" in result.warnings[0]
    truth = exit_time(lambda x: -x, unit, 0, -6, 3.5)
    assert_within(result.mean_time, result.std_error, truth, 0.011)


def test_an_error_that_stays_too_large_gets_a_warning(monkeypatch):
    monkeypatch.setattr("tailsplit._estimators.mean_time.counting._MOST_BATCHES", 0.01)
    result = ts.mean_time(
        waiting("dx = -x*dt + dW", {"x": 0}, "x > 3.5").set(dt=0.1), rel_error=0.01
    )
    assert result.rel_error > 0.01 and "keeps the error above the 1%" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("gone", "sampler"),
    [("first grid", "guided"), (",".join(each.name for each in CANDIDATES), "guided, splitting")],
    ids=["its guide", "every guide"],
)
def test_new_runs_are_named_for_the_method_that_made_them(monkeypatch, gone, sampler):
    problem = ou(ts.Reach("x > a")).set(a=3)
    first = ts.estimate(problem, seed=1, runs=100, out="a.nc")
    monkeypatch.setenv("TAILSPLIT_WITHOUT", gone)
    then = ts.estimate(problem, runs=200, out="a.nc", resume=True)
    assert (first.score, then.sampler, then.seed) == ("grid", sampler, 1)
    assert np.array_equal(then.estimates[:100], first.estimates) and then.reliable
    assert f"The new ones are made by {then._record.plan.method.title}" in " ".join(then.warnings)
    assert then.explain().count("Chosen:") == 2
    assert_meets(then, ou_passage(2, 0.02, 3))
    more = ts.estimate(problem, runs=250, out="a.nc", resume=True)
    assert [part.runs for part in more._record.parts] == [100, 150]
    assert len(set(more.estimates)) == 250
    assert ts.merge("a.nc", ts.estimate(problem, seed=2, runs=5)).seed == "1,2"


def test_new_runs_are_judged_by_the_checks_of_their_own_method(monkeypatch):
    problem = ou(ts.Reach("x > 3"))
    assert ts.estimate(problem, seed=1, runs=100, out="a.nc").reliable
    monkeypatch.setattr("tailsplit._tuning.witnesses.cooling._LONGEST", 0)
    assert not ts.estimate(problem, runs=110, out="a.nc", resume=True).reliable
    assert not ts.open_result("a.nc").reliable


def test_another_committor_of_the_same_name_is_held_against_the_saved_runs(monkeypatch):
    """The first is made without cooling, and misses the switch. True value: 3.35e-9."""
    problem = MISLED["load_and_switch"].problem.set(dt=0.25)
    with monkeypatch.context() as patch:
        patch.setattr("tailsplit._tuning.witnesses.panel.cooled", lambda *given: None)
        first = ts.estimate(problem, seed=1, runs=100, out="a.nc")
    then = ts.estimate(problem, runs=1000, out="a.nc", resume=True)
    assert first.score == then.score and first.probability < 2e-9
    assert [part.runs for part in then._record.parts] == [100, 900]
    assert not then.reliable and "One of them may miss a route" in " ".join(then.warnings)


def test_a_check_that_could_not_run_is_made_on_a_resume(monkeypatch):
    only_candidates(monkeypatch, "instantons")
    problem = ou(ts.Final("x^3 > 20"))
    with monkeypatch.context() as patch:
        patch.setattr("tailsplit._tuning.witnesses.cooling._LONGEST", 0)
        assert not ts.estimate(problem, seed=1, runs=100, out="a.nc").reliable
    monkeypatch.setattr(
        "tailsplit._tuning.committors.evidence.Evidence._cooled_seeds", lambda _: []
    )
    assert ts.estimate(problem, runs=110, out="a.nc", resume=True).reliable
