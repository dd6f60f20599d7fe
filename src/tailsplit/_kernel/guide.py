"""A committor as a steered kernel takes it. No guide can bias an estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailsplit._formula.expr import Expr, variable
from tailsplit._model.jumps.substep import Committor
from tailsplit._native import program

LOG_WEIGHT = variable("#log weight")


class Looks(NamedTuple):
    """When the steering is renewed, and which rows of the table it then reads."""

    step: np.ndarray  # ascending, from 0
    first: np.ndarray  # the index of the first number
    rows: np.ndarray
    span: int  # steps, after which the looks begin again


class Shifts(NamedTuple):
    """The start's normals are drawn around one of these centres."""

    centres: np.ndarray  # [centre, acting normal]
    odds: np.ndarray


@dataclass(frozen=True, eq=False)
class Guide:
    """At a look, each of the `sums` begins at its first formula, and takes its second once for each
    row of the table. `log_u` and `push` may read the sums, the state, LOG_WEIGHT and the first row.
    """

    name: str
    log_u: Expr
    push: Sequence[Expr]  # the shift of each of the chain's sources, until the next look
    looks: Looks
    table: np.ndarray = field(default_factory=lambda: np.zeros(1))
    values: Mapping[Expr, float] = field(default_factory=dict)
    entries: Sequence[Expr] = ()  # names for the numbers of a row
    sums: Mapping[Expr, tuple[Expr, Expr]] = field(default_factory=dict)
    shifts: Shifts | None = None
    exact: bool = False  # so nearly that weights stay even for long
    of_the_sde: bool = False  # and not of one chain, so that finer steps suit it better
    steepest: float = 0.0  # the push at the very edge of the event, if that is known
    stretch: Sequence[Expr] = ()  # of the first sources, where one step can do much of the work
    # finer(n) is the guide for steps n times as short. If there is none, pushes are shared out.
    finer: Callable[[int], "Guide"] | None = None
    of_jumps: Committor | None = None  # for a model with jumps, in place of `log_u` and `push`

    @cached_property
    def instructions(self) -> float:
        """Roughly what its looks add to one step."""
        look = program.size([self.log_u, *self.push, *self.stretch])
        row = program.size([following for _, following in self.sums.values()])
        return float(len(self.looks.step) * look + self.looks.rows.sum() * row) / self.looks.span
