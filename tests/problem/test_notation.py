"""Models as people write them: each spelling means what its plain form does."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import tailsplit as ts
from reference import exact
from tailsplit._dynamics.chain import STEP
from tailsplit._formula.evaluate import evaluate
from tailsplit._models.building import model_for
from tests.formula.test_properties import formulas, seeded
from tests.helpers import OU_FILE, assert_meets, example, ou

SD = exact.ou_sd(2, 0.02)


def step_of(problem):
    """One step and the event, at some states with some noise."""
    chain, rng = model_for(problem)[0].formulas, np.random.default_rng(1)
    leaves = [*chain.state, *chain.normals]
    known = chain.values | dict(zip(leaves, rng.normal(0.3, 1, (len(leaves), 50)), strict=True))
    found = evaluate([*chain.fast_update, chain.phi > chain.goal.level], known | {STEP: 3.0})
    return np.array(np.broadcast_arrays(*found), float)


def written(equations, event="x > 0", start=None, parameters=None, **more):
    model = ts.SDE(equations, start or {"x": 0, "y": 0}, parameters or {"k": 1.7}, **more)
    return ts.Problem(model, ts.Final(event), end=1, step=0.1)


def same(one, other):
    np.testing.assert_allclose(step_of(one), step_of(other), 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("2x", "2*x"),
        ("2 k x", "2*k*x"),
        ("0.5(1 - x)", "0.5*(1 - x)"),
        ("(1 - x)(1 + x)", "1 - x^2"),
        ("x(1 - x)^2", "x*(1 - x)^2"),
        ("-k x^2 y + 2|y|sin(x)", "-k*x^2*y + 2*abs(y)*sin(x)"),
        ("x²y + 2√(k)", "x^2*y + 2*sqrt(k)"),
        ("(x > 0)*k", "where(x > 0, k, 0)"),
        ("k if x > 0 else y if y < 0 else 2", "where(x > 0, k, where(y < 0, y, 2))"),
        ("where(x > 0 and not y > 0, 1, 2)", "where(x > 0, where(y > 0, 2, 1), 2)"),
        ("(x > 1) | (y > 1) | (x < -1)", "where(max(abs(x), y) > 1, 1, 0)"),
        ("heaviside(x)", "where(x > 0, 1, 0)"),
        ("diff(x^3*y, x) + diff(k^2*x, k)", "3*x^2*y + 2*k*x"),
        ("np.exp(x) + math.pi + np.e", "exp(x) + pi + exp(1)"),
    ],
)
def test_formulas(spelt, plain):
    same(*(written(f"dx = ({each})*dt + dW; dy = dt") for each in (spelt, plain)))


@pytest.mark.parametrize(
    "call",
    [
        "pow(abs(x),y)",
        "mod(x,y)",
        "clip(x,-0.5,0.5)",
        "arcsin(x/9)",
        "arccos(x/9)",
        "arctan2(x,y)",
        "arctan(x)",
        "log10(x*x)",
        "log2(x*x)",
        "log1p(x*x/1e12)",
        "expm1(x/1e12)",
        "expm1(x)",
        "hypot(x,y)",
        "ceil(x)",
        "arcsinh(x)",
        "arccosh(1+x*x)",
        "arctanh(x/9)",
        "maximum(x,y)",
    ],
)
def test_functions_are_numpys(call):
    problem = written("dx = dW; dy = dt", f"np.{call} > 0")
    x, y = points = np.random.default_rng(1).normal(0, 2, (2, 200))
    chain = model_for(problem)[0].formulas
    found = evaluate([chain.phi], dict(zip(chain.state, points, strict=True)))[0]
    np.testing.assert_allclose(found, eval(call, vars(np) | {"x": x, "y": y}), 1e-9)


SPELLINGS = [
    "dx/dt = {a} + ({b})*xi; dy/dt = x + xi_1",
    "x' = {a} + ({b}) ξ(t); y' = x + ξ_y",
    "dx = ({a}) dt + ({b}) dB_t; dy = x dt + dZ",
    "dx(t) = ({a})dt + ({b})dW_x(t); dy = x dt + dW_1(t)",
    "f(x, y) = {a}; g(u) = u; dx = f(x, g(y))*dt + ({b})*dW; dy = g(x)*dt + dW2",
    "dx = (({a}) if t >= 0 else 0)*dt + sum(({b})/2, i)*dW[1]; dy = x*dt + dW[2]",
]


@settings(seeded, max_examples=150)
@given(formulas, formulas, st.sampled_from(SPELLINGS))
def test_each_spelling_of_a_random_model_takes_the_same_step(a, b, spelling):
    try:
        plain = written(f"dx = ({a})*dt + ({b})*dW1; dy = x*dt + dW2")
    except ts.InputError:
        return
    same(written(spelling.format(a=a, b=b), indices={"i": "1..2"}), plain)


NEW_WORDS = [
    "xi",
    "ξ",
    "xi_1",
    "mod",
    "sum",
    "mean",
    "i",
    "B",
    "Z",
    "dB",
    "dZ",
    "dN",
    "diff",
    "interp",
    "pow",
    "clip",
    "and",
    "or",
    "not",
    "if",
    "else",
    "np",
    "e",
]


@settings(seeded, max_examples=300)
@given(st.permutations(NEW_WORDS).map(lambda words: words[:4]))
def test_a_users_own_names_hide_every_new_meaning(names):
    def model(x, y, k, f):
        equations = f"{f} = {k}*{y}^2; d{x} = -{x}*{f} dt + {k} dW; d{y} = {x}(t)*dt + |{f}|*dW2"
        return written(equations, f"max({x}, {k}*{y}) > {k}", {x: 0, y: 1}, {k: 0.7})

    if not {f"d{name}" for name in names[:2]} & set(names):
        same(model(*names), model("x", "y", "k", "f"))


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("x > 1 or y < -1", "max(x - 1, -1 - y) > 0"),
        ("x > 1 || y < -1", "max(x - 1, -1 - y) > 0"),
        ("x > 0 & y < 1", "min(x, 1 - y) > 0"),
        ("not (x > 0 and y < 1)", "min(x, 1 - y) <= 0"),
        ("0 < x < 1", "abs(x - 0.5) < 0.5"),
        ("floor(x) >= 1 or y > 9", "x >= 1"),
        ("not floor(x) >= 1", "x < 1"),
    ],
)
def test_events(spelt, plain):
    same(*(written("dx = dW; dy = dt", each) for each in (spelt, plain)))


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("x > 3 or y < -3000", 2 * norm.sf(3 / SD)),
        ("x > 2 and y < -2000", norm.sf(2 / SD) ** 2),
        ("3 < x < 3.1", norm.sf(3 / SD) - norm.sf(3.1 / SD)),
    ],
)
def test_the_units_of_the_parts_do_not_matter(event, truth):
    model = ts.SDE("dx = -x*dt + dW1; dy = -y*dt + 1000*dW2", {"x": 0, "y": 0})
    result = ts.estimate(ts.Problem(model, ts.Final(event), 2, 0.02), seed=1, step_check=False)
    assert result.reliable
    assert_meets(result, truth)


def test_stratonovich():
    ito = written("dx = (x/2 + cos(y)*y/2)*dt + x*dW1 + sin(y)*dW2; dy = y*dt/2 + y*dW2")
    same(written("dx = x ∘ dW1 + sin(y)∘dW2; dy = y∘dW2"), ito)
    same(written("dx = x*dW1 + sin(y)*dW2; dy = y*dW2", calculus="Stratonovich"), ito)
    model = ts.SDE.from_functions(
        lambda t, x: 0 * x, lambda t, x: x / 2, 1.0, calculus="stratonovich"
    )
    result = ts.estimate(ts.Problem(model, ts.Final(lambda x: x, above=50), 2), seed=1)
    assert_meets(result, norm.sf(math.log(50) / 0.5**0.5))


def test_functions_of_time_and_lists():
    lists = {"times": [0, 0.2, "k"], "values": [1, 3, 0], "k": 1.7}
    one = written(
        "f(t) = t^2; dx = (interp(t, times, values) + f(2t) + f)*dt; dy = dW", parameters=lists
    )
    same(one, written("dx = (3 - 2*(t - 0.2) + 5*t^2)*dt; dy = dW"))


def test_a_random_parameter():
    model = ts.SDE("dx = w*dt + 0.3*dW", {"x": 0}, {"v": "normal(0, s)", "w": "2 v", "s": 0.5})
    result = ts.estimate(ts.Problem(model, ts.Final("x > 5"), 1, 0.01), seed=1)
    assert result.sampler == "guided" and (result.paths(5)["v"] > 1.5).all()
    assert_meets(result, norm.sf(5 / 1.09**0.5))


def test_a_parameter_that_hides_the_end_time_and_bare_decimal_points(folder):
    text = (
        OU_FILE.replace("s*dW", "sqrt(2*T)*dW")
        .replace("s = 1", "T = .5")
        .replace("end = 2", "end = 2.")
    )
    (folder / "p.toml").write_text(text.replace("0.02", ".02"))
    same(ts.load("p.toml"), ou())
    same(ts.load("p.toml").set(T=2), ou().set(s=2))
    study = ts.rate_function(ts.load("p.toml"), [1, 2], runs=20, seed=1)
    assert [each._record.goal.clock.end for each in study] == [1, 2]


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("dx = 1/2x*dt", r"position 4.*\(1/2\)\*x or 1/\(2\*x\)"),
        ("dx = √2x*dt", r"\(√2\)\*x or √\(2\*x\)"),
        ("dx = -kx*dt", r"position 2.*k\*x for a product, or define the name kx"),
        ("dx = k(x)*dt", r'k\*\(x\) for a product, or define "k\(u\)'),
        ("dx = -x(t - 1)*dt", "delays are not supported"),
        ("dx = dW + dN/2", "dN ~ poisson"),
        ("dx/dt = xi^2", "power of a differential"),
        ("dx/dt = x + dW", 'belongs in an equation "dx = …"'),
        ("dx = xi*dt", 'belongs in an equation "dx/dt = …"'),
        ("x'' = -x", "second derivative"),
        ("f(u) = f(u - 1); dx = f(x)*dt", "uses itself"),
        ("f(u) = u; dx = f(x, x)*dt", r"takes the arguments \(u\)"),
        ("dx[i] = x[i+1]*dt", r"x\[4\] is outside the range"),
        ("dx[i] = x*dt", "needs a subscript"),
        ("dx[i] = x[i/2]*dt", "whole number"),
        ("dx = i*dt", 'index "i" has no value'),
        ("dx[i] = x[0]*dt; x[0] = x[4]; x[4] = x[0]", "uses itself"),
        ("dx = " + "sum(" * 5 + "x" + ", i)" * 5 + "*dt", "limit of 4"),
        (
            "f0(u) = u;"
            + "".join(f"f{n + 1}(u) = f{n}(u) + f{n}(2u);" for n in range(60))
            + "dx = f60(x)*dt",
            "limit of 2,000,000",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_refused(equations, message):
    with pytest.raises(ts.InputError, match=message):
        written(equations, start={"x": 0}, indices={"i": "1..3"})


def test_sizes_are_refused_before_any_work():
    with pytest.raises(ts.InputError, match="limit of 50,000"):
        example("ring100").set(N=1e9)
    with pytest.raises(ts.InputError, match="limit of 2,000,000"):
        written(
            "dx[i] = sum(x[i]*x[j], j)*dt",
            "x[1] > 0",
            {"x": 0},
            indices=dict.fromkeys("ij", "1..5000"),
        )


@pytest.mark.parametrize("letter", ["nu", "theta", "beta"])
def test_latex_in_double_quotes(folder, letter):
    text = OU_FILE.replace("-x*dt", f"-\\{letter}*x*dt").replace(
        "s = 1", f"s = 1\nu = 3\n{letter} = 1"
    )
    (folder / "p.toml").write_text(text)
    with pytest.raises(ts.InputError, match=f"backslash.*write {letter}"):
        ts.load("p.toml")


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (written("dx = sqrt(2*T)*dW; dy = dt"), "T in the equations is the end time"),
        (written("dx = sqrt(dt)*dW; dy = dt"), "dW holds the factor"),
        (written("dx/dt = (1 + x)*xi; dy = dt"), "Itô's sense"),
        (written("dx = dW; dy = dt").set(k=2), "Setting k has no effect"),
        (ou(max_steps=10), "max_steps has no effect"),
        (
            ou(ts.Reach("x > 0.5", before="t > 0.01"), end=None, step=0.1),
            "first hold at the same step",
        ),
    ],
)
def test_warnings(problem, words):
    warnings = ts.estimate(problem, seed=1, runs=30).warnings
    [warning] = [each for each in warnings if not each.startswith("The parameter")]
    assert words in warning


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("k*dx/dt = 1 - x + xi", "dx = (1 - x)/k*dt + dW/k"),
        ("k dx = -x*dt + dW", "dx = -x/k*dt + dW/k"),
        ("dx/x = k*dt + dW", "dx = k*x*dt + x*dW"),
    ],
)
def test_factors_on_the_left(spelt, plain):
    same(*(written(f"{each}; dy = dt") for each in (spelt, plain)))


@pytest.mark.parametrize(("noise", "warned"), [("dW", True), ("dW[i]", False), ("i*dW", False)])
def test_entries_that_share_one_noise(noise, warned):
    model = ts.SDE(f"dx[i] = {noise}", {"x": 0}, indices={"i": "1..3"})
    result = ts.estimate(ts.Problem(model, ts.Final("x[1] > 1"), end=1, step=0.5), runs=4, seed=1)
    assert ("the same noise" in " ".join(result.warnings)) == warned
