"""The functions that a formula may call. Most are written in terms of the few that kernels have."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._formula.evaluate import UNARY
from tailsplit._formula.expr import (
    OF_THE_PAST,
    ZERO,
    Expr,
    clamped,
    extreme,
    lift,
    node,
    series,
    total,
    where,
)

Build = Callable[..., Expr]
_FEW_ROWS = 8  # of a table, up to which a sum of ramps is the faster


def _asin(x: Expr) -> Expr:
    return node("atan", node("div", x, node("sqrt", (1 - x) * (1 + x))))


def _atan2(y: Expr, x: Expr) -> Expr:
    flat = node("atan", node("div", y, x)) + where(x < 0, where(y < 0, -math.pi, math.pi), 0)
    steep = node("sign", y) * (math.pi / 2) - node("atan", node("div", x, y))
    return where(node("abs", x) > node("abs", y), flat, where(node("eq", y, 0), 0, steep))


def _log1p(x: Expr) -> Expr:
    """The second term makes up for what 1 + x has lost to rounding."""
    whole = node("add", 1, x)
    return node("log", whole) + where(node("abs", x) < 0.5, (x - (whole - 1)) / whole, 0)


def _expm1(x: Expr) -> Expr:
    half = node("tanh", x / 2)
    return where(node("abs", x) < 1, 2 * half / (1 - half), node("exp", x) - 1)


def _heaviside(x: Expr, middle: Expr | float = 0.5) -> Expr:
    return where(x > 0, 1, where(x < 0, 0, middle + node("mul", x, 0)))


def _lgamma(x: Expr) -> Expr:
    """Stirling's series at x + 12, for x above 0."""
    far = x + 12
    small = 1 / (far * far)
    series_ = (
        1 / 12 - small * (1 / 360 - small * (1 / 1260 - small * (1 / 1680 - small / 1188)))
    ) / far
    rising = math.prod((x + float(each) for each in range(1, 12)), start=x)
    stirling = (far - 0.5) * node("log", far) - far + (math.log(2 * math.pi) / 2 + series_)
    return stirling - node("log", rising)


def _factorial(x: Expr) -> Expr:
    value = node("exp", _lgamma(x + 1))
    return where(node("eq", node("floor", x), x), node("floor", value + 0.5), value)


def _log(base: float) -> Build:
    return lambda x: node("log", x) / math.log(base)


# With the fewest and the most arguments. A user's own name hides any of these but the CLASSIC.
FUNCTIONS: dict[str, tuple[Build, int, float]] = {
    **{name: (partial(node, name), 1, 1) for name in UNARY},
    **{name: (partial(extreme, name), 2, math.inf) for name in ("min", "max")},
    "pow": (partial(node, "pow"), 2, 2),
    "mod": (lambda a, b: a - b * node("floor", a / b), 2, 2),
    "clip": (clamped, 3, 3),
    "asin": (_asin, 1, 1),
    "acos": (lambda x: math.pi / 2 - _asin(x), 1, 1),
    "atan2": (_atan2, 2, 2),
    "acosh": (lambda x: node("log", x + node("sqrt", x * x - 1)), 1, 1),
    "atanh": (lambda x: (_log1p(x) - _log1p(-x)) / 2, 1, 1),
    "log10": (_log(10), 1, 1),
    "log2": (_log(2), 1, 1),
    "log1p": (_log1p, 1, 1),
    "expm1": (_expm1, 1, 1),
    "hypot": (lambda *args: node("sqrt", total([x * x for x in args])), 2, math.inf),
    "ceil": (lambda x: -node("floor", -x), 1, 1),
    "heaviside": (_heaviside, 1, 2),
    "lgamma": (_lgamma, 1, 1),
    "factorial": (_factorial, 1, 1),
}
ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "ln": "log",
    "power": "pow",
    "maximum": "max",
    "minimum": "min",
    "fabs": "abs",
    "sgn": "sign",
    "Heaviside": "heaviside",
}
OVER_AN_INDEX = ("sum", "mean", "max", "min")
CLASSIC = frozenset({*UNARY, "ln", "arctan", "min", "max", "where"}) - {"erfc", "asinh"}
KNOWN = frozenset({*FUNCTIONS, *ALIASES, *OVER_AN_INDEX, *OF_THE_PAST, "where", "diff", "interp"})


def called(name: str, args: list[Expr]) -> Expr:
    build, fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        count = ("one argument", "two arguments", "three arguments")[fewest - 1]
        count = "two or more arguments" if most == math.inf else count
        raise InputError(
            f"{name} takes {count}" + (" (is that a decimal comma?)" if len(args) > most else "")
        )
    return build(*args)


def interpolated(x: Expr, points: np.ndarray, values: np.ndarray) -> Expr:
    if points.ndim != 1 or points.shape != values.shape or not (np.diff(points) > 0).all():
        raise InputError(
            "interp(t, times, values) needs two lists of one length, with rising times"
        )
    ends = zip(points.tolist(), points[1:].tolist(), strict=False)
    ramps = [clamped(x, low, high) - low for low, high in ends]
    slopes = (np.diff(values) / np.diff(points)).tolist()
    return lift(values[0]) + total([a * b for a, b in zip(slopes, ramps, strict=True)])


def looked_up(x: Expr, points: np.ndarray, values: np.ndarray) -> Expr:
    """The same in a table of any length. Its row follows from x, or else from a bisection."""
    if len(points) <= _FEW_ROWS:
        return interpolated(x, points, values)
    gaps, (first, last) = np.diff(points), points[[0, -1]].tolist()
    x, row = clamped(x, first, last), ZERO
    if np.ptp(gaps) <= 1e-9 * gaps[0]:
        row = node("floor", node("clip", (x - first) * float(1 / gaps.mean()), 0, len(gaps) - 1))
    else:
        halvings = (len(gaps) - 1).bit_length()
        begins = series(np.append(points[:-1], np.full(2**halvings - len(gaps), np.inf)))
        for power in reversed(range(halvings)):
            row = where(x >= node("entry", begins, row + 2**power), row + 2**power, row)
    begin, value, slope = (
        node("entry", series(each), row) for each in (points, values, np.diff(values) / gaps)
    )
    return value + slope * (x - begin)
