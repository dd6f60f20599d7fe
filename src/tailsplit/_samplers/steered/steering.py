"""The committor of a learned model, as the simulator that it stands for takes it."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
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

Proposal = tuple[np.ndarray | None, np.ndarray | None]  # pushes [path, slot], and log w


@dataclass(frozen=True, eq=False)
class Steering(ABC):
    """States come as the variables of the surrogate, and as the totals of an average."""

    surrogate: Surrogate
    goal: Goal  # that it was built for
    _: KW_ONLY
    shifts: Shifts | None = None  # of the normals of the surrogate's start
    ratio: int = 1  # of an SDE: its steps in each of the goal's

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def looks_at(self, step: int) -> bool:
        """Whether paths are weighed then, and their steering is renewed."""

    @abstractmethod
    def log_u(
        self, states: np.ndarray, totals: np.ndarray, step: int, log_weights: np.ndarray | float = 0
    ) -> np.ndarray: ...

    @abstractmethod
    def held(self, states: np.ndarray, totals: np.ndarray, step: int) -> np.ndarray:
        """A row for each path, which tells how to steer it until the next look."""

    @abstractmethod
    def proposal(self, held: np.ndarray, keys: np.ndarray, step: int) -> Proposal:
        """With no log w, it is that of pushes which know nothing of the draws."""

    def _on_slots(self, pushes: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("pa,as->ps", pushes, self.surrogate.step.axes))

    @cached_property
    def _start(self) -> Shifts | None:
        """Of the start's slots."""
        start, shifts = self.surrogate.start, self.shifts
        if shifts is None or not isinstance(start, Transition):
            return None
        return shifts._replace(centres=shifts.centres[:, : len(start.axes)] @ start.axes)

    def start_pushes(self, keys: np.ndarray) -> np.ndarray | None:
        if (shifts := self._start) is None:
            return None
        marks = randomness.start_uniforms(keys, 1)[:, 0] * shifts.odds.sum()
        return np.asarray(shifts.centres[np.searchsorted(np.cumsum(shifts.odds)[:-1], marks)])

    def start_log_weights(self, draws: np.ndarray) -> np.ndarray:
        shifts = self._start
        return np.zeros(len(draws)) if shifts is None else start_log_weights(shifts, draws)


@dataclass(frozen=True, eq=False)
class Pushing(Steering):
    """The draws are shifted as a guide of the surrogate's chain would shift its own."""

    guide: Guide

    @property
    def name(self) -> str:
        return self.guide.name

    @cached_property
    def _kernel(self) -> tuple[SteeredKernel, list[int]]:
        chain, order = self.surrogate.chain(self.goal)
        return SteeredKernel(chain, self.guide), order

    @cached_property
    def _looks(self) -> frozenset[int]:
        return frozenset((self.guide.looks.step * self.ratio).tolist())

    def looks_at(self, step: int) -> bool:
        return step % (self.guide.looks.span * self.ratio) in self._looks

    def _whole(self, states: np.ndarray, totals: np.ndarray) -> np.ndarray:
        summed = self.goal.kind == "average"
        return np.column_stack([states, totals / self.ratio]) if summed else states

    def log_u(
        self, states: np.ndarray, totals: np.ndarray, step: int, log_weights: np.ndarray | float = 0
    ) -> np.ndarray:
        return self._kernel[0].log_u(self._whole(states, totals), step // self.ratio, log_weights)

    def held(self, states: np.ndarray, totals: np.ndarray, step: int) -> np.ndarray:
        """The push along each axis. Noise that is hidden gets none."""
        (kernel, order), axes = self._kernel, len(self.surrogate.step.axes)
        pushes = np.zeros((len(states), axes + self.surrogate.step.hidden))
        if axes:
            pushes[:, order] = kernel.pushes(self._whole(states, totals), step // self.ratio)
        return pushes[:, :axes].clip(-_LONGEST_PUSH, _LONGEST_PUSH) / math.sqrt(self.ratio)

    def proposal(self, held: np.ndarray, keys: np.ndarray, step: int) -> Proposal:
        return self._on_slots(held) if held.any() else None, None
