"""Correlations, walls, laws and slips as they are written; and what older files keep meaning."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailsplit as ts
from scripts.proving_ground import loaded
from tailsplit._problem.settings import Settings
from tailsplit._problem.slips import slips_in
from tests.formula.test_properties import seeded
from tests.helpers import ROOT

PAIR, TWO = "dx = dW1; dy = dW2; ", {"x": 0, "y": 0}
RING = {"indices": {"i": "1..3", "j": "1..3"}}


def covariance(sde):
    paths = ts.simulate(sde, 20_000, [1], seed=1)
    return np.cov(np.hstack([each.values.reshape(20_000, -1) for each in paths.values()]).T)


@pytest.mark.parametrize(
    ("equations", "rho"),
    [
        (PAIR + "dW1*dW2 = r*dt", 0.6),
        (PAIR + "dW_2 dW_1 = -r dt", -0.6),
        (PAIR + "dW1·dW2 = dt", 1),
        (PAIR + "dW1*dW2 = 0", 0),
        (PAIR + "dW1*dW2 = t*dt", 0.5),
        ("dx = 1∘dW1; dy = dB; dB*dW1 = r*dt", 0.6),
        ("dx/dt = xi_1; dy/dt = xi_2; xi_1*xi_2 = r", 0.6),
    ],
)
@pytest.mark.filterwarnings("ignore:The parameter")
def test_a_pair_of_noises(equations, rho):
    found = covariance(ts.SDE(equations, TWO, {"r": 0.6}))
    assert np.allclose(found, [[1, rho], [rho, 1]], atol=0.04)


def test_a_matrix_of_noises():
    matrix = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    sde = ts.SDE("dx[i] = dW[i]; dW[i]*dW[j] = C[i,j]*dt", {"x": 0}, {"C": matrix}, **RING)
    assert np.allclose(covariance(sde), matrix, atol=0.04)
    even = ts.SDE("dx[i] = dW[i]; dW[i]*dW[j] = 0.3*dt", {"x": 0}, **RING)
    assert np.allclose(covariance(even), 0.3 + 0.7 * np.eye(3), atol=0.04)


def test_stratonovichs_correction_knows_the_correlation():
    sde = ts.SDE("dx = y*dW1; dy = dW2; dW1*dW2 = 0.6*dt", TWO, calculus="stratonovich")
    assert abs(ts.simulate(sde, 20_000, [1], seed=1).x.mean() - 0.3) < 4 * 0.005


def matrix(rows):
    return ts.SDE("dx[i] = dW[i]; dW[i]*dW[j] = C[i,j]*dt", {"x": 0}, {"C": rows}, **RING)


def run(equations, start, event="x > 3", end=1, kind=ts.Final, **more):
    return ts.estimate(ts.Problem(ts.SDE(equations, start, **more), kind(event), end))


X = {"x": 0}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ts.SDE(PAIR + "dW1*dW2 = 1.2*dt", TWO), "1.2, outside -1 to 1"),
        (lambda: ts.SDE(PAIR + "dW1*dW2 = 0.5", TWO), r"dW1\*dW2 = rho\*dt"),
        (lambda: ts.SDE(PAIR + "dW1*dW3 = 0.5*dt", TWO), "dW3.* not a noise of any equation"),
        (lambda: matrix([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "negative eigenvalue"),
        (lambda: matrix([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]), "symmetric"),
        (lambda: matrix(np.eye(3) * 0.04), "1 on its diagonal"),
        (
            lambda: ts.SDE("dx = dW", {"x": -1}, reflect="x > 0"),
            "-1, which is beyond its wall at 0",
        ),
        (
            lambda: ts.SDE("dx = dW", {"x": "normal(1, 1)"}, reflect="x > 0"),
            "law that reaches beyond",
        ),
        (lambda: ts.SDE(PAIR, TWO, reflect="x + y >= 0"), "single variables"),
        (lambda: ts.SDE(PAIR, TWO, reflect="x >= 0 or y >= 0"), "single variables"),
        (lambda: ts.SDE("dx = dW", X, reflect="x >= -t"), "fixed number"),
        (lambda: ts.SDE("dx = dW", X, reflect=["x >= 0", "x <= 0"]), "no room"),
        (lambda: ts.SDE("dx = dW", {"x": "gamma(0, 1)"}), r"gamma\(0, 1\) needs shape > 0"),
        (lambda: ts.SDE(parameters={"a": "beta(1, -1)"}), "needs b > 0"),
        (lambda: ts.SDE(parameters={"a": "lognormal(1000, 50)"}), "of the logarithm"),
        (lambda: ts.SDE(parameters={"a": "student(3, 1)"}), r"student\(df\), with one argument"),
        (lambda: ts.SDE(parameters={"a": "weibul(3, 1)"}), 'did you mean "weibull"'),
        (lambda: ts.SDE(parameters={"a": "logistic(3, 1)"}), "unknown law.*known: beta"),
        (lambda: ts.SDE("dx = lognormal(0, 1)*dt", X), "only a whole start or parameter"),
        (lambda: ts.SDE("dx = lognorm2d(x)*dt", X), 'unknown function "lognorm2d"$'),
        (lambda: ts.SDE("dx = dL", X), "Lévy noise .* Simulator"),
        (lambda: ts.SDE("dx = dB^H", X, {"H": 0.7}), "fractional noise .* Simulator"),
        (lambda: ts.SDE("dx = -x(t - 1)*dt", X), "delays .* Simulator"),
        (lambda: ts.SDE("dx = dW; if x > 1: x = 0", X), "resets .* Simulator"),
        (lambda: ts.SDE("dx = dW; x = where(x > 1, 0, x)", X), "resets .* Simulator"),
        (lambda: ts.SDE("dx = dW; x = min(x, 2)", X), 'reflect = "x <= 2"'),
        (lambda: ts.SDE("dx = dW; low = min(x, low)", X), r"low = running_min\(x\)"),
        (lambda: ts.SDE("dx = dW; area = area + x*dt", X), r"integral\(…\)"),
        (lambda: run("dx = dW", X, "integral(x*dt) > 1"), "no dt"),
        (lambda: run("dx = dW", {"x": "running_max(1)"}), "follows a path"),
        (lambda: run("dx = dW", X, end=math.inf), "goes with reach"),
        (lambda: run("dx = dW", X, "x > T", math.inf, ts.Reach), "has none"),
        (lambda: run("", {}, "a > t", None, parameters={"a": "student(1)"}), "has no time"),
        (lambda: run("dx = dW", "stationary"), "no drift pulls them back"),
        (lambda: run("dx = tanh(x)*dt + dW", "stationary"), "wander off"),
        (lambda: run("dx = -x*dt + x*dW", "stationary"), "gather at"),
        (lambda: run("dx = tanh(y)*dt; dy = -y*dt + dW", "stationary"), "not seen to forget"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ts.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "file", sorted((ROOT / "reference/problems/slips").glob("*.toml")), ids=str
)
def test_slips(file):
    kind, word = re.search(r'a (warning|message) with "(\w+)"', file.read_text()).groups()
    if kind == "warning":
        assert word in " ".join(ts.estimate(ts.load(file), seed=1).warnings)
    else:
        with pytest.raises(ts.InputError, match=word):
            ts.load(file)


def test_what_is_no_slip():
    sde = ts.SDE(
        "dH = min(t, tau)*dt + dW_H",
        {"H": 1},
        {"tau": "uniform(0, 1)", "low": 0, "b": 1},
        reflect="H > low",
    )
    assert slips_in(ts.Problem(sde, ts.Final("H > 3"), 1), Settings(score="H - b*t")) == ()


OLD_FILE = """
[model]
equations = '''
FUNCTION(u) = u/2
SUB = NUMBER(1 + VARIABLE) + LIST[1]
dVARIABLE = (FUNCTION(SUB) - 3*VARIABLE(t) + RANDOM)*dt + dW
dy[INDEX] = SPAN(2*VARIABLE)*dt + NUMBER*dW[INDEX]
'''
start = { VARIABLE = "NUMBER", y = "NUMBER(1 + INDEX)*max(OTHER, 2)" }
indices = { INDEX = "1..2" }
[parameters]
NUMBER = 0.5
SPAN = 2
OTHER = "NUMBER(2 + 1)"
LIST = [0.1, 0.2]
RANDOM = "normal(0, NUMBER)"
[time]
end = "SPAN"
step = 0.5
[event]
reach = "~(FUNCTION(VARIABLE) + SPAN(1 + y[2]) <= 20)"
[observe]
it = "SUB"
"""
ROLES = ("FUNCTION", "SUB", "NUMBER", "VARIABLE", "LIST", "RANDOM", "SPAN", "INDEX", "OTHER")
NEW_WORDS = [
    "integral",
    "running_max",
    "running_min",
    "stationary",
    "inf",
    "infinity",
    "always",
    "reflect",
    "lognormal",
    "exponential",
    "gamma",
    "weibull",
    "gumbel",
    "pareto",
    "student",
    "beta",
    "poisson",
    "N",
    "J",
    "H",
]


def meaning(names):
    text = re.sub("|".join(ROLES), lambda found: names[ROLES.index(found[0])], OLD_FILE)
    result = ts.estimate(loaded(text), score="timed", replicas=20, runs=2, seed=1, workers=1)
    return result.estimates.tolist(), result.observables["it"].conditional_mean


@pytest.mark.slow
@seeded
@given(st.permutations(NEW_WORDS))
def test_own_names_hide_new_meanings(names):
    assert meaning(names) == meaning([f"own{index}" for index in range(len(ROLES))])


def test_that_file_gives_what_it_gave_in_format_2():
    estimates, observed = meaning(NEW_WORDS)
    assert [*estimates, observed] == pytest.approx(
        [0.036948017816623026, 0.055736693909636544, 0.4344173062912548], rel=1e-6
    )


def test_a_problem_with_no_time_needs_no_model(folder):
    Path("p.toml").write_text('[parameters]\na = 1\n[event]\nfinal = "a > 0"')
    with pytest.raises(ts.InputError, match=r"\[model\] is missing"):
        ts.load("p.toml")
