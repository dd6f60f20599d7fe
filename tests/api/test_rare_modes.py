"""Answers that something carries which no ordinary path does."""

from dataclasses import replace

import pytest
from scipy import stats

import tailsplit as ts
from reference.misled import MISLED
from reference.random import rare_modes
from scripts.proving_ground import loaded
from tailsplit._results.mean_time import Wait
from tests.helpers import assert_meets, assert_within

STAGES = "0 -> X0 @ 30\n" + "".join(f"X{i} -> X{i + 1} @ 2\n" for i in range(7))


def found_by(result, check):
    return next(each for each in result._findings if each.check == check)


def test_forcing_teaches_a_grid_what_the_list_would_have_shown(monkeypatch):
    monkeypatch.setenv("TAILSPLIT_WITHOUT", "list of states")
    known = MISLED["plasmid_route"]
    result = known.solve(seed=1)
    assert result.reliable and "forcing 0 -> V" in result.explain()
    assert_meets(result, known.truth)


def test_a_rare_regime_of_a_diffusion():
    model = ts.SDE("dx = 3*r*dt + dW; dr = dOn; dOn ~ poisson(1e-7*(1 - r))", {"x": 0, "r": 0})
    result = ts.estimate(ts.Problem(model, ts.Final("x > 12"), end=4), seed=1)
    by_the_regime = 4e-7 * stats.norm.sf(12, [3 * (i + 0.5) / 250 for i in range(1000)], 2).mean()
    assert result.reliable
    assert_meets(result, stats.norm.sf(6) + by_the_regime)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [None, "splitting"])
def test_a_route_that_no_guide_can_take_is_flagged(sampler):
    model = ts.Reactions(f"{STAGES}G -> H @ 1e-6\nH -> H + X7 @ 100", {"G": 1})
    problem = ts.Problem(model, ts.Final("X7 > 36"), end=3)
    result = ts.estimate(problem, seed=1, sampler=sampler, runs=20, replicas=sampler and 500)
    assert not result.reliable and "forcing G -> H" in result.explain()


def test_the_master_equation_checks_a_mean_time():
    result = MISLED["three_pumps_wait"].solve(seed=1)
    assert result.reliable and found_by(result, "the master equation").outcome == "passed"
    record = result._record
    doubled = replace(record.cycles, listed=2 * record.cycles.listed)
    wrong = Wait(record.with_plan(replace(record.plan, cycles=doubled)))
    assert not wrong.reliable and "master equation" in " ".join(wrong.warnings)


def test_the_runs_are_held_against_the_list():
    result = MISLED["plasmid_route"].solve(seed=1)
    assert found_by(result, "other estimates").outcome == "passed"
    assert (
        found_by(result, "routes").outcome == found_by(result, "the witness").outcome == "not made"
    )


def test_whole_waits_allow_for_a_fall_that_none_has_made():
    model = ts.Reactions("A -> Over @ 1; A -> Trap @ 1e-5; Trap -> Over @ 1e-4", {"A": 1})
    result = ts.mean_time(ts.Problem(model, ts.Reach("Over >= 1")), seed=1, runs=20, replicas=100)
    assert result.rel_error > 0.5
    assert_within(result.mean_time, result.std_error, 1.1, 100)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4, 10, 12, 21, 26, 46])
def test_random_problems(seed):
    drawn = rare_modes.problem(seed)
    result = (ts.mean_time if drawn.mean_time else ts.estimate)(loaded(drawn.text), seed=1)
    assert result.reliable
    value = result.mean_time if drawn.mean_time else result.probability
    assert_within(value, result.std_error, drawn.truth, 0.051)
