"""Estimates against true values."""

import numpy as np
import pytest

import tailsplit as ts
from reference import exact
from reference.other_problems import CASES, ou_passage
from tests.helpers import assert_meets, assert_same_bits, assert_within, example, ou

ANSWERS = {f"{row['problem']} {row['settings']}".strip(): row for row in exact.table("answers")}


def test_the_reference_agrees_with_the_table():
    for row in exact.table("paper"):
        if computed := exact.gaussian(row["problem"], exact.settings(row)):
            assert computed == pytest.approx(float(row["true_probability"]), rel=2e-4)


def check(name, largest_error=0.06, **options):
    row = ANSWERS[name]
    result = ts.estimate(example(row["problem"]), set=exact.settings(row), seed=1, **options)
    assert_meets(result, float(row["probability"]), largest_error, float(row["relative_error"]))
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_with_no_options(name):
    result = check(name, 0.05, step_check=" " not in name)
    assert result.reliable and all("Drop the step" in each for each in result.warnings)
    assert name not in ("lorenz", "periodic") or result.step_check.biased


@pytest.mark.parametrize("score", ["timed", "plain"])
@pytest.mark.parametrize("name", ["ornstein_uhlenbeck", "double_well T=5", "corridor"])
def test_the_papers_scores(name, score):
    check(name, 0.03, score=score, replicas=300, runs=200)


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("ou_average", {"a": 0.6, "T": 25}, {"score": "timed", "runs": 150}),
        ("ou_average", {"a": 0.6, "T": 25}, {"score": "plain", "runs": 400}),
        ("brownian", {"beta": 16}, {"score": "timed", "runs": 400}),
        ("drifted", {"beta": 1}, {"barrier": "a*t/T", "runs": 3000}),
        ("brownian", {"beta": 2}, {"score": "none", "runs": 100}),
    ],
)
def test_rows_of_the_paper(name, values, options):
    result = ts.estimate(example(name), set=values, replicas=100, seed=1, **options)
    assert_meets(result, exact.gaussian(name, values), 0.05)


def test_variance_is_the_papers():
    result = check("ornstein_uhlenbeck", 0.02, score="timed", kill=1, replicas=100, runs=2000)
    squares = np.square(result.estimates - result.probability)
    # The paper's figure is an estimate too, from five times as many runs.
    assert_within(result.variance, squares.std() * (1.2 / 2000) ** 0.5, 2.411e-11, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "values", "share"), [
    ("ornstein_uhlenbeck", {"T": 4}, 0.81),
    ("ornstein_uhlenbeck", {"T": 8}, 0.49),
    ("drifted", {"beta": 2}, 0.69),
])  # fmt: skip
def test_share_of_nonzero_runs_under_plain(name, values, share):
    replicas = 1000 if name == "drifted" else 100
    result = ts.estimate(
        example(name), set=values, score="plain", replicas=replicas, kill=1, runs=500, seed=1
    )
    assert_within(result.nonzero_fraction, (share * (1 - share) / 500) ** 0.5, share, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_splitting_on_other_problems(name):
    result = ts.estimate(CASES[name].problem, sampler="splitting", seed=1)
    assert_meets(result, CASES[name].answer(), 0.05)
    assert result.reliable


@pytest.mark.slow
@pytest.mark.parametrize("name", ["brownian", "ornstein_uhlenbeck", "drifted", "double_well"])
def test_auto_is_near_the_ideal(name):
    assert check(name, 0.03, runs=400, sampler="splitting").variance_ratio < 2


def test_reach_with_a_start_time():
    model = ts.SDE("dx = -x*dt + where(t >= 9.999, 1, 0)*dW", {"x": 0})
    problem = ts.Problem(model, ts.Reach("x > 2.5"), start=10, end=12, step=0.02)
    assert_meets(ts.estimate(problem, seed=1), ou_passage(2, 0.02, 2.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [("corridor", {}), ("double_well", {"runs": 37, "kill": 1})]
)
def test_same_bits_on_any_number_of_workers(name, options):
    one, *others = (
        ts.estimate(example(name), seed=5, workers=n, observe={"when": "t"}, **options)
        for n in (1, 2, 5)
    )
    for other in others:
        assert_same_bits(one, other)


@pytest.mark.parametrize(("end", "step"), [(0.3, 0.1), (1, 0.01), (0.7, 0.1), (3, 0.1)])
def test_the_last_step_is_at_the_end_time_exactly(end, step):
    problem = ou(ts.Final("x + sqrt(T - t) > 0"), end=end, step=step, observe={"left": "T - t"})
    result = ts.estimate(problem, score="timed", replicas=50, runs=50, seed=1)
    assert_meets(result, 0.5, largest_error=0.03)
    assert result.observables["left"].conditional_mean == 0
