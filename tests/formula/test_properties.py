"""Seeded property-based tests of formulas and files."""

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import tailsplit as ts
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import ONE, parameter, variable
from tailsplit._formula.text.parse import parse_formula
from tailsplit._formula.tune import tuned
from tailsplit._native.scan import Scan
from tests.helpers import OU_FILE

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
NAMES = {"x": variable("x"), "y": variable("y"), "k": parameter("k")}
UNARY = ["sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs", "sign", "floor"]
IN_NUMPY = {name: getattr(np, name) for name in [*UNARY, "where"]} | {
    "min": np.minimum,
    "max": np.maximum,
}
POINTS = np.random.default_rng(1).normal(0, 2, (2, 64))


def grown(inner):
    def shaped(pattern, *parts):
        return st.tuples(*parts).map(lambda chosen: pattern.format(*chosen))

    return st.one_of(
        shaped("{} {} {}", inner, st.sampled_from("+-*/"), inner),
        shaped("({})^{}", inner, st.sampled_from(["2", "3", "-1", "k", "y"])),
        shaped("-{}", inner),
        shaped("({})", inner),
        shaped("{}({})", st.sampled_from(UNARY), inner),
        shaped("{}({}, {})", st.sampled_from(["min", "max"]), inner, inner),
        shaped("where({} {} {}, {}, {})", inner, st.sampled_from(["<", ">="]), *[inner] * 3),
    )


formulas = st.recursive(st.sampled_from(["x", "y", "x", "k", "2.0", "0.3"]), grown, max_leaves=12)


def in_numpy(text, x, y):
    """Python's own reading of a formula that this file made."""
    with np.errstate(all="ignore"):
        return (
            eval(text.replace("^", "**"), IN_NUMPY | {"x": x, "y": y, "k": np.float64(1.7)}) + 0 * x
        )


def parsed(text):
    try:
        return parse_formula(text, NAMES)
    except ts.InputError as error:
        assert "undefined" in str(error) or "divides by zero" in str(error)
        assume(False)


def well_conditioned(text, nudge, tolerance):
    """Where a rounding error cannot change the value by much."""
    value = in_numpy(text, *POINTS)
    moves = [
        POINTS * (1 + nudge * np.array(way)[:, None]) for way in ([1, 0.3], [-0.6, -1], [0.4, -1])
    ]
    near = [np.isclose(in_numpy(text, *each), value, tolerance, tolerance, True) for each in moves]
    return value, np.all(near, axis=0)


@settings(seeded, max_examples=150)
@given(formulas)
def test_kernel_computes_what_numpy_does(text):
    formula = parsed(text)
    expected, fair = well_conditioned(text, 1e-12, 1e-9)
    found = Scan({}, [NAMES["x"], NAMES["y"]], [formula, *tuned([formula])], {NAMES["k"]: 1.7}).map(
        POINTS
    )
    np.testing.assert_allclose(found[0, fair], expected[fair], 1e-9, 1e-9)
    finite = fair & (np.abs(expected) < 1e12)
    np.testing.assert_allclose(found[1, finite], expected[finite], 1e-9, 1e-9)


@settings(seeded, max_examples=200)
@given(formulas)
def test_derivatives_match_differences(text):
    slope = pull_back([parsed(text)], [ONE], [NAMES["x"]])
    (x, y), (value, fair) = POINTS, well_conditioned(text, 1e-5, 1e-3)
    found = evaluate(slope, dict(zip(NAMES.values(), (x, y, 1.7), strict=True)))[0] + 0 * x
    with np.errstate(all="ignore"):
        expected = (in_numpy(text, x + 1e-7, y) - in_numpy(text, x - 1e-7, y)) / 2e-7
    fair &= np.isfinite(found) & (np.abs(value) < 1e3)
    np.testing.assert_allclose(found[fair], expected[fair], 1e-4, 1e-4)


