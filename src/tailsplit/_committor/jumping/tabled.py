"""The solution of the master equation, as a kernel reads it."""

import math
from dataclasses import dataclass

from tailsplit._committor.jumping.box import Axis, Box
from tailsplit._committor.jumping.master import ROOT, SQUARINGS
from tailsplit._formula.expr import ZERO, Expr, node, parameter, total
from tailsplit._model.chain import START
from tailsplit._model.jumps.substep import LEAST_FACTOR, State

_LARGEST_FACTOR = math.exp(25)
_ROWS, _SIZE, _END = (parameter(f"#{name}") for name in ("rows", "nodes", "last time"))


@dataclass(frozen=True, eq=False)
class Tabled:
    """The numbers of its box are parameters, so that a new box needs no new code."""

    variables: tuple[Expr, ...]  # of its axes
    box: Box
    rows: int
    end: float  # which may be a horizon, where T is infinite

    @property
    def values(self) -> dict[Expr, float]:
        found = {_ROWS: float(self.rows), _SIZE: float(self.box.size), _END: self.end}
        for axis, stride in zip(self.box.axes, self.box.strides, strict=True):
            own = axis.low, 1 / axis.gap, axis.nodes - 1 - 1e-9 * axis.between, stride
            found |= dict(zip(_names(axis), map(float, own), strict=True))
        return found

    def _root(self, state: State, time: Expr) -> Expr:
        terms, cells = [], []
        for x, axis in zip(self.variables, self.box.axes, strict=True):
            value, (low, scale, last, stride) = state.get(x, x), _names(axis)
            place = (node("log", node("max", value, 1e-300)) if axis.logged else value) - low
            place = node("clip", place * scale if axis.between else place, 0, last)
            below = node("floor", place) if axis.between else place
            terms.append(below * stride)
            cells += [(stride, place - below)] * axis.between
        if self.rows > 1:
            left = node("max", (_END - time) * (_ROWS * _ROWS / (_END - START)), 0)
            terms.append(node("clip", node("floor", node("sqrt", left)), 0, _ROWS - 1) * _SIZE)
        return _interpolated(total(terms), ZERO, cells)

    def log_u(self, state: State, time: Expr) -> Expr:
        return node("log", self._root(state, time)) * ROOT

    def factor(self, after: State, time: Expr) -> Expr:
        ratio = self._root(after, time) * (1 / self._root({}, time))
        ratio = node("clip", ratio, *(x ** (1 / ROOT) for x in (LEAST_FACTOR, _LARGEST_FACTOR)))
        for _ in range(SQUARINGS):
            ratio = ratio * ratio
        return ratio


def _names(axis: Axis) -> list[Expr]:
    return [parameter(f"#{what} {axis.column}") for what in ("low", "scale", "last", "stride")]


def _interpolated(index: Expr, offset: Expr, cells: list[tuple[Expr, Expr]]) -> Expr:
    if not cells:
        return node("load", index, offset)
    (stride, part), rest = cells[0], cells[1:]
    below = _interpolated(index, offset, rest)
    return below + (_interpolated(index, offset + stride, rest) - below) * part
