"""Simulators that can only be called: their answers, their calls, and all that a result offers."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.exact import ou_sd
from reference.simulators import ANSWERS, opaque, simulator
from reference.simulators.awkward import AWKWARD
from tailsplit._models.surrogate.learning import learned
from tailsplit._tuning.training import by_cloning, learners
from tests.helpers import assert_meets, assert_within, cases

TRUTH, SD = ANSWERS["relaxing"][0], ou_sd(2, 0.1)
QUICK = {"seed": 1, "rel_error": 0.1, "workers": 1}


def relaxing(level=3.4, **more):
    problem = dataclasses.replace(
        simulator("relaxing"), event=ts.Final(lambda x: x[0], above=level)
    )
    return opaque(problem, **more)


@pytest.mark.parametrize("name", cases(["relaxing", "well", "two_box", "field"], ["relaxing"]))
def test_right_from_few_calls(name):
    problem = opaque(simulator(name))
    result = ts.estimate(problem, **QUICK)
    assert (result.sampler, result.score, result.reliable) == ("guided", "steered", True)
    assert_meets(result, ANSWERS[name][0], 0.1, ANSWERS[name][1])
    assert result.rel_error > 2 / result.runs  # which allows for a heavy run that none has shown
    assert problem.model.step.calls == result.steps < 2000 * problem.end


UNANSWERED = {"hidden_jump": "its jumps cannot be guided, and it is flagged after minutes"}


@pytest.mark.parametrize("name", cases(AWKWARD, skipped=UNANSWERED))
def test_other_laws_states_and_routes(name):
    problem, truth = AWKWARD[name]()
    result = ts.estimate(opaque(problem), **QUICK)
    assert result.reliable and result.score == "steered" and result.rel_error <= 0.1
    assert_meets(result, truth, 0.125)


def test_a_model_with_another_probability_is_not_trusted(monkeypatch):
    def too_hopeful(*given):
        return dataclasses.replace(found := learned(*given), quantity=found.quantity + 0.7)

    monkeypatch.setattr(learners, "learned", too_hopeful)
    monkeypatch.setattr(by_cloning, "trials", lambda *given: ())
    monkeypatch.setenv("TAILSPLIT_WITHOUT", "Markov model")
    result = ts.estimate(relaxing(), sampler="guided", runs=20, seed=1, workers=1)
    assert not result.reliable and "does not fit the calls" in " ".join(result.warnings)


def test_a_model_that_lacks_a_jump_is_not_trusted(monkeypatch):
    def blind(box, calls, starts):
        return learned(box, calls.only((calls.after - calls.before)[:, 0] < 6), starts)

    monkeypatch.setattr(learners, "learned", blind)
    monkeypatch.setenv("TAILSPLIT_WITHOUT", "Markov model")
    problem = opaque(AWKWARD["hidden_jump"]()[0])
    result = ts.estimate(problem, sampler="guided", runs=20, seed=1, workers=1)
    assert not result.reliable and "may lack a route" in result.explain()


def test_hidden_noise_is_cloned_and_needs_no_replay():
    own = np.random.default_rng(1)
    model = ts.Simulator(lambda t, x, rng: 0.9 * x + 0.1**0.5 * own.normal(), 0.0, replay=False)
    result = ts.estimate(ts.Problem(model, ts.Final(float, above=2.6), 20, 1), **QUICK)
    assert result.reliable and result.score == "cloned" and result.steps < 8000 * 20
    assert_meets(result, norm.sf(2.6 / SD), 0.1)
    assert (result.paths(5)["state"][:, -1] > 2.6).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model runs as Python")
def test_functions_that_cannot_be_traced_are_steered():
    model = ts.SDE.from_functions(lambda t, x: -x * float(t < 1e9), 1.0, [0.0])
    result = ts.estimate(ts.Problem(model, ts.Final(lambda x: x[0], above=3), 0.5), **QUICK)
    assert result.reliable and result.continuous and result.score == "steered"
    assert_meets(result, norm.sf(3 / math.sqrt(-math.expm1(-1) / 2)), 0.125)


@pytest.mark.parametrize("sampler", ["auto", "splitting"])
@pytest.mark.parametrize("paths", [1, 30, 100, 1000])
def test_max_paths_bounds_the_whole_job(folder, paths, sampler):
    problem = relaxing()
    result = ts.estimate(problem, max_paths=paths, sampler=sampler, seed=1, out="a.nc", workers=1)
    assert result.steps <= problem.model.step.calls <= 20 * paths
    assert "max_paths came before" in result.warnings[0]
    if result.reliable:
        assert_meets(result, TRUTH, 0.1)


def test_a_job_goes_on_with_more_paths(folder):
    problem = relaxing()
    assert not ts.estimate(problem, max_paths=100, out="a.nc", **QUICK).reliable
    result = ts.estimate(problem, max_paths=2000, out="a.nc", resume=True, workers=1)
    assert result.reliable and problem.model.step.calls <= 20 * 2000
    assert_meets(result, TRUTH, 0.1)


def test_max_paths_bounds_formulas_too():
    model = ts.SDE("dx = -x*dt + dW", {"x": 0})
    problem = ts.Problem(model, ts.Final("x > 3.4"), 2, 0.1)
    result = ts.estimate(problem, rel_error=0.001, max_paths=30_000, seed=1)
    assert 0.8 < result.steps / (20 * 30_000) <= 1
    assert_meets(result, TRUTH)


@pytest.mark.slow
def test_observables_paths_and_curve(folder):
    problem = relaxing()
    result = ts.estimate(problem, observe={"x": lambda x: x[0]}, **QUICK)
    found = result.observables["x"]
    mean = SD * norm.pdf(3.4 / SD) / TRUTH
    assert_within(found.conditional_mean, found.conditional_std_error, mean, 0.01)

    result.save("a.nc")
    assert result.plot().axes and (result.paths(30)["state"][:, -1] > 3.4).all()
    assert ts.open_result("a.nc").paths(30).identical(result.paths(30))
    assert problem.model.step.calls == result.steps  # none of that took a call

    halfway = result.paths(200, every=2)["state"][:, 5, 0].values
    expected = mean * 0.9**10 * (ou_sd(1, 0.1) / SD) ** 2
    assert_within(halfway.mean(), 1.3 * halfway.std() / 200**0.5, expected, 0.07)
    curve = result.tail_curve()
    z = (curve["probability"] - norm.sf(curve["threshold"] / SD)) / curve["std_error"]
    assert curve["probability"][0] > 0.1 and (abs(z) < 4).all()
    assert (curve["threshold"] <= 3.4).sum() > 55


@pytest.mark.slow
def test_the_curve_of_a_passage():
    problem = opaque(simulator("well").set(T=30))
    formulas = ts.SDE("dx = (x - x^3)/10*dt + sqrt(0.005)*dW", {"x": -1})
    curve = ts.estimate(problem, **QUICK).tail_curve()
    for index in (10, 30, 50):
        point = curve.isel(threshold=index)
        event = ts.Reach("x", above=float(point["threshold"]))
        truth = ts.estimate(ts.Problem(formulas, event, 30, 1), rel_error=0.01, seed=1).probability
        assert_within(float(point["probability"]), float(point["std_error"]), truth, 0.25, 0.01)


def test_studies_and_merging(folder):
    sweep = ts.sweep(relaxing, "level", [3.0, 3.8], **QUICK)
    for level, result in zip(sweep.values, sweep, strict=True):
        assert result.score == "steered" and result.paths(50)["state"].shape == (50, 21, 1)
        assert_meets(result, norm.sf(level / SD), 0.1)
    ts.estimate(relaxing(3.0), out="a.nc", **QUICK)
    pool = ts.merge("a.nc", sweep[0])
    assert pool.runs == 80 and (pool.paths(10)["state"][:, -1] > 3).all()
    other = ts.Simulator(lambda t, x, rng: 0.8 * x + float(rng.normal()), np.zeros(1))
    other = ts.estimate(dataclasses.replace(relaxing(3.0), model=other), **QUICK | {"seed": 2})
    with pytest.raises(ts.InputError, match="another problem"):
        ts.merge("a.nc", other)


def test_a_mean_time():
    formulas = ts.SDE("dx = -x/4*dt + dW/2", {"x": 0})
    truth = ts.mean_time(ts.Problem(formulas, ts.Reach("x > 3.6"), step=1), rel_error=0.01, seed=1)
    model = ts.Simulator(lambda t, x, rng: 0.75 * float(x) + rng.normal() / 2, 0.0)
    result = ts.mean_time(ts.Problem(model, ts.Reach(float, above=3.6), step=1), **QUICK)
    assert result.reliable and result.sampler == "guided"
    assert_within(result.mean_time, result.std_error, truth.mean_time, 0.1, 0.01)


def batch(step, quantity=lambda x: x[:, 0], start=(0.0, 0.0), **more):
    return ts.Problem(
        ts.Simulator(step, start, batch=True, **more), ts.Final(quantity, above=3.4), 20, 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "score"),
    [
        (lambda rng, n: rng.standard_normal((n, 2)), "steered"),
        (lambda rng, n: rng.standard_normal((2, n)).T, "steered"),
        (lambda rng, n: rng.standard_normal((n, 2)).reshape(2, n).T, "cloned"),
        (lambda rng, n: rng.normal(size=(n, 2)) + rng.exponential(size=0).sum(), "steered"),
        (lambda rng, n: rng.standard_normal(2 * n).reshape(n, 2), "cloned"),
        (lambda rng, n: rng.spawn(1)[0].normal(size=(n, 2)), "cloned"),
        (lambda rng, n: np.random.default_rng(rng.integers(2**63)).normal(size=(n, 2)), "cloned"),
    ],
)
def test_a_batch(noise, score):
    sizes = []

    def step(t, states, rng):
        sizes.append(len(states))
        return 0.9 * states + 0.1**0.5 * noise(rng, len(states))

    problem = batch(step, features=lambda x: x[:, :1])
    result = ts.estimate(problem, observe={"other": lambda x: x[:, 1]}, **QUICK)
    assert result.reliable and result.score == score
    assert sum(sizes) == result.steps > 50 * len(sizes)
    assert_meets(result, TRUTH, 0.1)
    assert result.paths(3)["state"].shape == (3, 21, 2)


def test_a_batch_whose_paths_share_draws_is_not_steered_without_replay_either():
    def step(t, x, rng):
        z = rng.standard_normal(len(x))
        return x + (z + np.roll(z, 1)) / 2**0.5

    model = ts.Simulator(step, 0.0, batch=True, replay=False)
    problem = ts.Problem(model, ts.Final(lambda x: x, above=10), 10, 1)
    result = ts.estimate(problem, sampler="guided", **QUICK)
    assert result.score == "cloned"
    assert_meets(result, 7.827e-4, 0.1)


def test_a_batch_that_starts_in_the_event():
    model = ts.Simulator(noisy, 5.0, batch=True)
    assert (
        ts.estimate(ts.Problem(model, ts.Reach(lambda x: x, above=1), 5, 1), **QUICK).probability
        == 1
    )


def test_a_part_of_the_state_may_be_nan():
    model = ts.Simulator(lambda t, s, rng: (s[0] + rng.normal(), math.nan), (0.0, math.nan))
    result = ts.estimate(ts.Problem(model, ts.Final(lambda s: s[0], above=13), 10, 1), **QUICK)
    assert result.reliable and result.score == "steered"
    assert_meets(result, norm.sf(13 / 10**0.5), 0.1)


@pytest.mark.parametrize("change", [lambda t, x: t >= 15, lambda t, x: x * (abs(x) > 5) / 9])
def test_a_change_that_comes_late_or_far_out_is_seen(folder, change):
    def walk(change=lambda t, x: 0):
        model = ts.Simulator(lambda t, x, rng: x + float(rng.normal()) + change(t, x), 0.0)
        return ts.Problem(model, ts.Final(float, above=18), 20, 1)

    ts.estimate(walk(), out="a.nc", **QUICK)
    with pytest.raises(ts.InputError, match="another problem"):
        ts.estimate(walk(change), out="a.nc", resume=True)


def test_a_batch_is_split_one_path_at_a_time():
    problem = batch(lambda t, x, rng: x + rng.standard_normal(x.shape))
    result = ts.estimate(problem, score="timed", replicas=20, runs=40, seed=1)
    assert_meets(result, norm.sf(3.4 / 20**0.5), 0.1)


class Tensor:
    """As little of PyTorch as a batch needs. It is no NumPy array, and does not become one."""

    def __init__(self, values):
        self.values = values

    new_tensor = staticmethod(lambda values: Tensor(values))

    def detach(self):
        return self

    def cpu(self):
        return self.values


def test_a_batch_keeps_its_kind_of_array():
    def step(t, x, rng):
        return Tensor(0.9 * x.values + 0.1**0.5 * rng.standard_normal(x.values.shape))

    problem = batch(step, lambda x: Tensor(x.values[:, 0]), Tensor(np.zeros(1)))
    assert_meets(ts.estimate(problem, **QUICK), TRUTH, 0.1)


def noisy(t, x, rng):
    return x + rng.normal(size=x.shape)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: batch(lambda t, x, rng: x + rng.normal()), "all paths would share them"),
        (lambda: batch(lambda t, x, rng: x + rng.normal(size=2)), "all paths would share them"),
        (lambda: batch(lambda t, x, rng: noisy(t, x, rng) + rng.poisson(0.3)), "would share"),
        (lambda: batch(lambda t, x, rng: noisy(t, x, rng) + rng.normal()), "would share"),
        (lambda: batch(lambda t, x, rng: noisy(t, x, rng) + rng.integers(3)), "would share"),
        (lambda: batch(lambda t, x, rng: noisy(t, x, rng)[0]), "must return that shape"),
        (lambda: batch(noisy, lambda x: x[0]), r"write states\[:, 0\]"),
        (lambda: batch(noisy, start={"x": 0}), "a number or an array"),
        (lambda: ts.Simulator(noisy, 0, features=[0]), "features must be a function"),
        (lambda: ts.Simulator(noisy, 0, batch="yes"), "batch must be True or False"),
        (
            lambda: dataclasses.replace(relaxing(), model=ts.Simulator(lambda x, rng: x, [0])),
            "step.t",
        ),
        (lambda: dataclasses.replace(relaxing(), model=ts.Simulator(lambda *_: None, [0])), "None"),
        (lambda: dataclasses.replace(relaxing(), method={"max_paths": 0}), "max_paths"),
    ],
)
def test_slips_are_named(make, message):
    with pytest.raises(ts.InputError, match=message):
        ts.estimate(make(), **QUICK)


def test_an_error_on_the_way_to_the_event_arrives_as_it_is():
    def fragile(t, x, rng):
        return 0.9 * x + 0.1**0.5 * rng.normal() if x < 2.8 else {}["my own key"]

    problem = ts.Problem(ts.Simulator(fragile, 0.0), ts.Final(float, above=3.4), 20, 1)
    with pytest.raises(KeyError, match=r"(?s)my own key.*raised at t = "):
        ts.estimate(problem, **QUICK)
