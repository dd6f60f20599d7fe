"""Networks and jumps against exact answers, and with all that a result offers."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.exact import uniform_sum_above
from reference.misled import known_in
from reference.random.listed import Listed
from tests.helpers import assert_meets, assert_same_bits, assert_within

KNOWN = known_in("networks") | known_in("jumps")
QUEUE = ts.Reactions("0 -> X @ k; X -> 0 @ 1", parameters={"k": 5})
LISTED = Listed([("", "X", 5), ("X", "", 1)], {}, {}, 60)
MEAN = 5 * (1 - math.exp(-2))
FINAL = ts.Problem(QUEUE, ts.Final("X >= 18"), end=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["futile_cycle", "tandem", "yeast", "regimes", "large_claim"])
def test_known_answers(name):
    known = KNOWN[name]
    result = known.solve(seed=1)
    assert result.reliable and result.sampler == "guided"
    assert_meets(result, known.truth, truth_error=known.doubt)


def test_too_many_states_follow_the_likeliest_path():
    stages = "".join(f"X{i} -> X{i + 1} @ 2\n" for i in range(7))
    model, mean = (
        ts.Reactions(f"0 -> X0 @ 30\n{stages}"),
        15 * (6 * stats.poisson.sf(6, 6) - 7 * stats.poisson.sf(7, 6)),
    )
    result = ts.estimate(ts.Problem(model, ts.Final("X7 > 30"), end=3), seed=1)
    assert result.reliable and result.score == "likeliest path"
    assert_meets(result, stats.poisson.sf(30, mean))


@pytest.mark.parametrize("sampler", ["guided", "splitting"])
def test_a_result_has_its_curve_paths_observables_and_plots(folder, sampler):
    result = ts.estimate(FINAL, seed=1, sampler=sampler, observe={"count": "X"}, out="r.nc")
    assert (result.step, result.continuous, result.error_parts["step"]) == (None, True, 0)
    assert_meets(result, stats.poisson.sf(17, MEAN))
    found, truth = result.observables["count"], MEAN * stats.poisson.sf(16, MEAN)
    assert_within(found.expectation, found.expectation_std_error, truth, 0.06)
    curve, paths = ts.open_result("r.nc").tail_curve(), ts.open_result("r.nc").paths(8)
    assert (curve.threshold == curve.threshold.round()).all()
    for level in (10, 18):
        point = curve.sel(threshold=level)
        truth = stats.poisson.sf(level - 1, MEAN)
        assert_within(float(point.probability), float(point.std_error), truth, 0.15)
    assert paths.time[-1] == 2 and (paths.X[:, -1] >= 18).all() and (paths.X[:, 0] == 0).all()
    assert result.plot("paths").axes[0].lines[0].get_drawstyle() == "steps-post"
    assert len(result.plot().axes) > 1


def passage(level):
    goal = LISTED.counts["X"] >= level
    return LISTED.law(2, goal)[goal].sum()


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (ts.Final("X > 18"), stats.poisson.sf(18, MEAN)),
        (ts.Final("X == 17"), stats.poisson.pmf(17, MEAN)),
        (ts.Reach("X >= 20"), passage(20)),
        (ts.Final("running_max(X) >= 20"), passage(20)),
        (ts.Always("X <= 1"), 1 - passage(2)),
        (ts.Final("X <= 0", before="X >= 2"), LISTED.law(2, LISTED.counts["X"] >= 2)[0]),
    ],
    ids=range(6),
)
def test_events(event, truth):
    result = ts.estimate(ts.Problem(QUEUE, event, end=2), seed=1)
    assert result.reliable
    assert_meets(result, truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "event", "end", "truth"),
    [
        (
            ts.Reactions("0 -> X @ k", parameters={"k": "gamma(5, 1)"}),
            ts.Final("X > 45"),
            1,
            stats.nbinom.sf(45, 5, 0.5),
        ),
        (
            ts.SDE("dx[i] = dN[i]; dN[i] ~ poisson(2*i)", {"x": 0}, indices={"i": "1..2"}),
            ts.Final("x[1] + x[2] > 25"),
            1,
            stats.poisson.sf(25, 6),
        ),
        (
            ts.Reactions("X -> 2 X @ 1; X -> 0 @ 2", {"X": 1}),
            ts.Reach("X >= 30"),
            math.inf,
            1 / (2**30 - 1),
        ),
    ],
    ids=["a random rate", "indices", "ever"],
)
def test_other_forms(model, event, end, truth):
    result = ts.estimate(ts.Problem(model, event, end=end), seed=1)
    assert result.reliable
    assert_meets(result, truth)


def test_an_average():
    """Each arrival adds a uniform share to it, and Irwin and Hall's law gives the sum of those."""
    counts = np.arange(9, 60)
    truth = stats.poisson.pmf(counts, 3) @ [uniform_sum_above(8, n) for n in counts]
    problem = ts.Problem(ts.Reactions("0 -> X @ 3"), ts.Average("X > 8"), end=1)
    assert_meets(ts.estimate(problem, seed=1), truth)


@pytest.mark.parametrize("level", [6, 22])
def test_a_mean_time_is_in_the_time_of_the_model(level):
    result = ts.mean_time(ts.Problem(QUEUE, ts.Reach(f"X >= {level}")), seed=1)
    truth = LISTED.mean_time(LISTED.counts["X"] >= level)
    assert result.reliable
    assert_within(result.mean_time, result.std_error, truth, 0.06)


def test_a_mean_time_ends_before_the_population_explodes():
    problem = ts.Problem(ts.Reactions("X -> 2 X @ 1", {"X": 1}), ts.Reach("X >= 100"))
    result = ts.mean_time(problem, seed=1)
    assert result.reliable
    assert_within(result.mean_time, result.std_error, (1 / np.arange(1, 100)).sum(), 0.06)


def test_a_sweep():
    for rate, result in zip((3, 4), ts.sweep(FINAL, "k", [3, 4], seed=1), strict=True):
        assert_meets(result, stats.poisson.sf(17, MEAN * rate / 5))


@pytest.mark.slow
def test_resuming_and_merging(folder):
    whole = ts.estimate(FINAL, seed=1, runs=40, workers=1)
    ts.estimate(FINAL, seed=1, runs=25, out="r.nc")
    assert_same_bits(ts.estimate(FINAL, seed=1, runs=40, out="r.nc", resume=True), whole)
    merged = ts.merge("r.nc", ts.estimate(FINAL, seed=2, runs=40))
    assert merged.runs == 80
    assert_meets(merged, stats.poisson.sf(17, MEAN))


@pytest.mark.slow
def test_on_a_cluster():
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, **options) as client:
        there = ts.estimate(FINAL, seed=1, runs=40, client=client)
    assert_same_bits(there, ts.estimate(FINAL, seed=1, runs=40))


def test_a_mean_time_whose_excursions_could_begin_far_out():
    known = KNOWN["wait_far_starts"]
    result = known.solve(seed=1)
    assert result.reliable
    assert_within(result.mean_time, result.std_error, known.truth, 0.02)
