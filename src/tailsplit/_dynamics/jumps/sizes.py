"""The size of a jump as a formula in a normal, and a draw of that normal in proportion to u."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from tailsplit._base.laws import cumulative
from tailsplit._formula.evaluate import Numbers
from tailsplit._formula.expr import ZERO, Expr, lift, node, total, where
from tailsplit._formula.text.functions import looked_up
from tailsplit._problem.starts import Law

_TABLE = np.linspace(-12, 12, 2**15 + 1)  # its lines miss a law by 1e-7 of its size or less
_ABOVE = (0.35, 1.05, 1.8, 2.6, 3.4, 4.2, 5.0, 6.0, 7.0, 8.3, 10.0)
_NODES = sorted(z * sign for z in _ABOVE for sign in (1, -1))
_HALVINGS = 5  # of a gap between nodes that holds a cliff
_UNGUIDED = 0.02  # of the model's own rate
_CLIFF, _FURTHEST = 2.0, 60.0  # nats in a gap, and in all


@lru_cache(maxsize=64)
def _values(law: Law) -> np.ndarray:
    draws = law.shape(_TABLE) if law.shape else 2 * cumulative(_TABLE) - 1
    return np.asarray(np.nan_to_num(law.centre + law.spread * draws).clip(-1e150, 1e150))


def value_of(law: Law, z: Numbers) -> Numbers:
    if law.normal or not law.spread:
        return z * law.spread + law.centre
    return np.interp(z, _TABLE, _values(law))


def normal_of(law: Law, value: float) -> float:
    """That of the least size above this value."""
    if law.normal:
        return (value - law.centre) / law.spread
    values = _values(law)
    low = int(np.clip(np.searchsorted(values, value, "right") - 1, 0, len(values) - 2))
    return float(np.interp(value, values[low : low + 2], _TABLE[low : low + 2]))


def heaviness(law: Law) -> float:
    """The width of its far tails, over that of its middle."""
    far, near = (value_of(law, z) - value_of(law, -z) for z in (_NODES[-2], 1.0))
    return float(far / near) if near else 0.0


def size_of(law: Law, z: Expr | float) -> Expr:
    if not isinstance(z, Expr):
        return lift(value_of(law, z))
    if law.normal or not law.spread:
        return z * law.spread + law.centre
    return looked_up(z, _TABLE, _values(law))


class Drawn(NamedTuple):
    factor: Expr  # on the rate of the jump
    normal: Expr
    ratio: Expr  # of the proposal's density for a jump of that size, over the model's


class _Piece(NamedTuple):
    """A part of the proposal, over which its density is an exponential in the normal."""

    left: Expr
    width: Expr
    log: Expr  # of the density at its left
    slope: Expr
    mass: Expr

    def log_at(self, normal: Expr) -> Expr:
        return self.log + self.slope * (normal - self.left)


class _Node(NamedTuple):
    normal: Expr
    gain: Expr

    @property
    def log(self) -> Expr:
        return self.gain - (self.normal * self.normal + math.log(2 * math.pi)) * 0.5


T = TypeVar("T", _Piece, _Node)
Gain = Callable[[Expr | float], Expr]


def by_its_gain(gain: Gain, plain: Expr, uniform: Expr) -> Drawn:
    """`gain` is the rise of log u by the jump that a normal gives.

    The proposal joins the nodes of gain × density by exponentials, so its weight is exact whatever
    the gain is. It adds a little of the law itself, which keeps every size possible.
    """

    def at(z: Expr | float) -> _Node:
        return _Node(lift(z), node("clip", gain(z), -_FURTHEST, _FURTHEST))

    gaps = list(itertools.pairwise(map(at, _NODES)))
    (rise, rising), (fall, falling) = _cliff(gaps, at), _cliff([x[::-1] for x in gaps], at)
    even = [
        _joined(a, b, ~(node("eq", a.normal, rise) | node("eq", b.normal, fall))) for a, b in gaps
    ]
    extra = [_joined(a, b, rise < math.inf) for a, b in rising]
    extra += [_joined(b, a, fall < math.inf) for a, b in falling]
    factor = total([each.mass for each in (*even, *extra)]) + _UNGUIDED
    mark, reached, chosen = uniform * factor - _UNGUIDED, ZERO, even[0]
    for own in (*even, *extra):
        chosen = _either((mark >= reached) & (own.mass > 0), own._replace(mass=reached), chosen)
        reached = reached + own.mass
    growth = 1 + (mark - chosen.mass) * chosen.slope * node("exp", -chosen.log)
    within = node("clip", node("log", node("max", growth, 1e-300)) / chosen.slope, 0, chosen.width)
    normal, there = where(mark < 0, plain, chosen.left + within), lift(-math.inf)
    for own in (*even, *extra):
        holds = (normal >= own.left) & (normal <= own.left + own.width) & (own.mass > 0)
        there = where(holds, own.log_at(normal), there)
    ratio = node("exp", node("max", there - _Node(normal, ZERO).log, -700))
    return Drawn(factor, normal, ratio + _UNGUIDED)


def _either(condition: Expr, yes: T, no: T) -> T:
    return type(yes)._make(where(condition, a, b) for a, b in zip(yes, no, strict=True))


def _joined(a: _Node, b: _Node, used: Expr) -> _Piece:
    width = b.normal - a.normal
    slope = (b.log - a.log) / node("max", width, 1e-9)
    slope = where(node("abs", slope) < 1e-7, 1e-7, slope)
    bulge = width * width * (1 / 12)  # of the normal's log density above its chord, on average
    left, right = (node("exp", each.log) * node("exp", bulge) for each in (a, b))
    mass = where(
        node("abs", slope * width) > 1e-4, (right - left) / slope, (left + right) * width / 2
    )
    return _Piece(a.normal, width, a.log + bulge, slope, where(used, mass, 0))


def _cliff(
    gaps: list[tuple[_Node, _Node]], at: Callable[[Expr], _Node]
) -> tuple[Expr, list[tuple[_Node, _Node]]]:
    """Where the gap with the steepest rise begins, or infinity if none is steep; and two in its
    place, which meet at the foot of the cliff. That is where a heavy tail reaches the event.
    """
    low, high = gaps[0]
    for a, b in gaps[1:]:
        steeper = b.gain - a.gain > high.gain - low.gain
        low, high = _either(steeper, a, low), _either(steeper, b, high)
    foot, top = low, high
    for _ in range(_HALVINGS):
        middle = at((foot.normal + top.normal) * 0.5)
        above = middle.gain > high.gain - _CLIFF
        foot, top = _either(above, foot, middle), _either(above, middle, top)
    begins = where(high.gain - low.gain > _CLIFF, low.normal, math.inf)
    return begins, [(low, foot), (_Node(foot.normal, top.gain), high)]
