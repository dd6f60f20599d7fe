"""A rectangular grid, and the formula that reads a table on it. Every grid solver uses these.

A position on an axis is given in cells: 0 at the first node, and 1 more at each next one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailsplit._formula.expr import ZERO, Expr, node, parameter, total

POINTS = parameter("#points")  # of the grid


class Stretching(NamedTuple):
    """The coordinate in which an axis has even nodes: ln x, asinh((x − centre) / width), or x."""

    logarithmic: bool = False
    centre: float = 0.0
    width: float = math.inf

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return np.asarray(np.log(np.maximum(values, 1e-300)))
        return values if self.width == math.inf else np.arcsinh((values - self.centre) / self.width)

    def undone(self, coordinates: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return np.asarray(np.exp(coordinates))
        if self.width == math.inf:
            return coordinates
        return np.asarray(self.centre + self.width * np.sinh(coordinates))


class Axis(NamedTuple):
    """From `low` to `high` or just beyond, in steps of `gap`; all in the stretched coordinate."""

    low: float
    high: float
    gap: float
    stretching: Stretching = Stretching()
    whole: bool = False  # whether the variable is a count

    @classmethod
    def over(cls, low: float, high: float, size: int, stretching: Stretching) -> "Axis":
        """From one value of the variable to another."""
        first, last = stretching(np.array([low, high])).tolist()
        return cls(first, last, (last - first) / (size - 1), stretching)

    @property
    def size(self) -> int:
        return math.ceil((self.high - self.low) / self.gap - 1e-6) + 1

    @property
    def between(self) -> bool:
        """Whether states lie between its nodes."""
        return not self.whole or self.gap > 1

    def resized(self, size: int) -> "Axis":
        return self._replace(gap=(self.high - self.low) / (size - 1))

    def cells(self, values: np.ndarray) -> np.ndarray:
        return (self.stretching(values) - self.low) / self.gap

    def at(self, cells: np.ndarray) -> np.ndarray:
        return self.stretching.undone(self.low + self.gap * cells)

    def nodes(self) -> np.ndarray:
        return self.at(np.arange(self.size))


@dataclass(frozen=True)
class Grid:
    """Its nodes are numbered with the last axis running fastest."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.size for each in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def strides(self) -> list[int]:
        return [math.prod(self.shape[index + 1 :]) for index in range(len(self.axes))]

    @property
    def gaps(self) -> np.ndarray:
        return np.array([each.gap for each in self.axes])

    def resized(self, shape: Sequence[int]) -> "Grid":
        return Grid(tuple(axis.resized(n) for axis, n in zip(self.axes, shape, strict=True)))

    def cells(self, states: np.ndarray) -> np.ndarray:
        """From states[..., axis]."""
        return np.stack([axis.cells(states[..., i]) for i, axis in enumerate(self.axes)], axis=-1)

    def at(self, cells: np.ndarray) -> np.ndarray:
        return np.stack([axis.at(cells[..., i]) for i, axis in enumerate(self.axes)], axis=-1)

    def nodes(self) -> np.ndarray:
        """[node, axis]."""
        return self.at(np.indices(self.shape).reshape(len(self.axes), -1).T)

    def corners(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes [point, corner] around cells[point, axis], and the share of each."""
        nodes, shares = np.zeros((len(cells), 1), int), np.ones((len(cells), 1))
        for axis, stride, place in zip(self.axes, self.strides, cells.T, strict=True):
            place = np.nan_to_num(place).clip(0, axis.size - 1)[:, None]
            below = np.minimum(place, axis.size - 2).astype(int) if axis.between else place.round()
            nodes = nodes + stride * below.astype(int)
            if axis.between:
                nodes = np.hstack([nodes, nodes + stride])
                shares = np.hstack([shares * (1 - place + below), shares * (place - below)])
        return nodes, shares

    def read(self, table: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Interpolated at cells[point, axis]."""
        nodes, shares = self.corners(cells)
        return np.asarray((table.ravel()[nodes] * shares).sum(axis=1))

    @property
    def values(self) -> dict[Expr, float]:
        """The parameters of the formulas below. As data, they let a new grid reuse a kernel."""
        found = {POINTS: float(self.size)}
        for index, (axis, stride) in enumerate(zip(self.axes, self.strides, strict=True)):
            last = axis.size - (1.0001 if axis.between else 1)
            own = 1 / axis.gap, -axis.low / axis.gap, last, stride, *axis.stretching[1:]
            found |= dict(zip(_Names.of(index), map(float, own), strict=True))
        return found

    def cells_of(self, variables: Sequence[Expr]) -> list[Expr]:
        cells = []
        for index, (axis, x) in enumerate(zip(self.axes, variables, strict=True)):
            names = _Names.of(index)
            if axis.stretching.logarithmic:
                x = node("log", node("max", x, 1e-300))
            elif axis.stretching.width < math.inf:
                x = node("asinh", (x - names.centre) / names.width)
            cells.append(x * names.scale + names.shift if axis.between else x + names.shift)
        return cells

    def located(self, cells: Sequence[Expr]) -> tuple[Expr, list[Expr]]:
        """The node below a point, and how far beyond it the point lies on each axis."""
        terms, parts = [], []
        for index, (axis, cell) in enumerate(zip(self.axes, cells, strict=True)):
            names = _Names.of(index)
            inside = node("clip", cell, 0, names.last)
            below = node("floor", inside) if axis.between else inside
            terms.append(below * names.stride if index < len(self.axes) - 1 else below)
            parts.append(inside - below if axis.between else ZERO)
        return total(terms), parts

    def interpolated(self, cells: Sequence[Expr], plane: Expr = ZERO, first: Expr = ZERO) -> Expr:
        """The table from the index `first` + `plane` on. Outside the grid it is flat.

        `first` may depend on the state, and `plane` must not.
        """
        index, parts = self.located(cells)

        def along(axis: int, offset: Expr) -> Expr:
            if axis == len(parts):
                return node("load", first + index, offset)
            if parts[axis] is ZERO:
                return along(axis + 1, offset)
            if axis == len(parts) - 1:
                return node("between", first + index, offset, parts[axis])
            below, above = (along(axis + 1, offset + x) for x in (ZERO, _Names.of(axis).stride))
            return node("fma", above - below, parts[axis], below)

        return along(0, plane)


class _Names(NamedTuple):
    scale: Expr
    shift: Expr
    last: Expr
    stride: Expr
    centre: Expr
    width: Expr

    @classmethod
    def of(cls, axis: int) -> "_Names":
        return cls(*(parameter(f"#{name} of axis {axis}") for name in cls._fields))
