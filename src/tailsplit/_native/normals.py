"""Standard normals in every lane: xoshiro128++ and the Box–Muller transform.

The transform works in single precision, which doubles the lanes in a register. The radius
takes 46 random bits and reaches 8.07; the angle takes the other 18. States stay double.
"""

import math
from collections.abc import Callable

import numpy as np

from tailsplit._native.ir import Function, Vector


def _fit(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float, degree: int
) -> list[float]:
    """Coefficients of the interpolant at Chebyshev's nodes, which is close to the minimax one."""
    angles = np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1)
    nodes = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
    return [float(c) for c in np.linalg.solve(np.vander(nodes, increasing=True), function(nodes))]


_LOG = _fit(lambda f: -2 * np.log1p(f) / f, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_SIN = _fit(lambda s: np.sin(np.pi * np.sqrt(s)) / np.sqrt(s), 0, 0.25, 4)
_COS = _fit(lambda s: np.cos(np.pi * np.sqrt(s)), 0, 0.25, 5)


def _rotate(x: Vector, bits: int) -> Vector:
    return x.intrinsic("fshl", x, bits)


def _next(state: list[Vector]) -> Vector:
    a, b, c, d = state
    output = _rotate(a + d, 7) + a
    c, d = c ^ a, d ^ b
    state[:] = a ^ d, b ^ c, c ^ (b << 9), _rotate(d, 11)
    return output


def _share_out(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """From 64 random bits: a uniform draw, and the bits of an angle."""
    fine = (second & 0x7FFF).cast("sitofp", "float").fma(2.0**-46, 2.0**-47)
    uniform = (first >> 1).cast("sitofp", "float").fma(2.0**-31, fine)
    return uniform, (second & -0x8000) | (first & 1)


def _squared_radius(uniform: Vector) -> Vector:
    """−2 log."""
    root_half = 0x3F3504F3
    shifted = uniform.bits("i32") - root_half
    exponent = shifted.apply("ashr", 23).cast("sitofp", "float")
    f = ((shifted & 0x7FFFFF) + root_half).bits("float") - 1.0
    return exponent.fma(-2 * math.log(2), f * f.polynomial(_LOG))


def _pair(squared_radius: Vector, angle: Vector) -> tuple[Vector, Vector]:
    """The lowest bit chooses the half plane, and the highest 17 an angle within it."""
    radius = (squared_radius.intrinsic("sqrt").bits("i32") ^ (angle << 31)).bits("float")
    turn = angle.apply("ashr", 15).cast("sitofp", "float").fma(2.0**-17, 2.0**-18)
    square = turn * turn
    return radius * square.polynomial(_COS), radius * turn * square.polynomial(_SIN)


def box_muller(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Two independent normals from two words of 32 random bits.

    Kernels use `fill`. This is its reference, which lets tests choose the bits.
    """
    uniform, angle = _share_out(first, second)
    return _pair(_squared_radius(uniform), angle)


def fill(f: Function, generator: str, output: str, pairs: str) -> None:
    """Write 2·`pairs` rows of normals to `output`, and advance the four rows of `generator`.

    This is `box_muller` in three short loops, whose iterations the processor can overlap.
    """

    def rows(index: str) -> str:
        return f.address("float", output, f.let(f"shl i64 {index}, 1"))

    with f.repeat(pairs) as index:
        state = [f.load("i32", generator, row) for row in range(4)]
        for row, value in enumerate(_share_out(_next(state), _next(state))):
            f.store(value, rows(index), row)
        for row, word in enumerate(state):
            f.store(word, generator, row)
    with f.repeat(pairs) as index:
        f.store(_squared_radius(f.load("float", rows(index), 0)), rows(index), 0)
    with f.repeat(pairs) as index:
        normals = _pair(f.load("float", rows(index), 0), f.load("i32", rows(index), 1))
        for row, normal in enumerate(normals):
            f.store(normal, rows(index), row)
