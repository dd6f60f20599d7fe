"""The size of a jump as a formula in a normal, and a draw of that normal in proportion to u."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailsplit._base.laws import cumulative
from tailsplit._formula.expr import ZERO, Expr, lift, node, total, where
from tailsplit._formula.text.functions import looked_up
from tailsplit._problem.starts import Law

_TABLE = np.linspace(-12, 12, 2**15 + 1)  # its lines miss a law by 1e-7 of its size or less
# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_GAP = 0.5
_NODES = np.arange(-10, 10.1, _GAP).tolist()
_UNSTEERED = 0.02  # of the model's own rate
_CLIFF, _FURTHEST = 2.0, 60.0  # nats in a gap, and in all


@lru_cache(maxsize=64)
def _values(law: Law) -> np.ndarray:
    draws = law.shape(_TABLE) if law.shape else 2 * cumulative(_TABLE) - 1
    return np.asarray(np.nan_to_num(law.centre + law.spread * draws).clip(-1e150, 1e150))


def value_of(law: Law, z: float) -> float:
    if law.normal or not law.spread:
        return z * law.spread + law.centre
    return float(np.interp(z, _TABLE, _values(law)))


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


def by_its_gain(gain: Callable[[float], Expr], plain: Expr, uniform: Expr) -> Drawn:
    """`gain` is the rise of log u by the jump that a normal gives.

    The proposal joins the nodes of gain × density by exponentials, so its weight is exact whatever
    the gain is. It adds a little of the law itself, which keeps every size possible.
    """
    gains = [node("clip", gain(z), -_FURTHEST, _FURTHEST) for z in _NODES]
    sides = zip([gains[0], *gains[:-1]], [*gains[1:], gains[-1]], strict=True)
    gains = [
        node("max", own, node("max", *beside) - _CLIFF)
        for own, beside in zip(gains, sides, strict=True)
    ]
    logs = [
        each - (z * z + math.log(2 * math.pi)) / 2 for each, z in zip(gains, _NODES, strict=True)
    ]
    heights = [node("exp", each) for each in logs]
    slopes = [_not_flat((b - a) * (1 / _GAP)) for a, b in itertools.pairwise(logs)]
    masses = [
        where(node("abs", slope) > 2e-4, (b - a) / slope, (a + b) * (_GAP / 2))
        for a, b, slope in zip(heights, heights[1:], slopes, strict=False)
    ]
    factor = total(masses) + _UNSTEERED
    mark, reached, chosen = uniform * factor - _UNSTEERED, ZERO, [ZERO] * 4
    for own in zip(_NODES, heights, slopes, masses, strict=False):
        inside = mark >= reached
        chosen = [
            where(inside, new, old) for new, old in zip((*own[:3], reached), chosen, strict=True)
        ]
        reached = reached + own[3]
    left, height, slope, before = chosen
    growth = node("max", 1 + (mark - before) * slope / height, 1e-300)
    normal = where(mark < 0, plain, left + node("clip", node("log", growth) / slope, 0, _GAP))
    there = ZERO
    for left_node, log, own_slope in zip(_NODES, logs, slopes, strict=False):
        there = where(normal >= left_node, log + own_slope * (normal - left_node), there)
    ratio = node("exp", there + (normal * normal + math.log(2 * math.pi)) * 0.5)
    return Drawn(factor, normal, where(node("abs", normal) <= _NODES[-1], ratio, 0) + _UNSTEERED)


def _not_flat(slope: Expr) -> Expr:
    return where(node("abs", slope) < 1e-7, 1e-7, slope)
