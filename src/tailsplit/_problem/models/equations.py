"""Models with equations: SDEs and reactions as text, and SDEs as functions."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Self

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError, located, quoted, suggestion
from tailsplit._base.users import Given, UserFunction
from tailsplit._problem.starts import stationary_in
from tailsplit._problem.values import by_name
from tailsplit._problem.written.copula import as_pairs
from tailsplit._problem.written.equations import read_equations, stationary_start
from tailsplit._problem.written.fields.grid import as_table, read_space
from tailsplit._problem.written.fields.lines import listed_start
from tailsplit._problem.written.parameters import read_parameters
from tailsplit._problem.written.reactions import read_reactions
from tailsplit._problem.written.sbml.network import read_sbml
from tailsplit._problem.written.tables.table import with_tables

_FAMILY = 16  # entries that a name has on average, from which they are worth a loop
_CALCULI = ("ito", "stratonovich")
_NOISE_KINDS = ("scalar", "diagonal", "matrix")


class Offers:
    """What other code may ask of a user's model, in place of its class."""

    _formulas: Mapping[str, Given] = MappingProxyType({})  # its parameters, as they were given
    _steps_itself = False  # then it has no scheme, and no limit of short steps
    _has_time = True  # if not, a final event with no end time is all that can be asked
    _only_counts = False  # then it is simulated exactly, and has no step

    @property
    def _moves(self) -> bool:
        """Whether it has more than random parameters."""
        return True

    @property
    def _in_arrays(self) -> bool:
        """Whether it runs as loops over arrays, if it can."""
        return False

    @property
    def _batched(self) -> bool:
        """Whether its functions take many states at once."""
        return False

    @property
    def _written(self) -> SDE | None:
        """Itself, if it is written as text, and so has named variables and parameters."""
        return None

    @property
    def _tables(self) -> dict[str, Given]:
        """As in a problem file, but with its functions as they are."""
        parts = ("step", "drift", "diffusion")
        return {"model": {each: getattr(self, each) for each in parts if hasattr(self, each)}}

    def _replaying(self, replay: bool) -> Self:
        """With this as the answer to whether it repeats itself, if that can be in doubt."""
        return self

    def _on_half_the_points(self) -> Self:
        raise TypeError("the model has no grid")

    def _calling(self, wrapped: Callable[[UserFunction], UserFunction]) -> Self:
        """With any step of its own wrapped."""
        return self


class SDE(Offers):
    """Itô equations written as on paper.

    >>> model = SDE("dx = -x*dt + s*dW", start={"x": 0}, parameters={"s": 1})

    A start value is a number, a formula in the parameters, a law such as "normal(mean, sd)", or
    "stationary", which may also stand for all of `start`. "stationary(-1)" keeps to the well that
    holds −1. A parameter is a number, a formula, a law, a list, or the name of a CSV file of times
    and values. `indices` gives the ranges of subscripts, as in {"i": "1..N"}, which wrap round if
    `periodic`. `calculus` is "ito" or "stratonovich". `reflect` gives walls, such as "x >= 0".
    With random parameters, `equations` and `start` may be left out. `correlation` joins those, as
    in {"X1": {"X2": 0.7}}. `space` gives the grid of any fields, as in
    {"x": {"from": 0, "to": 1, "points": 64, "boundary": "periodic"}}.
    """

    _key = "equations"  # of its text in a problem file

    def __init__(
        self,
        equations: str = "",
        start: Mapping[str, Given] | str | None = None,
        parameters: Mapping[str, Given] | None = None,
        *,
        indices: Mapping[str, str] | None = None,
        periodic: bool = False,
        calculus: str | None = None,
        reflect: str | Sequence[str] | None = None,
        correlation: Mapping[str, Mapping[str, Given]] | None = None,
        space: Mapping[str, Given] | None = None,
    ) -> None:
        self.equations = equations = _text("equations", equations, "dx = dW")
        given = by_name("parameter", {} if parameters is None else parameters)
        self._formulas = with_tables(given, "")
        if (settled := stationary_in(start)) and space is None:
            start = stationary_start(equations, given, settled[2])
        self.start = by_name("variable", {} if start is None else start)
        correlation = as_pairs(correlation)
        ranges = {} if indices is None else indices
        read = read_parameters(self._formulas, ranges, periodic, correlation)
        self.parameters, self.calculus = read.numbers, _calculus(calculus)
        circled, walls = self.calculus == "stratonovich", () if reflect is None else reflect
        table = None if space is None else as_table(space)
        grid = None if table is None else read_space(table, read.number)
        self._parsed = read_equations(equations, self.start, read, circled, walls, grid)
        self._starts = self._parsed.starts
        given = {
            "indices": indices and dict(indices),
            "periodic": periodic,
            "calculus": self.calculus,
            "reflect": walls if isinstance(walls, str) else list(walls),
            "correlation": correlation,
            "space": table,
        }
        self._options: dict[str, Given] = {name: value for name, value in given.items() if value}

    @property
    def _written(self) -> SDE:
        return self

    @property
    def _moves(self) -> bool:
        return bool(self.start or self._parsed.jumps)

    @property
    def _in_arrays(self) -> bool:
        parsed = self._parsed
        moving = sum(name.partition("[")[0] in self.start for name in parsed.increments)
        many = moving > limits.FEW_VARIABLES and moving > _FAMILY * len(self.start)
        return parsed.grid is not None or (many and not (parsed.jumps or parsed.walls))

    @property
    def _tables(self) -> dict[str, Given]:
        model = {self._key: self.equations, "start": self.start} | self._options
        apart: dict[str, Given] = {
            name: model.pop(name) for name in ("correlation", "space") if name in model
        }
        return {"model": model, **apart, "parameters": self._formulas}

    def _on_half_the_points(self) -> Self:
        grid, start, table = self._parsed.grid, dict(self.start), dict(self._options["space"])
        assert grid is not None
        table |= {x.name: table[x.name] | {"points": x.half} for x in grid.space.coordinates}
        for name, own in grid.fields.items():
            if (listed := listed_start(start[name], self._parsed.names)) is not None:
                start[name] = listed[grid.space.nearest_to_half(own)].tolist()
        options: dict[str, Given] = self._options | {"space": table}
        return type(self)(self.equations, start, self._formulas, **options)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._parsed.increments)

    def __repr__(self) -> str:
        more = "".join(f", {name}={value!r}" for name, value in self._options.items())
        name = type(self).__name__
        return f"{name}({self.equations!r}, start={self.start}, parameters={self._formulas}{more})"

    def __reduce__(self) -> tuple[object, ...]:
        return partial(type(self), **self._options), (self.equations, self.start, self._formulas)

    @staticmethod
    def from_functions(
        drift: UserFunction,
        diffusion: Given,
        start: Given,
        *,
        noise: str | None = None,
        calculus: str | None = None,
    ) -> FunctionSDE:
        """An SDE from `drift(t, x)` and `diffusion(t, x)`, on a state array of any shape.

        What `diffusion` returns sets the noise. A number ("scalar") or an array of the state's
        shape ("diagonal") gives each component a noise of its own. An array with one more axis
        ("matrix") has one column for each noise. Where a shape fits two kinds, `noise` must name
        one. `start` is an array, or a function of a random generator that returns one.
        `calculus` is "ito" or "stratonovich". With a JAX array as `start`, the functions are
        written in `jax.numpy`, and JAX differentiates them.
        """
        in_jax = type(start).__module__.partition(".")[0] in ("jax", "jaxlib")
        return FunctionSDE(drift, diffusion, start, noise, _calculus(calculus), in_jax)


