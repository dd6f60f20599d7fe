"""Guided jobs as users meet them: the choice, the traps, and all that a result offers."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from reference.other_problems import CASES
from reference.traps import TRAPS
from scripts.common import cost
from tailsplit._base.errors import StoppedError
from tailsplit._committors.instantons import multistart
from tailsplit._committors.parts import parts_of
from tailsplit._results.statistics.means import summarise
from tailsplit._results.verdict.runs import doubts
from tailsplit._tuning.committors import contest
from tailsplit._tuning.plain import plain_monte_carlo
from tests.helpers import (
    assert_meets,
    assert_same_bits,
    assert_within,
    cases,
    example,
    only_candidates,
    ou,
)

SD = exact.ou_sd(2, 0.02)
TRUTH = norm.sf(2.5 / SD)
HARDER = {f"{row['problem']} {row['settings']}".strip(): row for row in exact.table("harder")}
CHAOTIC = {"lorenz96": "no sampler is reliable for it within a minute"}


@pytest.mark.parametrize("name", cases(HARDER, ["random_drift"], CHAOTIC))
def test_harder_problems(name):
    row = HARDER[name]
    result = ts.estimate(example(row["problem"]), set=exact.settings(row), seed=1)
    assert result.sampler == "guided" and result.reliable
    assert_meets(result, float(row["probability"]), 0.05, float(row["relative_error"]))


@pytest.mark.parametrize("name", cases(CASES, ["two routes, five variables"]))
def test_other_problems_cost_little(name):
    result = ts.estimate(CASES[name].problem, seed=1)
    assert result.sampler == "guided" and result.reliable and cost(result) <= 10
    assert_meets(result, CASES[name].answer(), 0.03)


@pytest.mark.parametrize("name", cases(TRAPS))
def test_traps(name):
    result = ts.estimate(TRAPS[name].problem, seed=1)
    assert result.reliable
    assert_meets(result, TRAPS[name].answer(), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"sampler": "splitting"}, {"score": "timed"}])
def test_splitting_is_not_fooled_by_units(options):
    result = ts.estimate(example("either_limit"), seed=1, **options)
    if "score" in options:
        assert not result.reliable and "cross-check" in " ".join(result.warnings)
    else:
        assert result.reliable
        assert_meets(result, 1.8322e-9)


def test_a_small_splitting_job_still_looks_at_every_part(monkeypatch):
    monkeypatch.setattr("tailsplit._tuning.splitting._QUICK_PATH", 0)
    result = ts.estimate(example("either_limit"), seed=1, sampler="splitting", rel_error=0.3)
    assert_meets(result, 1.8322e-9, 0.3)


def test_the_witness_catches_a_route_that_the_search_missed(monkeypatch):
    monkeypatch.setattr(multistart, "alternatives", lambda chain: parts_of(chain)[:1])
    only_candidates(monkeypatch, "instantons")
    problem = ou(ts.Final("abs(x - 0.05) > 2.5"))
    forced = ts.estimate(problem, sampler="guided", seed=1)
    assert not forced.reliable and "cross-check" in " ".join(forced.warnings)
    assert_meets(ts.estimate(problem, seed=1), norm.sf(2.55 / SD) + norm.sf(2.45 / SD))


def test_a_heavy_tail_of_weights_is_not_reliable():
    rng = np.random.default_rng(1)
    logs, odds = rng.normal(0, 0.1, 400), 0.01 * rng.random(400) ** -np.array([[0.3], [1.0]])
    light, heavy = (doubts(logs, summarise(logs), each / (1 + each)) for each in odds)
    assert not light and "heavy tail" in heavy[0]


@pytest.mark.parametrize(
    ("options", "sampler"),
    [
        ({}, "guided"),
        ({"score": "auto", "runs": 30}, "guided"),
        ({"sampler": "Guided", "replicas": 50}, "guided"),
        ({"replicas": 100}, "splitting"),
        ({"kill": 5}, "splitting"),
        ({"score": "x"}, "splitting"),
        ({"barrier": "a*t/T"}, "splitting"),
        ({"sampler": "splitting"}, "splitting"),
    ],
)
def test_which_sampler(options, sampler):
    result = ts.estimate(ou(), seed=1, **options)
    assert result.to_dict()["sampler"] == sampler and sampler in repr(result)


def test_plain_monte_carlo_is_chosen_where_nothing_helps():
    """The last step alone decides, through a set that no slope leads to."""
    model = ts.SDE(
        "\n".join(f"dx{i} = -x{i}*dt + dW{i}" for i in range(4)), {f"x{i}": 0 for i in range(4)}
    )
    event = ts.Final("floor(1000*(x0 + x1 + x2 + x3)) - 1000*floor(x0 + x1 + x2 + x3) > 997.5")
    result = ts.estimate(ts.Problem(model, event, end=3, step=1), seed=1)
    assert result.score == "none" and "plain Monte Carlo" in repr(result)
    assert_meets(result, 0.002)


def test_refusals():
    with pytest.raises(ts.InputError, match='did you mean "guided"'):
        ts.estimate(ou(), sampler="guide")
    with pytest.raises(ts.InputError, match="goes with the sampler splitting"):
        ts.estimate(ou(), sampler="guided", score="timed")
    walk = ts.Simulator(lambda t, x, rng: x + 1, 0.0)
    with pytest.raises(ts.InputError, match="no model could be learned"):
        ts.estimate(ts.Problem(walk, ts.Final(float, above=9), 5, 1), sampler="guided", workers=1)


def test_no_end_time_in_many_variables():
    lines = "\n".join(f"dx{i} = -dt/2 + dW{i}/2" for i in range(4)) + "\nx = (x0 + x1 + x2 + x3)/2"
    model = ts.SDE(lines, {f"x{i}": 0.5 for i in range(4)})
    problem = ts.Problem(model, ts.Reach("x > 1.9", before="x < 0.1"), step=0.1)
    assert_meets(ts.estimate(problem, sampler="guided", seed=1), 3.59659e-4)


def test_observables_paths_and_curve():
    result = ts.estimate(ou(observe={"x": "x"}), seed=1)
    mean, found = SD * norm.pdf(2.5 / SD) / TRUTH, result.observables["x"]
    assert_within(found.conditional_mean, found.conditional_std_error, mean, 0.001)
    x = result.paths(200, every=25)["x"].values
    variance, covariance = exact.ou_covariance(100, 0.02)
    assert (x[:, -1] > 2.5).all() and (x[:, 0] == 0).all()
    assert_within(
        x[:, 2].mean(), x[:, 2].std() / 200**0.5, covariance[50] / variance[100] * mean, 0.06
    )
    curve = result.tail_curve()
    z = (curve["probability"] - norm.sf(curve["threshold"] / SD)) / curve["std_error"]
    assert curve["threshold"][0] < 0 and curve["threshold"][-1] > 3 and abs(z[10:]).max() < 4


@pytest.mark.parametrize("name", ["double_well", "corridor"])
def test_paths_end_where_they_reach_the_event(name):
    result = ts.estimate(example(name), seed=1)
    phi, level = result.paths(50)["quantity"].values, result._record.goal.level
    last = np.isfinite(phi).sum(axis=1) - 1
    assert ((phi > level).sum(axis=1) == 1).all() and (phi[np.arange(50), last] > level).all()
    assert np.nanmax(np.abs(np.diff(result.paths(50)["x"].values))) < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corridor", "random_drift", "double_well"])
def test_workers_and_resuming_change_no_bit(folder, name):
    ts.estimate(example(name), seed=1, runs=37, workers=2, out="a.nc")
    resumed = ts.estimate(example(name), runs=150, out="a.nc", resume=True)
    whole = ts.estimate(example(name), seed=1, runs=150, workers=1)
    assert np.array_equal(resumed.estimates, whole.estimates)
    if name != "random_drift":  # whose tail curve takes a minute
        assert_same_bits(resumed, whole)
    with pytest.raises(ts.InputError, match="has sampler = guided"):
        ts.estimate(example(name), sampler="splitting", out="a.nc", resume=True)


def test_jobs_of_both_samplers_merge():
    pool = ts.merge(ts.estimate(ou(), seed=1), ts.estimate(ou(), seed=2, sampler="splitting"))
    assert pool.sampler == "guided, splitting" and (pool.paths(5)["x"][:, -1] > 2.5).all()
    assert_meets(pool, TRUTH)
    found = pool.threshold(0.01)
    assert_within(found.value, found.std_error, SD * norm.isf(0.01), 0.02)


def test_resuming_finishes_a_search_that_was_cut_short(folder, monkeypatch):
    def stopped(*args):
        raise StoppedError

    with monkeypatch.context() as patch:
        patch.setattr(contest.Contest, "_enter", stopped)
        assert not ts.estimate(ou(), seed=1, max_time=100, out="a.nc").reliable
    result = ts.estimate(ou(), rel_error=0.02, out="a.nc", resume=True)
    assert result.reliable and math.isclose(result.probability, TRUTH, rel_tol=0.08)


def test_slow_plain_monte_carlo_is_kept_short_unless_an_error_is_asked_for(monkeypatch):
    monkeypatch.setattr("tailsplit._tuning.plain._SLOW_JOB", 0)
    monkeypatch.setattr("tailsplit._tuning.plain._SHORT_JOB", 1e6)
    monkeypatch.setattr(
        "tailsplit._tuning.selection.choose",
        lambda model, *rest: plain_monte_carlo(model, -4, model.goal.clock.steps),
    )
    problem = ou(ts.Final("x > a")).set(a=1.5)
    short, long = (ts.estimate(problem, seed=1, **more) for more in ({}, {"rel_error": 0.03}))
    assert "kept short" in " ".join(short.warnings) and not long.warnings
    assert long.rel_error <= 0.03 < short.rel_error
