"""Find a state in a list by hashing, where a box around the list would be nearly empty.

A hash is a sum of the counts with random factors, modulo a power of 2, and so is exact in floating
point. States that share a slot of one table are told apart by the next.
"""

import math
from collections.abc import Sequence

import numpy as np

from tailsplit._committors.grids.grid import POINTS
from tailsplit._formula.expr import ZERO, Expr, node, parameter, total, where

_SLOTS_FOR_EACH, _MARKS = 32, 2**23
_SHARED = -1.0
_FIRST = parameter("#index of the list")


def _factors(count: int, size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(size, size=count)


def _hash(counts: Sequence[Expr], size: int, seed: int) -> Expr:
    factors = _factors(len(counts), size, seed).tolist()
    key = total([x * float(factor) for x, factor in zip(counts, factors, strict=True)])
    return node("clip", key - node("floor", key * (1 / size)) * float(size), 0, size - 1)


class Hashed:
    """It is read as a grid is. Its last node stands for all states that are not in the list."""

    def __init__(self, states: np.ndarray, rows: int) -> None:
        """`index` must follow so many rows of the table."""
        self.size, self._rows, self._sizes = len(states) + 1, rows, list[int]()
        counts, left = states.astype(np.int64), np.arange(len(states))
        parts = [np.append(counts @ _factors(counts.shape[1], _MARKS, 0) % _MARKS, -1)]
        while len(left):
            self._sizes.append(size := 2 ** math.ceil(math.log2(_SLOTS_FOR_EACH * len(left))))
            slots = counts[left] @ _factors(counts.shape[1], size, len(self._sizes)) % size
            parts.append(table := np.full(size, len(states)))
            shared = np.bincount(slots)[slots] > 1
            table[slots], left = np.where(shared, _SHARED, left), left[shared]
        self.index = np.concatenate(parts).astype(np.float32)

    @property
    def values(self) -> dict[Expr, float]:
        return {POINTS: float(self.size), _FIRST: float(self.size * self._rows)}

    def cells_of(self, variables: Sequence[Expr]) -> list[Expr]:
        """The node alone."""
        begins, place = np.cumsum([self.size, *self._sizes]).tolist(), ZERO
        for level, size in reversed(list(enumerate(self._sizes))):
            found = node("load", _hash(variables, size, level + 1), _FIRST + float(begins[level]))
            place = found if place is ZERO else where(found < 0, place, found)
        listed = node("eq", node("load", place, _FIRST), _hash(variables, _MARKS, 0))
        return [where(listed, place, POINTS - 1)]

    def interpolated(self, cells: Sequence[Expr], first: Expr = ZERO) -> Expr:
        return node("load", first + cells[0], ZERO)
