import csv

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from tests.helpers import assert_meets, assert_within, example, ou


def test_compare():
    found = ts.compare(example("ornstein_uhlenbeck"), ["plain", "timed", "auto"], runs=200, seed=1)
    assert found.agree and [result.score for result in found] == ["plain", "timed", "gaussian"]
    assert found.efficiency[0] == 1 and all(each > 0 for each in found.efficiency)
    assert found[2].variance_ratio < found[0].variance_ratio
    assert_meets(found.p_max, 1.3548e-4, 0.03)
    assert_within(found.q, found.q_std_error, 9.3076e-6 / 1.3548e-4, 0.04)


def test_compare_notices_disagreement():
    found = ts.compare(example("drifted"), ["none", "auto"], replicas=300, runs=50, seed=1)
    assert not found.agree and found.efficiency == [None, 1]
    wrong = ts.Comparison(
        found._study, (ts.estimate(ou(), seed=1), ts.estimate(ou().set(a=2.4), seed=1), found.p_max)
    )
    assert not wrong.agree


def test_sweep_over_dt_shows_the_bias_of_the_step():
    found = ts.sweep(ou(), "dt", [0.2, 0.02], rel_error=0.03, seed=1)
    for step, result in zip(found.values, found, strict=True):
        assert_meets(result, norm.sf(2.5 / exact.ou_sd(2, step)))
    assert found[0].interval[0] > found[1].interval[1]
    assert "bias of the time step" in repr(found)


def test_a_points_seed_repeats_it():
    found = ts.sweep(ou(), {"a": [2, 2.5]}, runs=30, seed=1)
    assert found[0].seed != found[1].seed
    assert ts.estimate(ou(), runs=30, seed=found[1].seed).probability == found[1].probability


def test_sweep_over_a_function():
    found = ts.sweep(lambda b: ou(ts.Final(lambda x: x[0], above=b)), "b", [1, 2], seed=1)
    assert_meets(found[1], norm.sf(2 / exact.ou_sd(2, 0.02)))


def test_csv_keeps_text_as_text(folder):
    found = ts.compare(ou(observe={"=cmd()": "-x"}), ["-x", "timed"], replicas=50, runs=30, seed=1)
    found.to_csv("table.csv")
    head, first, second = csv.reader((folder / "table.csv").open())
    assert first[0] == "'-x" and "'=cmd() conditional_mean" in head
    assert float(second[head.index("probability")]) == found[1].probability
    assert float(second[head.index("'=cmd() conditional_mean")]) < -2.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "a", "truth", "tolerance"),
    [("ou_average", 1, 0.25, 0.03), ("periodic", 1.25, 0.1338, 0.04)],
)
def test_rate(name, a, truth, tolerance):
    found = ts.rate_function(example(name).set(a=a), [25, 50, 100], seed=1, runs=30)
    assert_within(found.rate, found.rate_std_error, truth, tolerance / 2)
    assert found.slope_std_error < 0.01 * truth and found.slope > found.rate
    logs = [-np.log(result.probability) for result in found]
    weights = [1 / result.rel_error for result in found]
    assert found.slope == pytest.approx(np.polyfit(found.values, logs, 1, w=weights)[0])


def test_rate_warns_of_short_horizons():
    problem = example("ou_average").set(a=1, dt=0.05)
    assert "too short" in " ".join(ts.rate_function(problem, [2, 4, 8], seed=1).warnings)
    assert not ts.rate_function(problem, [25, 50, 100], seed=1).warnings
