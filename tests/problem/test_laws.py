"""Named laws, correlated and indexed parameters, and coefficients that look wrong but are not."""

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._models.building import model_for
from tests.helpers import assert_meets

NORMALS = np.array([-7, -2, 0, 0.5, 3, 7.0])
PAIR = {"a": "normal(0, 1)", "b": "normal(0, 2)"}


def law_of(model):
    problem = ts.Problem(model, ts.Final(f"{model.variables[0]} > 0"))
    return model_for(problem)[0].formulas.dynamics.law


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("laplace(1, 2)", stats.laplace(1, 2)),
        ("lognormal(mean=5, cv=0.3)", stats.lognorm(np.log(1.09) ** 0.5, scale=5 / 1.09**0.5)),
        ("gamma(mean=6, sd=3)", stats.gamma(4, scale=1.5)),
        ("weibull(scale=2, shape=3)", stats.weibull_min(3, scale=2)),
        ("truncated(normal(1, 0.5), 0, inf)", stats.truncnorm(-2, np.inf, 1, 0.5)),
        ("truncated(normal(0, 1), 9, 11)", stats.truncnorm(9, 11)),
        ("truncated(exponential(2), -inf, 6)", stats.truncexpon(3, scale=2)),
    ],
)
def test_quantiles(text, law):
    expected = np.where(
        NORMALS < 0, law.ppf(stats.norm.cdf(NORMALS)), law.isf(stats.norm.sf(NORMALS))
    )
    found = law_of(ts.SDE(parameters={"mean": text}))(NORMALS[:, None])[:, 0]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize(
    ("parameters", "more", "words"),
    [
        ({"a": "truncated(uniform(0, 1), 2, 3)"}, {}, "nothing between"),
        ({"a": "lognormal(1, sd=2)"}, {}, "mean=…, cv=…"),
        ({"a": "lognormal(mean=-1, cv=2)"}, {}, "above 0"),
        ({"e[i]": "normal(0, 1)"}, {}, "index|indices|unknown"),
        (PAIR, {"correlation": {"a": {"c": 0.5}}}, "no random parameter"),
        (PAIR, {"correlation": {"a": {"b": 1.5}}}, "-1 to 1"),
        (PAIR, {"correlation": {"a": {"b": 0.5}, "b": {"a": 0.4}}}, "differ"),
        (PAIR | {"c": "beta(1, 2)"}, {"correlation": {"a.b": 0.9, "a.c": 0.9}}, "cannot hold"),
    ],
)
def test_refusals(parameters, more, words):
    with pytest.raises(ts.InputError, match=words):
        ts.SDE(parameters=parameters, **more)


def test_correlated_parameters_are_steered_saved_and_set(folder):
    model = ts.SDE(parameters=PAIR | {"r": 0.1}, correlation={"a": {"b": "r"}})
    problem = ts.Problem(model, ts.Final("a + b > 16"))
    result = ts.estimate(problem, seed=1, set={"r": 0.75}, out="a.nc")
    assert result.reliable and not result.warnings
    assert_meets(ts.open_result("a.nc"), stats.norm.sf(16 / 8**0.5), 0.05)
    other = ts.Problem(ts.SDE(parameters=PAIR | {"r": 0.75}), problem.event)
    with pytest.raises(ts.InputError, match="correlation"):
        ts.estimate(other, out="a.nc", resume=True)


def test_indexed_parameters_and_observables(folder):
    parameters = {"e[i]": "normal(0, w[i])", "w[i]": "i", "N": 3}
    more = {"indices": {"i": "1..N", "j": "1..N"}, "correlation": {"e[i]": {"e[j]": 0.5}}}
    event, observe = ts.Final("sum(e[i], i) > 25"), {"part": "e[i]/sum(e[j], j)"}
    problem = ts.Problem(ts.SDE(parameters=parameters, **more), event, observe=observe)
    ts.estimate(problem, seed=1, out="a.nc")
    assert_meets(result := ts.open_result("a.nc"), stats.norm.sf(5), 0.05)
    for i in (1, 2, 3):
        found = result.observables[f"part[{i}]"]
        assert abs(found.conditional_mean - i * (6 + i) / 50) < 4 * found.conditional_std_error
    assert result.paths(2)["e"].i.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("left", ["V/2*dx", "(V - 2)/(V/2)*V/2 dx"])
def test_a_quotient_on_the_left(left):
    model = ts.SDE(f"{left} = 6*dt", {"x": 0}, {"V": 4})
    assert ts.simulate(model, 1, [1], seed=1)["x"].item() == pytest.approx(3)


def test_a_matrix_of_correlations_that_changes():
    text = "dx[i] = dW[i]; dW[i]*dW[j] = where(i == j, 1, t/2)*dt"
    model = ts.SDE(text, {"x": 0}, indices={"i": "1..2", "j": "1..2"})
    ends = ts.simulate(model, 4000, [1], seed=1)["x"].values[:, 0]
    assert abs(ends.prod(axis=1).mean() - 0.25) < 4 * 1.03 / 4000**0.5


def test_a_drift_takes_its_limit_at_the_first_time():
    model = ts.SDE("dx = t*exp(-t)*(1/t - 1)*dt", {"x": 0})
    assert ts.simulate(model, 1, [1], seed=1)["x"].item() == pytest.approx(np.exp(-1), rel=1e-4)
