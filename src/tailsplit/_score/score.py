"""A score as a kernel takes it. Only the order of its values matters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tailsplit._formula.expr import Expr
from tailsplit._problem.process import Prepare

Rank = Callable[[int, float, Any, float], float]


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

    @classmethod
    def of(cls, name: str, rank: Rank) -> "FunctionScore":
        """From a function that calls none of the user's."""
        return cls(name, lambda prepare: prepare(rank))


Score = FormulaScore | FunctionScore


class UnsuitableError(Exception):
    """A builder cannot make its kind of score for this problem. The message says why."""
