"""The vector versions of the functions, against NumPy."""

import math

import numpy as np
import pytest

from tailsplit._formula.evaluate import OPERATIONS, UNARY
from tailsplit._formula.expr import node, variable
from tailsplit._native.scan import Scan

X, Y = variable("x"), variable("y")
SPECIAL = [
    0,
    0.5,
    1,
    2,
    3,
    5e-324,
    2.2e-308,
    1.79e308,
    709.78,
    709.79,
    745.1,
    745.2,
    np.inf,
    np.nan,
]


def whole_range(count):
    rng = np.random.default_rng(1)
    parts = [
        rng.integers(2**63, size=count).view(float),  # every exponent
        *(rng.uniform(0, top, count) for top in (2, 40, 760, 2e6)),
        np.arange(count) * np.pi / 2,
        1 + rng.normal(0, 1e-6, count),
        SPECIAL,
    ]
    return np.concatenate([*parts, *(-np.array(part) for part in parts)])


def assert_close(formula, expected, columns, ulps):
    found = Scan({}, [X, Y][: len(columns)], [formula], {}).map(np.array(columns))[0]
    np.testing.assert_allclose(found, expected, rtol=ulps * 2.0**-52, atol=1e-323)


@pytest.mark.parametrize("name", UNARY)
def test_function(name):
    x = whole_range(50_000)
    with np.errstate(all="ignore"):
        exact = np.vectorize(math.erfc) if name == "erfc" else UNARY[name]  # SciPy's loses digits
        assert_close(node(name, X), exact(x), [x], ulps=4)


@pytest.mark.parametrize("name", ["pow", "min", "max", "div"])
def test_function_of_two(name):
    x, y = (each.ravel() for each in np.meshgrid(whole_range(40), whole_range(40)))
    with np.errstate(all="ignore"):  # pow is exp(y·log x), which multiplies the error by up to 64
        assert_close(node(name, X, Y), OPERATIONS[name](x, y), [x, y], ulps=128 * (name == "pow"))


@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 7, -1, -2, 0.5, 1.5])
def test_constant_power(exponent):
    x = np.append(np.random.default_rng(1).normal(0, 50, 10_000), [0, np.inf, np.nan])
    with np.errstate(all="ignore"):
        assert_close(node("pow", X, exponent), x**exponent, [x], ulps=16)
