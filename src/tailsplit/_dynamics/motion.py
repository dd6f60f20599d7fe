"""An SDE's scheme for steps of any length and given noise, which the local check needs.

States are arrays [sample, variable]. What a model cannot compute comes back as NaN.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Protocol

import numpy as np

from tailsplit._base.users import State
from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.process import Process
from tailsplit._formula.arrays import as_rows, by_variable, columns_of, width
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import DT, TIME, Expr
from tailsplit._formula.parts import clauses, margin

_MOST_WATCHED = 32


class Motion(Protocol):
    noises: int
    samples: int  # that a check can afford
    slack: float  # of its scheme

    @property
    def matter(self) -> Sequence[int]:
        """The variables that can influence the answer."""

    def placed(self, states: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the states and steps of a kernel's paths to its own."""

    def advance(
        self, states: np.ndarray, times: np.ndarray, lengths: np.ndarray, normals: np.ndarray
    ) -> np.ndarray: ...

    def drift(self, states: np.ndarray, times: np.ndarray) -> np.ndarray: ...

    def watched(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """[sample, quantity]: what the event reads between two steps."""


class FormulaMotion:
    def __init__(self, chain: Chain) -> None:
        self._chain, self.slack = chain, chain.scheme.slack
        self.noises = width(chain.normals[: len(chain.dynamics.noises)])
        fewest = 64 if chain.in_arrays else 256
        self.samples = int(np.clip(40_000 // chain.size, fewest, 6000))

    @cached_property
    def matter(self) -> Sequence[int]:
        chain, variables = self._chain, self._chain.dynamics.variables
        read = {*chain.relevant, *chain.influencing(list(chain.observables.values()))}
        return columns_of(variables, [index for index in sorted(read) if index < len(variables)])

    def placed(self, states: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return states, steps

    def _at(
        self,
        formulas: Sequence[Expr],
        states: np.ndarray,
        more: dict[Expr, np.ndarray | float],
        like: Sequence[Expr] = (),
    ) -> np.ndarray:
        chain, states = self._chain, np.asfortranarray(states)
        known = chain.values | by_variable(chain.dynamics.variables, states) | more
        return as_rows(like or formulas, evaluate(formulas, known), (len(states),))

    def advance(
        self, states: np.ndarray, times: np.ndarray, lengths: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        chain, step = self._chain, self._chain.free_step
        noise = dict.fromkeys(chain.normals, 0.0) | by_variable(chain.normals, normals)
        known = {TIME: times, DT: lengths} | noise
        return self._at(step.forced or step.moved, states, known, chain.dynamics.variables)

    def drift(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        dynamics = self._chain.dynamics
        return self._at(dynamics.drift, states, {TIME: times}, dynamics.variables)

    def watched(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._at(self._watched, states, {TIME: times})

    @cached_property
    def _watched(self) -> list[Expr]:
        """Each part of the event by itself, since their units may differ."""
        chain, goal = self._chain, self._chain.goal
        if goal.kind == "average":
            return [chain.quantity]
        edges = [chain.signed(chain.quantity)] if goal.kind == "reach" else []
        edges += [each.signed(each.formula) for each in chain.dynamics.extremes.values()]
        if chain.before is not None and not goal.asked.begins_at_home:
            edges.append(margin(chain.before))
        parts = [part for edge in edges for each in clauses(edge, chain.values) for part in each]
        return [part for part in dict.fromkeys(parts) if part.varies][:_MOST_WATCHED]


class _GivenNormals:
    """Stands in for the generator of one step."""

    def __init__(self, normals: np.ndarray) -> None:
        self._normals = normals

    def standard_normal(self, size: int) -> np.ndarray:
        return self._normals


class FunctionMotion:
    samples = 400

    def __init__(self, process: Process) -> None:
        assert process.sde is not None
        self._process, self._sde, self.noises = process, process.sde, process.sde.noises
        self.slack = process.sde.slack
        self.matter: Sequence[int] = range(int(np.prod(self._sde.shape)))

    def placed(self, states: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return states, steps

    def _each(
        self, width: int, compute: Callable[[int, State], State], rows: np.ndarray
    ) -> np.ndarray:
        found = np.full((len(rows), width), np.nan)
        for index, row in enumerate(rows):
            with suppress(Exception):  # the state is outside the function's domain
                found[index] = np.ravel(compute(index, row.reshape(self._sde.shape) + 0.0))
        return found

    def advance(
        self, states: np.ndarray, times: np.ndarray, lengths: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        def moved(i: int, x: State) -> State:
            return self._sde.step_of(lengths[i])(times[i], x, _GivenNormals(normals[i]))

        return self._each(states.shape[1], moved, states)

    def drift(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._each(states.shape[1], lambda i, x: self._sde.drift(times[i], x), states)

    def watched(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self._process.goal.kind == "final" and not self._process.goal.always:
            return np.empty((len(states), 0))
        quantity = self._process.quantity.build()
        return self._each(1, lambda i, x: quantity(times[i], x), states)