@pytest.mark.parametrize(
    ("text", "x", "slope", "curvature"),
    [
        ("asinh(x)", 0, 1, 0),
        ("atan2(x, 2)", 0, 0.5, 0),
        ("atan2(2, x)", 0, -0.5, 0),
        ("expm1(x)", 50, np.exp(50), np.exp(50)),
        ("x^2 + where(x > 0, x^2.5, 0)", -1, -2, 2),
        ("where(x > 0, x*log(x), where(x < -1, sqrt(-1 - x), 3*x))", -0.5, 3, 0),
        ("x*where(x < 1, x, log(x - 1))", 0, 0, 2),
        ("where(x > 0, where(x < 1, x^2.5, 2*x^2.5 - 1), 0)", -1, 0, 0),
        ("x^2 + where(x > 0, x^2.5, 0) + where(x > 1, x^2.5, 0)", -1, -2, 2),
        ("where(x > 0, x^2.5, 0) + where(x > 1, x^2.5, 0)", 4, 40, 15),
        ("where(x > 0, x^2.5, 0) + where(x > 1, x^2.5, 0)", 0.25, 0.3125, 1.875),
        ("where(x > 0, log1p(x^1.5), x)", -2, 1, 0),
        ("where(x > 0, log1p(x), x)", -1, 1, 0),
        ("where(x > 30, x, log1p(exp(x)))", 800, 1, 0),
        ("where(log(x) > 1, log(x), x)", -1, 1, 0),
    ],
)
def test_derivatives_where_a_form_changes_or_a_branch_is_undefined(text, x, slope, curvature):
    first = pull_back([parsed(text)], [ONE], [NAMES["x"]])
    second = pull_back(first, [ONE], [NAMES["x"]])
    found = evaluate([*first, *second], {NAMES["x"]: np.float64(x)})
    np.testing.assert_allclose(found, [slope, curvature], 1e-12, 1e-12)


def gives_a_problem_or_a_clean_error(build):
    try:
        assert isinstance(build(), ts.Problem)
    except ts.InputError as error:
        assert 0 < len(str(error)) < 1000


PIECES = [
    *"xyt01.,+-*/^()<>=|;# \n[]\"'{}_²σ−",
    "dt",
    "dW",
    "dx",
    "1e999",
    "where",
    "sin",
    "nan",
    "T",
    "true",
    *["xi", "dB", "sum(", "i", "x[", "f(u)", "diff(", "∘", "&", "!", "np.", "/dt"],
    *(" or ", " and ", " not ", " if ", " else "),
]
noise = st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=10).map("".join))


@pytest.mark.slow
@settings(seeded, max_examples=1500)
@given(noise, st.integers(0, 4))
def test_arbitrary_text_in_a_problem(text, place):
    parts = ["dx = -x*dt + dW", "0", "1", "x > 1", "x"]
    parts[place] = text if place or len(text) % 2 else f"dx = {text}"
    gives_a_problem_or_a_clean_error(
        lambda: ts.Problem(
            ts.SDE(parts[0], {"x": parts[1]}, indices={"i": "1..2"}),
            ts.Final(parts[3]),
            parts[2],
            0.5,
            observe={"o": parts[4]},
        )
    )


@pytest.mark.slow
@settings(seeded, max_examples=1500)
@given(
    st.one_of(noise.map(lambda text: text.encode()), st.binary(max_size=6)),
    st.integers(0, len(OU_FILE)),
    st.integers(0, 12),
)
def test_arbitrary_bytes_in_a_file(tmp_path, inserted, place, removed):
    path, clean = tmp_path / "p.toml", OU_FILE.encode()
    path.write_bytes(clean[:place] + inserted + clean[place + removed :])
    gives_a_problem_or_a_clean_error(lambda: ts.load(path))


@settings(seeded, max_examples=400)
@given(
    st.sampled_from([line for line in OU_FILE.splitlines() if "=" in line]),
    st.sampled_from(
        [
            "true",
            "[]",
            "[1]",
            "{}",
            "{a=[]}",
            "{x={}}",
            "1979-05-27",
            "''",
            "-1",
            "inf",
            "9" * 400,
            "['dx = dW']",
        ]
    ),
)
def test_values_of_the_wrong_type(tmp_path, line, value):
    path = tmp_path / "p.toml"
    path.write_text(OU_FILE.replace(line, f"{line.partition('=')[0]}= {value}"))
    gives_a_problem_or_a_clean_error(lambda: ts.load(path))
