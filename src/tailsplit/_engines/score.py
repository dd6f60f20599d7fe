"""A score as a kernel takes it. Only the order of its values matters."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from tailsplit._base.users import State
from tailsplit._dynamics.process import OfState, Prepare
from tailsplit._engines.committor import Committor
from tailsplit._formula.expr import Expr

Rank = Callable[[int, float, State, float], float]
Own = Expr | OfState  # a user's score or barrier, in the form of its model
LARGEST = sys.float_info.max


@dataclass(frozen=True, eq=False)
class FormulaScore:
    """For a vector kernel: an expression in the state and STEP, which may read from `table`."""

    name: str
    formula: Expr
    values: dict[Expr, float] = field(default_factory=dict)
    table: np.ndarray = field(default_factory=lambda: np.zeros(1))
    stride: int | None = None  # look at it only at multiples of this; any score is valid so


@dataclass(frozen=True, eq=False)
class FunctionScore:
    """For a Python kernel. `build` makes rank(step, time, state, signed Φ), compiled or not."""

    name: str
    build: Callable[[Prepare], Rank]
    given: OfState | None = None  # the user's function that it calls

    @classmethod
    def of(cls, name: str, rank: Rank) -> "FunctionScore":
        """From a function that calls none of the user's."""
        return cls(name, lambda prepare: prepare(rank))


Score = FormulaScore | FunctionScore


class Scores(Protocol):
    """The scores that every kind of model has, in the form that its kernel takes."""

    def none(self) -> Score:
        """Every replica is finished at once, which leaves plain Monte Carlo."""

    def plain(self) -> Score:
        """The paper's ξ_std. A replica is finished once Φ has passed the threshold at any time."""

    def timed(self, barrier: Own | None = None) -> Score:
        """ξ_new, or ξ_new^a with a barrier. The step number orders paths as the time does."""

    def own(self, name: str, score: Own) -> Score:
        """Capped at LARGEST, since only the event itself may finish a replica."""

    def ranking(self, committor: Committor) -> Score:
        """Its log u."""
