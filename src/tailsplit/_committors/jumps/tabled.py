"""The solution of the master equation, as a kernel reads it. The table holds a root of u."""

import math
from dataclasses import dataclass

import numpy as np

from tailsplit._committors.grids.grid import POINTS, Grid
from tailsplit._committors.jumps.hashing import Hashed
from tailsplit._dynamics.chain import START
from tailsplit._dynamics.jumps.substep import LEAST_FACTOR, State
from tailsplit._formula.expr import ZERO, Expr, lift, node, parameter

SQUARINGS = 5
ROOT = 2**SQUARINGS
CELLS = 2**14  # of the root of the time that is left, where rows are not even in that
_LARGEST_FACTOR = math.exp(25)
_ROWS, _END = parameter("#rows"), parameter("#last time")


def times_left(rows: int) -> np.ndarray:
    """For each row of a table, as a share of the span. They lie closest where u changes fastest."""
    return np.asarray(np.square((np.arange(rows) + 0.5) / rows))


@dataclass(frozen=True, eq=False)
class Tabled:
    variables: tuple[Expr, ...]  # of the grid's axes
    grid: Grid | Hashed
    rows: int
    end: float  # which may be a horizon, where T is infinite
    indexed: bool = False  # whether the row of each cell follows the last row

    @property
    def values(self) -> dict[Expr, float]:
        return self.grid.values | {_ROWS: float(self.rows), _END: self.end}

    def _root(self, state: State, time: Expr) -> Expr:
        cells, first = self.grid.cells_of([state.get(x, x) for x in self.variables]), ZERO
        if self.rows > 1:
            count = lift(CELLS) if self.indexed else _ROWS
            left = node("max", (_END - time) * (count * count / (_END - START)), 0)
            row = node("clip", node("floor", node("sqrt", left)), 0, count - 1)
            first = (node("load", row, _ROWS * POINTS) if self.indexed else row) * POINTS
        return self.grid.interpolated(cells, first=first)

    def log_u(self, state: State, time: Expr) -> Expr:
        return node("log", self._root(state, time)) * ROOT

    def factor(self, after: State, time: Expr) -> Expr:
        ratio = self._root(after, time) * (1 / self._root({}, time))
        ratio = node("clip", ratio, *(x ** (1 / ROOT) for x in (LEAST_FACTOR, _LARGEST_FACTOR)))
        for _ in range(SQUARINGS):
            ratio = ratio * ratio
        return ratio
