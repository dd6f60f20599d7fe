"""The committor of a surrogate, as the simulator that it stands for takes it."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailsplit._base import randomness
from tailsplit._engines.committor import Committor, Shifts
from tailsplit._engines.python.draws import Slots
from tailsplit._engines.python.ensemble import Ensemble
from tailsplit._engines.python.guided import Pushes
from tailsplit._engines.starts import start_log_weights
from tailsplit._engines.vector.guided.kernel import GuidedKernel
from tailsplit._models.surrogate.surrogate import Surrogate
from tailsplit._models.surrogate.transition import Transition
from tailsplit._problem.goal import Goal

_LONGEST_PUSH = 6.0  # deviations; a surrogate is not known to be right any further


@dataclass(frozen=True, eq=False)
class OnSurrogate(ABC):
    """A proposal from a committor of the surrogate. States come as its variables."""

    surrogate: Surrogate
    goal: Goal
    _: KW_ONLY
    shifts: Shifts | None = None  # of the normals of the surrogate's start
    ratio: int = 1  # for an SDE: how many of its steps make one of the goal's

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def description(self) -> str:
        count = len(self.surrogate.step.moved)
        return f"a model of {count} {'variable' if count == 1 else 'variables'}"

    @property
    def form(self) -> tuple[object, ...]:
        """What tells a saved pilot that it was made with this."""
        return (self.name, self.surrogate.view.shape), self.surrogate.step.axes.shape

    @property
    def clones(self) -> bool:
        """Whether much is left to the copying of paths."""
        return self.surrogate.step.hidden > 0

    @property
    def slots(self) -> tuple[Slots, Slots]:
        return self.surrogate.slots, self.surrogate.start_slots

    @property
    def is_tilted(self) -> bool:
        return len(self.surrogate.step.axes) > 0

    def as_text(self) -> str:
        return self.surrogate.as_text()

    def finer(self, ratio: int) -> Self:
        return replace(self, ratio=self.ratio * ratio)

    def look(
        self, ensemble: Ensemble, log_weights: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        where = self.surrogate.variables(ensemble.numbers), ensemble.total, ensemble.step
        return self.log_u(*where, log_weights), self.held(*where)

    @abstractmethod
    def looks_at(self, step: int) -> bool: ...

    @abstractmethod
    def log_u(
        self, states: np.ndarray, totals: np.ndarray, step: int, log_weights: np.ndarray | float = 0
    ) -> np.ndarray:
        """`totals` are the sums of an average."""

    @abstractmethod
    def held(self, states: np.ndarray, totals: np.ndarray, step: int) -> np.ndarray: ...

    @abstractmethod
    def pushes(self, held: np.ndarray, keys: np.ndarray, step: int) -> Pushes: ...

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
class Pushing(OnSurrogate):
    """The draws are shifted as a committor of the surrogate's chain would shift its own."""

    committor: Committor

    @property
    def name(self) -> str:
        return self.committor.name

    @cached_property
    def _kernel(self) -> tuple[GuidedKernel, list[int]]:
        chain, order = self.surrogate.chain(self.goal)
        return GuidedKernel(chain, self.committor), order

    @cached_property
    def _looks(self) -> frozenset[int]:
        return frozenset((self.committor.looks.step * self.ratio).tolist())

    def looks_at(self, step: int) -> bool:
        return step % (self.committor.looks.span * self.ratio) in self._looks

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

    def pushes(self, held: np.ndarray, keys: np.ndarray, step: int) -> Pushes:
        return self._on_slots(held) if held.any() else None, None
