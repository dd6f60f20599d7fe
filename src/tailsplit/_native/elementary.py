"""Elementary functions on vectors of doubles, since calls to libm would go lane by lane.

Each reduces its argument and sums a series. Rare hard arguments go to libm, and a lane's
result never depends on what the other lanes hold.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from tailsplit._native.ir import Function, Vector

_ROUND = 1.5 * 2.0**52  # adding this rounds to an integer and leaves it in the low bits
_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")
_LN2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068001")
_LARGEST_ANGLE = 2.0**20


def _pieces(value: Fraction, count: int) -> list[float]:
    """Doubles that add up to `value`; all but the last have exact products with small integers."""
    pieces = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(value)
        pieces.append(math.ldexp(math.floor(mantissa * 2**31), exponent - 31))
        value -= Fraction(pieces[-1])
    return [*pieces, float(value)]


def _remainder(x: Vector, multiple: Vector, period: Fraction, pieces: int) -> Vector:
    for piece in _pieces(period, pieces):
        x = multiple.fma(-piece, x)
    return x


def _series(x: Vector, coefficients: list[float]) -> Vector:
    """Even and odd terms apart, which halves the chain of dependent operations."""
    square = x * x
    return square.polynomial(coefficients[1::2]).fma(x, square.polynomial(coefficients[::2]))


def _libm(name: str, *args: Vector) -> Vector:
    """Call the C library for each lane, from a function of its own to keep hot loops small."""
    module, kind = args[0].function.module, args[0].kind
    wrapper = f"@each_{name}"
    if wrapper not in module.parts:
        module.parts[name] = f"declare double @{name}({', '.join(['double'] * len(args))})"
        names = [f"%a{index}" for index in range(len(args))]
        signature = ", ".join(f"{kind} {each}" for each in names)
        f = Function(module, wrapper, f"internal {kind} {wrapper}({signature}) noinline")
        result = "poison"
        for lane in range(module.lanes):
            scalars = [f"double {f.let(f'extractelement {kind} {n}, i32 {lane}')}" for n in names]
            value = f.let(f"call double @{name}({', '.join(scalars)})")
            result = f.let(f"insertelement {kind} {result}, double {value}, i32 {lane}")
        f.close(f"{kind} {result}")
    return args[0].function.value("double", f"call {kind} {wrapper}({', '.join(map(str, args))})")


def _unless(hard: Vector, fast: Vector, name: str, *args: Vector) -> Vector:
    """`fast`, except in the `hard` lanes, which libm computes."""
    f = fast.function
    any_hard = f.let(f"icmp ne i64 {hard.mask()}, 0")
    before, slow, after = f.block, f.fresh("slow"), f.fresh("join")
    weights = '!prof !{!"branch_weights", i32 1, i32 100000}'
    f.do(f"br i1 {any_hard}, label %{slow}, label %{after}, {weights}")
    f.label(slow)
    mended = hard.choose(_libm(name, *args), fast)
    f.do(f"br label %{after}")
    f.label(after)
    return f.value("double", f"phi {fast.kind} [{fast.name}, %{before}], [{mended.name}, %{slow}]")


def _power_of_two(rounded: Vector) -> Vector:
    return ((rounded.bits("i64") + 1023) << 52).bits("double")


def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """k and m such that exp(x) = 2^k (1 + m)."""
    k = x.fma(1 / math.log(2), _ROUND) - _ROUND
    r = _remainder(x, k, _LN2, 2)
    return k, (r * r).fma(_series(r, [1 / math.factorial(n) for n in range(2, 14)]), r)


def _bounded(x: Vector, limit: float) -> Vector:
    """Clip to ±limit, and keep NaN."""
    x = x.test("ogt", limit).choose(x.like(limit), x)
    return x.test("olt", -limit).choose(x.like(-limit), x)


def exp(x: Vector) -> Vector:
    k, m = _exp_parts(_bounded(x, 750.0))
    half = k.fma(0.5, _ROUND)  # two factors, so that overflow and underflow come out right
    return (m + 1.0) * _power_of_two(half) * _power_of_two(k - (half - _ROUND) + _ROUND)


def tanh(x: Vector) -> Vector:
    k, m = _exp_parts(_bounded(x, 20.0) * 2.0)
    scale = _power_of_two(k + _ROUND)
    grown = scale.fma(m, scale - 1.0)
    return grown / (grown + 2.0)


def log(x: Vector) -> Vector:
    tiny = x.test("olt", 2.0**-1022)
    bits = tiny.choose(x * 2.0**54, x).bits("i64")
    root_half = 0x3FE6A09E667F3BCD
    shifted = bits + ((1023 << 52) - root_half)
    exponent = ((shifted >> 52) | 0x4330000000000000).bits("double")
    exponent = exponent - tiny.choose(x.like(2.0**52 + 1077), 2.0**52 + 1023)
    f = ((shifted & (2**52 - 1)) + root_half).bits("double") - 1.0
    s = f / (f + 2.0)
    square = s * s
    rest = square * _series(square, [2 / n for n in range(3, 23, 2)])
    high, low = _pieces(_LN2, 2)
    value = exponent.fma(high, exponent.fma(low, s.fma(rest - f, f)))
    value = x.test("olt", math.inf).choose(value, x)
    return x.test("ogt", 0.0).choose(value, x.test("oeq", 0.0).choose(x.like(-math.inf), math.nan))


def asinh(x: Vector) -> Vector:
    size, square = x.intrinsic("fabs"), x * x
    terms = [math.comb(2 * n, n) / (-4) ** n / (2 * n + 1) for n in range(1, 13)]
    near = (x * square).fma(_series(square, terms), x)
    far = log(size + (square + 1.0).intrinsic("sqrt")).intrinsic("copysign", x)
    return _unless(size.test("ogt", 1e150), size.test("olt", 0.25).choose(near, far), "asinh", x)


def _wave(x: Vector, cosine: bool) -> Vector:
    rounded = x.fma(1 / math.pi, 0.5) + _ROUND if cosine else x.fma(1 / math.pi, _ROUND)
    multiple = (rounded - _ROUND) - 0.5 if cosine else rounded - _ROUND
    r = _remainder(x, multiple, _PI, 3)
    square = r * r
    terms = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)]
    value = (r * square).fma(_series(square, terms), r)
    return (value.bits("i64") ^ (rounded.bits("i64") << 63)).bits("double")


def _trigonometric(name: str, fast: Callable[[Vector], Vector]) -> Callable[[Vector], Vector]:
    return lambda x: _unless(x.intrinsic("fabs").test("ogt", _LARGEST_ANGLE), fast(x), name, x)


def power(x: Vector, y: Vector) -> Vector:
    exponent = y * log(x)
    return _unless(exponent.intrinsic("fabs").test("ugt", 64.0), exp(exponent), "pow", x, y)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    "exp": exp,
    "log": log,
    "tanh": tanh,
    "asinh": asinh,
    "pow": power,
    "sin": _trigonometric("sin", lambda x: _wave(x, False)),
    "cos": _trigonometric("cos", lambda x: _wave(x, True)),
    "tan": _trigonometric("tan", lambda x: _wave(x, False) / _wave(x, True)),
    "sinh": lambda x: _libm("sinh", x),
    "cosh": lambda x: _libm("cosh", x),
    "atan": lambda x: _libm("atan", x),
    "erf": lambda x: _libm("erf", x),
    "erfc": lambda x: _libm("erfc", x),
}
