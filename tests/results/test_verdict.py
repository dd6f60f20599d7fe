"""The verdict, stopping, and what `auto` does when things go wrong."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.composition import composer
from tailsplit._models.formulas import FormulaModel
from tailsplit._results.statistics import means
from tailsplit._results.verdict.runs import doubts
from tailsplit._tuning.committors import contest
from tests.helpers import assert_meets, example, only_candidates, ou

TRUTH = norm.sf(2.5 / exact.ou_sd(2, 0.02))


@pytest.mark.parametrize("spread", [0.3, 0.6, 1, 1.5, 2, 3])
@pytest.mark.parametrize("runs", [20, 100, 1000])
def test_few_samples_are_both_reliable_and_wrong(runs, spread):
    rng, trusted, misled = np.random.default_rng(1), 0, 0
    for _ in range(1000):
        logs = rng.normal(-(spread**2) / 2, spread, runs)  # the mean is 1
        summary = means.summarise(logs)
        low, high = np.exp(summary.log_mean) * np.array(means.interval_factors(summary))
        reliable = not doubts(logs, summary)
        trusted, misled = trusted + reliable, misled + (reliable and not low <= 1 <= high)
    assert misled <= 70
    assert trusted >= 950 if spread == 0.3 else trusted <= 50 if spread >= 2 else True


def test_a_poor_score_is_flagged_with_a_remedy():
    result = ts.estimate(example("drifted"), score="timed", replicas=300, runs=100, seed=1)
    assert not result.reliable
    assert "try the score auto" in " ".join(result.warnings)


def test_rel_error_is_met():
    result = ts.estimate(ou(), rel_error=0.01, seed=1)
    assert result.reliable and 0.007 < result.rel_error <= 0.01
    assert_meets(result, TRUTH)


def test_rel_error_does_not_stop_on_an_unreliable_error_bar():
    options = {"score": "timed", "replicas": 10, "seed": 1}
    early = ts.estimate(ou(), runs=100, **options)
    assert early.rel_error < 0.5 and not early.reliable
    result = ts.estimate(ou(), rel_error=0.5, **options)
    assert result.runs > 100 and result.reliable


def test_a_hopeless_job_ends_and_says_so(monkeypatch):
    monkeypatch.setattr(FormulaModel, "budget", replace(FormulaModel.budget, patience=1e7))
    result = ts.estimate(example("drifted"), score="timed", replicas=30, seed=1)
    assert not result.reliable and "gave up" in result.warnings[0]


@pytest.mark.slow
def test_max_time_keeps_a_prefix_of_the_runs():
    options = {"score": "timed", "replicas": 100, "seed": 1}
    ts.estimate(ou(), runs=2, **options)  # compile
    cut = ts.estimate(ou(), runs=10**7, max_time=2, **options)
    assert 0 < cut.runs < 10**7 and "time limit" in cut.warnings[0]
    assert np.array_equal(cut.estimates, ts.estimate(ou(), runs=cut.runs, **options).estimates)


def test_pilots_stay_out_of_the_estimate():
    chosen = ts.estimate(ou(), score="timed", runs=30, seed=1)
    given = ts.estimate(ou(), score="timed", runs=30, seed=1, replicas=chosen.replicas)
    assert np.array_equal(chosen.estimates, given.estimates)
    assert chosen.steps > given.steps


def test_a_failed_builder_falls_back_and_says_so(monkeypatch):
    def broken(*args):
        raise UnsuitableError("on purpose")

    only_candidates(monkeypatch, "gaussian")
    monkeypatch.setattr(composer, "gaussian", broken)
    result = ts.estimate(ou(), seed=1)
    assert result.score == "timed" and "fell back" in result.warnings[0]
    assert "on purpose" in result.warnings[0]
    assert_meets(result, TRUTH)


def test_two_routes_of_unlike_kinds():
    """One route is typically far from its threshold, and yet it carries half of the answer."""
    lines = ["du = dW1/10", "dv = 3*dW2", *(f"dx{i} = -x{i}*dt + u*v*dt/1e9" for i in range(3))]
    model = ts.SDE("\n".join(lines), dict.fromkeys(["u", "v", "x0", "x1", "x2"], 0))
    event = ts.Final("max(u - 0.45, v - 13.5) + (x0 + x1 + x2)/1e9 > 0")
    assert_meets(ts.estimate(ts.Problem(model, event, end=1, step=0.01), seed=1), 2 * norm.sf(4.5))


@pytest.mark.slow
def test_a_slow_set_up_leaves_time_for_runs(monkeypatch):
    def endless(contest, committor):
        while True:
            contest.search.check()
            time.sleep(0.01)

    ts.estimate(ou(), score="timed", runs=2)  # compile
    monkeypatch.setattr(contest.Contest, "_enter", endless)
    result = ts.estimate(ou(), runs=30, max_time=6, seed=1)
    assert result.runs == 30 and "Set-up ran out of time" in result.warnings[-1]
    assert not result.reliable and "cut the search for routes short" in " ".join(result.warnings)
