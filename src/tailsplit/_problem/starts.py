"""Start values: fixed, drawn from a named law, or stationary."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError
from tailsplit._base.users import Given
from tailsplit._formula.text.named_laws import Shape, law_in, refuse_unknown_law, shape_of

STATIONARY = "stationary"


class Law(NamedTuple):
    centre: float
    spread: float = 0.0
    normal: bool = False
    shape: Shape | None = None
    stationary: bool = False
    in_a_well: bool = False  # then it is stationary in the well that holds `centre`


@dataclass(frozen=True)
class Starts:
    """Each variable is centre + spread × a draw: of its shape, standard normal, or else uniform on
    (−1, 1). Those that are `stationary` get their law once the dynamics are known.
    """

    centre: np.ndarray
    spread: np.ndarray
    normal: np.ndarray
    shapes: Mapping[int, Shape] = field(default_factory=dict)
    stationary: tuple[int, ...] = ()
    in_a_well: tuple[int, ...] = ()

    @classmethod
    def of(cls, laws: Iterable[Law]) -> "Starts":
        centre, spread, normal, shapes, *flags = zip(*laws, strict=True)
        shaped = {index: shape for index, shape in enumerate(shapes) if shape}
        settled = (tuple(np.flatnonzero(each).tolist()) for each in flags)
        return cls(np.array(centre), np.array(spread), np.array(normal), shaped, *settled)

    @property
    def laws(self) -> list[Law]:
        rows = zip(self.centre.tolist(), self.spread.tolist(), self.normal.tolist(), strict=True)
        settled, held = set(self.stationary), set(self.in_a_well)
        return [Law(*x, self.shapes.get(i), i in settled, i in held) for i, x in enumerate(rows)]

    def __call__(self, keys: np.ndarray) -> np.ndarray:
        """One row of values for each key, or a single row if nothing is random."""
        random = np.flatnonzero(self.spread)
        if not len(random):
            return self.centre[None]
        from scipy.special import ndtri

        uniform = randomness.start_uniforms(keys, len(random))
        normals = ndtri(uniform)
        draws = np.where(self.normal[random], normals, 2 * uniform - 1)
        for column in np.searchsorted(random, list(self.shapes)):
            draws[:, column] = self.shapes[random[column]](normals[:, column])
        states = np.tile(self.centre, (len(keys), 1))
        states[:, random] += self.spread[random] * draws
        return states


def stationary_in(value: Given) -> re.Match[str] | None:
    """The word, and what stands in any brackets after it."""
    pattern = rf"(?is)({STATIONARY})(?:\s*\((.*)\))?"
    return re.fullmatch(pattern, value.strip()) if isinstance(value, str) else None


def law_of(value: Given, number: Callable[[Given], float], own: Collection[str]) -> Law:
    if (found := stationary_in(value)) and found[1] not in own:
        near = found[2] is not None
        return Law(number(found[2]) if near else 0.0, stationary=True, in_a_well=near)
    if (call := law_in(value, own)) is None:
        try:
            return Law(number(value))
        except InputError:
            refuse_unknown_law(value, own)
            raise
    name, numbers, _ = shape = shape_of(*call, number)
    if shape.within:
        return Law(0.0, 1.0, shape=shape)
    if name == "normal":
        return Law(numbers[0], numbers[1], True)
    if name == "uniform":
        return Law((numbers[0] + numbers[1]) / 2, (numbers[1] - numbers[0]) / 2)
    return Law(0.0, 1.0, shape=shape)
