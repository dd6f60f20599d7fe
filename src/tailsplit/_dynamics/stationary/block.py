"""Variables that settle together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tailsplit._dynamics.dynamics import Dynamics
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import ONE, Expr


@dataclass(frozen=True, eq=False)
class Block:
    dynamics: Dynamics  # of these variables alone, with the time held still
    columns: np.ndarray  # in the whole state, of those whose start is stationary
    kept: np.ndarray  # the same, among its own variables
    fixed: Mapping[Expr, int]  # the random parameters that it reads, and their columns
    values: Mapping[Expr, float]
    near: np.ndarray  # [variable]: a value in the well that paths must keep to, or NaN
    read: Sequence[Expr]  # what the event reads of it

    @property
    def inputs(self) -> list[Expr]:
        return [*self.dynamics.variables, *self.fixed]

    @property
    def names(self) -> str:
        names = [self.dynamics.variables[index].value for index in self.kept]
        return ", ".join(names[:3] + (["…"] if len(names) > 3 else []))

    def at(self, formulas: Sequence[Expr], states: np.ndarray) -> np.ndarray:
        """[formula, sample], at states[sample, input]."""
        found = evaluate(formulas, {**self.values, **dict(zip(self.inputs, states.T, strict=True))})
        return np.reshape([np.broadcast_to(x, len(states)) for x in found], (-1, len(states)))

    def slopes(self, states: np.ndarray) -> np.ndarray:
        """Of the drift, as [sample, variable, input]."""
        rows = [pull_back([each], [ONE], self.inputs) for each in self.dynamics.drift]
        return np.array([self.at(row, states) for row in rows]).transpose(2, 0, 1)
