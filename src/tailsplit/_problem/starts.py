"""Start values: fixed, drawn from a named law, or stationary."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._base.laws import LAWS
from tailsplit._base.users import Given
from tailsplit._formula.text.tokens import normalise

STATIONARY = "stationary"
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)


class _Named(NamedTuple):
    arguments: tuple[str, ...]
    positive: tuple[int, ...]  # those that must be above 0
    value: Callable[..., np.ndarray]  # of a standard normal and the arguments


_NAMED = {
    "normal": _Named(("mean", "sd"), (), LAWS["normal"].value),
    "uniform": _Named(("low", "high"), (), LAWS["uniform"].value),
    "lognormal": _Named(("mean", "sd"), (1,), LAWS["lognormal"].value),
    "exponential": _Named(("mean",), (0,), LAWS["exponential"].value),
    "gamma": _Named(("shape", "scale"), (0, 1), LAWS["gamma"].value),
    "weibull": _Named(("shape", "scale"), (0, 1), lambda z, a, s: s * LAWS["weibull"].value(z, a)),
    "gumbel": _Named(("location", "scale"), (1,), LAWS["gumbel"].value),
    "pareto": _Named(
        ("shape", "least"),
        (0, 1),
        lambda z, a, least: least * np.exp(LAWS["exponential"].value(z, 1 / a)),
    ),
    "student": _Named(("df",), (0,), LAWS["standard_t"].value),
    "beta": _Named(("a", "b"), (0, 1), LAWS["beta"].value),
}


class Shape(NamedTuple):
    """A named law, as a rising function of one standard normal."""

    name: str
    arguments: tuple[float, ...]

    def __call__(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _NAMED[self.name].value(z, *self.arguments)


class Law(NamedTuple):
    centre: float
    spread: float = 0.0
    normal: bool = False
    shape: Shape | None = None
    stationary: bool = False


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

    @classmethod
    def of(cls, laws: Iterable[Law]) -> "Starts":
        centre, spread, normal, shapes, stationary = zip(*laws, strict=True)
        shaped = {index: shape for index, shape in enumerate(shapes) if shape}
        settled = tuple(np.flatnonzero(stationary).tolist())
        return cls(np.array(centre), np.array(spread), np.array(normal), shaped, settled)

    @property
    def laws(self) -> list[Law]:
        rows = zip(self.centre.tolist(), self.spread.tolist(), self.normal.tolist(), strict=True)
        return [Law(*row, self.shapes.get(i), i in self.stationary) for i, row in enumerate(rows)]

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


def law_in(value: Given, own: Collection[str] = ()) -> tuple[str, list[str]] | None:
    """The name and arguments of a law. After a user's `own` name, one bracket is a factor."""
    call = _CALL.fullmatch(normalise(value)) if isinstance(value, str) else None
    if call is None or call[1].lower() not in _NAMED or not (arguments := split_at_commas(call[2])):
        return None
    return None if call[1] in own and len(arguments) == 1 else (call[1].lower(), arguments)


def law_of(value: Given, number: Callable[[Given], float], own: Collection[str]) -> Law:
    if isinstance(value, str) and value.strip().lower() == STATIONARY and value.strip() not in own:
        return Law(0.0, stationary=True)
    if (call := law_in(value, own)) is None:
        try:
            return Law(number(value))
        except InputError:
            refuse_unknown_law(value, own)
            raise
    name, arguments = call[0], _NAMED[call[0]].arguments
    if len(call[1]) != len(arguments):
        count = ("one argument", "two arguments")[len(arguments) - 1]
        raise InputError(f"write {name}({', '.join(arguments)}), with {count}, not {quoted(value)}")
    numbers = tuple(map(number, call[1]))
    _check(name, numbers)
    if name == "normal":
        return Law(numbers[0], numbers[1], True)
    if name == "uniform":
        return Law((numbers[0] + numbers[1]) / 2, (numbers[1] - numbers[0]) / 2)
    return Law(0.0, 1.0, shape=Shape(name, numbers))


def _check(name: str, numbers: tuple[float, ...]) -> None:
    law = _NAMED[name]
    needs = [f"{law.arguments[index]} > 0" for index in law.positive if numbers[index] <= 0]
    if name == "normal" and numbers[1] < 0:
        needs.append("sd ≥ 0")
    if name == "uniform" and numbers[1] < numbers[0]:
        needs.append("low ≤ high")
    said = f"{name}({', '.join(f'{each:g}' for each in numbers)})"
    if needs:
        raise InputError(f"{said} needs {' and '.join(needs)}")
    if name == "lognormal" and abs(numbers[0]) + 8 * numbers[1] > 700:
        raise InputError(f"{said} overflows: its mean and sd are those of the logarithm")


def refuse_unknown_law(value: Given, own: Collection[str]) -> None:
    """For a value that is no formula either."""
    call = _CALL.fullmatch(normalise(value)) if isinstance(value, str) else None
    if call is None or call[1] in own or len(call[1]) < 5 or call[1].lower() in _NAMED:
        return
    near = suggestion(call[1].lower(), _NAMED)
    if "did you mean" in near or call[1].lower() in {*LAWS, "gaussian", "cauchy", "bernoulli"}:
        raise InputError(f"unknown law {quoted(call[1])}{near}") from None


def split_at_commas(text: str) -> list[str]:
    """Cut at the commas outside brackets. Nothing, if a bracket closes that was not opened."""
    cuts, depth = [-1], 0
    for index, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return []
        if character == "," and depth == 0:
            cuts.append(index)
    return [text[a + 1 : b] for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
