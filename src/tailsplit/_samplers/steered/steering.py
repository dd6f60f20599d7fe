"""The guide of a learned model, as the simulator that it stands for takes it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailsplit._base import randomness
from tailsplit._committor.surrogate.surrogate import Surrogate
from tailsplit._committor.surrogate.transition import Transition
from tailsplit._kernel.guide import Guide, Shifts
from tailsplit._kernel.vector.starts import start_log_weights
from tailsplit._kernel.vector.steered import SteeredKernel
from tailsplit._problem.goal import Goal

_LONGEST_PUSH = 6.0  # deviations; a learned model is not known to be right any further


@dataclass(frozen=True, eq=False)
class Steering:
    surrogate: Surrogate
    goal: Goal  # that the guide was built for
    guide: Guide
    ratio: int = 1  # of an SDE: its steps in each of the guide's, which share out a push

    @cached_property
    def _kernel(self) -> tuple[SteeredKernel, list[int]]:
        chain, order = self.surrogate.chain(self.goal)
        return SteeredKernel(chain, self.guide), order

    @cached_property
    def _looks(self) -> frozenset[int]:
        return frozenset((self.guide.looks.step * self.ratio).tolist())

    def looks_at(self, step: int) -> bool:
        return step % (self.guide.looks.span * self.ratio) in self._looks

    def _states(self, variables: np.ndarray, totals: np.ndarray) -> np.ndarray:
        summed = self.goal.kind == "average"
        return np.column_stack([variables, totals / self.ratio]) if summed else variables

    def log_u(self, variables: np.ndarray, totals: np.ndarray, step: int) -> np.ndarray:
        return self._kernel[0].log_u(self._states(variables, totals), step)

    def look(
        self, numbers: np.ndarray, totals: np.ndarray, log_weights: np.ndarray, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """log u, and the push [path, axis]. Noise that is hidden gets none."""
        (kernel, order), axes = self._kernel, len(self.surrogate.step.axes)
        states = self._states(self.surrogate.variables(numbers), totals)
        log_u = kernel.log_u(states, step // self.ratio, log_weights)
        pushes = np.zeros((len(states), axes + self.surrogate.step.hidden))
        if axes:
            pushes[:, order] = kernel.pushes(states, step // self.ratio)
        return log_u, pushes[:, :axes].clip(-_LONGEST_PUSH, _LONGEST_PUSH) / math.sqrt(self.ratio)

    def on_slots(self, pushes: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("pa,as->ps", pushes, self.surrogate.step.axes))

    @cached_property
    def _shifts(self) -> Shifts | None:
        """Of the start's slots."""
        start, shifts = self.surrogate.start, self.guide.shifts
        if shifts is None or not isinstance(start, Transition):
            return None
        return shifts._replace(centres=shifts.centres[:, : len(start.axes)] @ start.axes)

    def start_pushes(self, keys: np.ndarray) -> np.ndarray | None:
        if (shifts := self._shifts) is None:
            return None
        marks = randomness.start_uniforms(keys, 1)[:, 0] * shifts.odds.sum()
        return np.asarray(shifts.centres[np.searchsorted(np.cumsum(shifts.odds)[:-1], marks)])

    def start_log_weights(self, draws: np.ndarray) -> np.ndarray:
        shifts = self._shifts
        return np.zeros(len(draws)) if shifts is None else start_log_weights(shifts, draws)
