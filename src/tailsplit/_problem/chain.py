"""The discretised model as expressions: what the vector kernels and computed scores work on."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailsplit._formula.expr import (
    ZERO,
    Expr,
    node,
    parameter,
    substitute,
    total,
    variable,
    variables_in,
    where,
)
from tailsplit._formula.parse import DT
from tailsplit._formula.tune import tuned
from tailsplit._problem.equations import END, TIME
from tailsplit._problem.goal import Goal

# A user's names cannot begin with "#".
STEP, SUM = variable("#step"), variable("#sum")
STEPS, LEVEL, START = (parameter(f"#{name}") for name in ("steps", "level", "start"))


@dataclass(frozen=True)
class Dynamics:
    """dx = drift·dt + Σ noise[name]·d(name), for each variable."""

    variables: Sequence[Expr]
    drift: Sequence[Expr]
    noise: Sequence[Mapping[str, Expr]]
    starts: Callable[[np.ndarray], np.ndarray]  # from keys to rows of start values
    shape: tuple[int, ...] | None = None  # of the state array, if variables have no names


@dataclass(frozen=True, eq=False)
class Chain:
    """state ← update(state, STEP, normals). For an average, the state ends with the running sum."""

    goal: Goal
    dynamics: Dynamics
    quantity: Expr  # Φ, or what is averaged, in the variables and TIME
    before: Expr | None
    observables: Mapping[str, Expr]
    parameters: Mapping[Expr, float]

    @cached_property
    def values(self) -> dict[Expr, float]:
        goal = self.goal
        own = {STEPS: goal.clock.steps, LEVEL: goal.level, START: goal.clock.start}
        return {END: math.inf, **self.parameters, **own}

    @cached_property
    def state(self) -> tuple[Expr, ...]:
        return (*self.dynamics.variables, *([SUM] if self.goal.kind == "average" else []))

    @cached_property
    def normals(self) -> dict[str, Expr]:
        names = dict.fromkeys(name for row in self.dynamics.noise for name in row)
        return {name: variable(f"#normal{index}") for index, name in enumerate(names)}

    @cached_property
    def update(self) -> list[Expr]:
        """One Euler–Maruyama step, as written."""
        root, model = node("sqrt", DT), self.dynamics
        moved = [
            x + total([c * root * self.normals[name] for name, c in noise.items()]) + drift * DT
            for x, drift, noise in zip(model.variables, model.drift, model.noise, strict=True)
        ]
        moved = substitute(moved, {TIME: START + STEP * DT})
        if self.goal.kind == "average":
            after = dict(zip(model.variables, moved, strict=True)) | {STEP: STEP + 1}
            moved.append(SUM + substitute([self.stepped(self.quantity)], after)[0])
        return moved

    @cached_property
    def fast_update(self) -> list[Expr]:
        """The step that is simulated. Replays and rebuilt paths share it, and so its bits."""
        return tuned(self.update)

    def stepped(self, formula: Expr) -> Expr:
        """Put STEP for TIME. The last step is at T exactly, so that sqrt(T - t) is defined."""
        time = START + STEP * DT
        if self.goal.clock.misses_end:
            time = where(STEP >= STEPS, END, time)
        return substitute([formula], {TIME: time})[0]

    def signed(self, formula: Expr) -> Expr:
        return formula if self.goal.sign > 0 else -formula

    @cached_property
    def phi(self) -> Expr:
        """Signed so that the event is phi > LEVEL."""
        average = self.goal.kind == "average"
        return self.signed(SUM / STEP if average else self.stepped(self.quantity))

    @cached_property
    def stopped(self) -> Expr | None:
        return None if self.before is None else self.stepped(self.before)

    @cached_property
    def relevant(self) -> list[int]:
        """The indices of the state variables that can influence the event."""
        index = {x: i for i, x in enumerate(self.state)}
        found: set[int] = set()
        fresh = [self.phi, ZERO if self.stopped is None else self.stopped]
        while fresh:
            new = {index[x] for x in variables_in(fresh) if x in index} - found
            found |= new
            fresh = [self.update[i] for i in new]
        return sorted(found)

    def start(self, keys: np.ndarray) -> np.ndarray:
        """One row of the state for each key, or a single row if the start is fixed."""
        rows = self.dynamics.starts(keys)
        return np.pad(rows, ((0, 0), (0, 1))) if self.goal.kind == "average" else rows
