"""Answers for the SDE itself, and the check of a step that was given."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from reference.sdes import DECEPTIVE, SDES, running_maximum
from tailsplit._results.statistics.means import Summary
from tailsplit._results.statistics.step_bias import bias_left
from tests.helpers import (
    OU_FILE,
    as_json,
    assert_meets,
    assert_same_bits,
    assert_within,
    cases,
    command,
    example,
    ou,
)

ROWS = {f"{row['problem']} {row['settings']}".strip(): row for row in exact.table("continuous")}
SD = math.sqrt(-math.expm1(-4) / 2)


@pytest.mark.parametrize("name", cases(ROWS, ["corridor"]))
def test_known_limits(name):
    row = ROWS[name]
    result = ts.estimate(example(row["problem"]), set=exact.settings(row) | {"dt": "auto"}, seed=1)
    assert result.reliable and result.continuous and result.scheme == "second-order"
    assert_meets(result, float(row["probability"]), 0.05, float(row["relative_error"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", SDES)
def test_other_sdes(name):
    result = ts.estimate(SDES[name].problem, rel_error=0.02, seed=1)
    assert result.reliable and not result.warnings and result.rel_error <= 0.02
    assert_meets(result, SDES[name].answer(), 0.022)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a washboard", "an indicator as the event"])
def test_steps_that_seem_to_converge(name):
    result = ts.estimate(DECEPTIVE[name].problem, rel_error=0.06, seed=1)
    assert result.reliable
    assert_meets(result, DECEPTIVE[name].answer(), 0.07)


def test_paths_that_meet_the_event_in_a_window_that_has_shut_since():
    event = ts.Reach("x > 4 and t < 1.26")
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), event, end=2)
    paths = ts.estimate(problem, seed=1, sampler="splitting", rel_error=0.2).paths(200)["x"]
    assert np.isfinite(paths.where(paths.time > 1.26)).any() and (paths.max("time") > 3.5).all()


def test_steps_must_divide_a_deadline():
    model = ts.SDE("dx = dW; dfuel = -dt", {"x": 0, "fuel": 0.99})
    result = ts.estimate(
        ts.Problem(model, ts.Reach("x > 5", before="fuel < 0")), rel_error=0.02, seed=1
    )
    assert_meets(result, running_maximum(5, 0, 1, 0.99), 0.022)


def test_two_steps_that_agree_are_not_enough():
    def ladder(*estimates):
        return [Summary(100, 100, math.log(each), 1e-4, 0) for each in estimates]

    assert bias_left(ladder(7.90, 7.86), 4) == math.inf
    for seen in [(17.04, 7.90, 7.86), (17.04, 7.90, 7.86, 8.15), (7.90, 7.86, 8.15, 8.27)]:
        assert bias_left(ladder(*seen), 4) > abs(seen[-1] / 8.314 - 1)
    assert bias_left(ladder(1, 2, 4, 8), 4) == math.inf


@pytest.mark.slow
def test_steps_that_do_not_converge_are_not_reliable(monkeypatch):
    """An average of 1/x² over Brownian motion near 0 grows without limit as the step shrinks."""
    monkeypatch.setattr("tailsplit._tuning.step.refinement._MOST_HALVINGS", 4)
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0.01}), ts.Average("1/(x^2 + 1e-30) > 1e6"), 1)
    result = ts.estimate(problem, seed=1, rel_error=0.1)
    assert not result.reliable and "does not converge" in " ".join(result.warnings)


def test_a_blow_up_at_a_coarse_step_calls_for_a_finer_one():
    model = ts.SDE("dx = -x^3*dt + 3*dW", {"x": 0})
    result = ts.estimate(ts.Problem(model, ts.Final("x > 3.6"), end=8), seed=1)
    x = np.linspace(-8, 8, 160_001)
    density = np.exp(-(x**4) / 18)
    assert_meets(result, density[x > 3.6].sum() / density.sum())


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (
            lambda: (ts.Simulator(lambda t, x, rng: x, 0), ts.Final(float, above=1)),
            ts.InputError,
            "a simulator has no continuous limit",
        ),
        (
            lambda: (ts.SDE("dx = sqrt(dt)*dW", {"x": 0}), ts.Final("x > 1")),
            ts.InputError,
            "dt is used as a number",
        ),
        (
            lambda: (ts.SDE("dx = dW", {"x": 0}), ts.Final("x > 1 + dt")),
            ts.InputError,
            "dt is used as a number",
        ),
        (
            lambda: (ts.SDE("dx = x^3*dt + dW", {"x": 2}), ts.Final("x > 9")),
            ts.RunError,
            "fails at every step",
        ),
    ],
)
def test_what_has_no_limit(build, error, words):
    with pytest.raises(error, match=words):
        ts.estimate(ts.Problem(*build(), end=1), seed=1)


def test_schemes_by_name():
    result = ts.estimate(ou(step=0.05, scheme="Second_Order"), runs=200, seed=1)
    assert (result.scheme, result.continuous, result.step_check) == ("second-order", False, None)
    assert_meets(result, norm.sf(2.5 / SD))
    with pytest.raises(ts.InputError, match="needs a step"):
        ou(step=None, scheme="euler")
    with pytest.raises(ts.InputError, match="unknown scheme"):
        ou(scheme="milstein")


def untraceable(t, x):
    return np.array([-x[0] if x[0] < 1e9 else 0.0])


@pytest.mark.slow
@pytest.mark.parametrize("drift", [lambda t, x: -x, untraceable])
def test_drift_and_diffusion_functions(drift):
    model = ts.SDE.from_functions(drift, 1.0, [0.0])
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=1.5), end=2)
    result = ts.estimate(problem, seed=1, rel_error=0.2, score="timed")
    assert result.continuous
    assert_meets(result, norm.sf(1.5 / SD), 0.2)


@pytest.mark.parametrize("sampler", ["guided", "splitting"])
def test_passages_between_steps_in_paths_observables_and_curves(folder, sampler):
    model = ts.SDE("dx = -dt + dW", {"x": 0})
    problem = ts.Problem(model, ts.Reach("x > 4"), end=2, observe={"x": "x"})
    ts.estimate(problem, seed=1, sampler=sampler, out="a.nc")
    result = ts.open_result("a.nc")
    assert result.observables["x"].conditional_mean == pytest.approx(4, abs=1e-4)
    highest = result.paths(40)["x"].max("time")
    assert (highest > 4).all() and (highest < 4.001).all()
    found = result.threshold(running_maximum(2, -1, 1, 2))
    assert_within(found.value, found.std_error, 2, 0.02)


def test_saving_resuming_merging_and_studies(folder):
    problem = ou(step="auto")
    ts.estimate(problem, seed=1, runs=30, out="a.nc")
    resumed = ts.estimate(problem, runs=40, out="a.nc", resume=True)
    assert_same_bits(resumed, ts.estimate(problem, seed=1, runs=40, workers=1))
    assert ts.open_result("a.nc").paths(5).identical(resumed.paths(5))
    fine = ts.estimate(problem, seed=2, rel_error=0.004)
    pool = ts.merge("a.nc", fine)
    assert pool.step == fine.step < resumed.step and (pool.paths(5)["x"][:, -1] > 2.5).all()
    assert_meets(pool, norm.sf(2.5 / SD), 0.006)
    with pytest.raises(ts.InputError, match="the step is"):
        ts.merge("a.nc", ts.estimate(ou(), seed=3, runs=20))
    for a, result in zip([2, 3], ts.sweep(problem, "a", [2, 3], seed=1), strict=True):
        assert_meets(result, norm.sf(a / SD))


@pytest.mark.parametrize("name", ["corridor", "ring", "oscillator", "drifted"])
def test_the_step_check(name):
    result = ts.estimate(example(name), seed=1)
    check = result.step_check
    assert_within(check.probability, check["std_error"], float(ROWS[name]["probability"]), 0.15)
    assert result.reliable and check.biased == (name != "drifted")
    assert (
        ("for this chain only" in repr(result)) == ("Drop the step" in repr(result)) == check.biased
    )
    assert ("unstable" in repr(result)) == (name == "oscillator")


@pytest.mark.slow
def test_the_command(folder):
    (folder / "p.toml").write_text(OU_FILE)
    assert set(as_json("run", "p.toml")["step_check"]) == {"probability", "std_error", "biased"}
    assert as_json("run", "p.toml", "--no-step-check")["step_check"] is None
    assert as_json("run", "p.toml", "--set", "dt=auto")["continuous"] is True
    (folder / "new.toml").write_text(command("new").stdout)
    assert as_json("run", "new.toml")["continuous"] is True