class Reactions(SDE):
    """A network of reactions, which is simulated exactly.

    >>> model = Reactions("0 -> X @ k; X -> 0 @ 0.025", start={"X": 40}, parameters={"k": 1})

    A rate that reads no species is a constant of mass action. One that reads a reactant is the
    whole propensity. A species that `start` leaves out starts at 0.
    """

    _key, _only_counts = "reactions", True

    def __init__(
        self,
        text: str,
        start: Mapping[str, Given] | None = None,
        parameters: Mapping[str, Given] | None = None,
        *,
        correlation: Mapping[str, Mapping[str, Given]] | None = None,
    ) -> None:
        self.equations = _text("reactions", text, "A -> B @ 1")
        self.start = by_name("variable", {} if start is None else start)
        self._formulas = with_tables(
            by_name("parameter", {} if parameters is None else parameters), ""
        )
        read = read_parameters(self._formulas, {}, False, correlation := as_pairs(correlation))
        self._parsed = read_reactions(self.equations, self.start, read)
        self.parameters, self.calculus = read.numbers, None
        self._options = {"correlation": correlation} if correlation else {}
        self._starts = self._parsed.starts

    @classmethod
    def from_sbml(
        cls,
        path: str | os.PathLike[str],
        start: Mapping[str, Given] | None = None,
        parameters: Mapping[str, Given] | None = None,
        *,
        molecules: float | str | None = None,
    ) -> Reactions:
        """Read an SBML file. `start` and `parameters` override its values.

        `molecules` is their number in one unit of the file's substance.
        """
        counts = by_name("variable", {} if start is None else start)
        values = by_name("parameter", {} if parameters is None else parameters)
        with located(os.fspath(path)):
            return cls(*read_sbml(path, counts, values, molecules))


def _text(what: str, given: Given, example: str) -> str:
    if isinstance(given, list | tuple) and all(isinstance(line, str) for line in given):
        given = "\n".join(given)
    if not isinstance(given, str):
        raise InputError(f'{what} must be text, such as "{example}", not {quoted(given)}')
    if len(given) > limits.FILE_BYTES:
        raise InputError(f"{what} are limited to {limits.FILE_BYTES:,} characters")
    return given


@dataclass(frozen=True, eq=False)
class FunctionSDE(Offers):
    """What `SDE.from_functions` returns."""

    drift: UserFunction
    diffusion: Given
    start: Given
    noise: str | None = None
    calculus: str | None = None
    _in_jax: bool = field(default=False, repr=False)

    @property
    def _in_arrays(self) -> bool:
        return self._in_jax or (not callable(self.start) and self.start.size > limits.FEW_VARIABLES)

    def _own(self, state: np.ndarray) -> Given:
        """A copy, of the kind that its functions take."""
        if not self._in_jax:
            return np.copy(state)[()]
        import jax.numpy

        return jax.numpy.asarray(state)

    def __post_init__(self) -> None:
        if not callable(self.drift):
            raise InputError(f"drift must be a function of (t, x), not {quoted(self.drift)}")
        if self.noise is not None and self.noise not in _NOISE_KINDS:
            hint = suggestion(str(self.noise), _NOISE_KINDS)
            raise InputError(f"unknown kind of noise {quoted(self.noise)}{hint}")
        if not callable(self.diffusion):
            constant = as_array("diffusion", self.diffusion)
            object.__setattr__(self, "diffusion", lambda t, x: constant)
        if not callable(self.start):
            object.__setattr__(self, "start", as_array("start", self.start))


def _calculus(given: Given) -> str | None:
    name = None if given is None else re.sub("[ôō]", "o", str(given).strip().lower())
    if name not in (None, *_CALCULI):
        raise InputError(f"unknown calculus {quoted(given)}{suggestion(str(name), _CALCULI)}")
    return name


def as_array(what: str, value: Given) -> np.ndarray:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {quoted(value)}") from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers, not {quoted(value)}")
    return array
