"""When the paths of a `reach` meet the event: for each run, and summed over runs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._engines.stepper import Arrivals
from tailsplit._models.model import Model
from tailsplit._problem.goal import Goal
from tailsplit._samplers.outcomes import Outcomes

_EVEN_MARKS, _MARKS_PER_DOUBLING, _DOUBLINGS = 256, 8, 30


def are_timed(goal: Goal) -> bool:
    return goal.kind == "reach" and goal.asked.whole_paths


def marks(goal: Goal) -> np.ndarray:
    """The steps at which passages are counted: even over a given span, and else ever sparser."""
    last = goal.clock.steps if goal.clock.end is not None else 2**_DOUBLINGS
    if goal.clock.end is not None and not goal.ever:
        return np.append(np.arange(0, last, math.ceil(last / _EVEN_MARKS)), last)
    rising = np.ceil(2 ** (np.arange(_DOUBLINGS * _MARKS_PER_DOUBLING + 1) / _MARKS_PER_DOUBLING))
    return np.unique(np.append(0, rising.clip(max=last))).astype(np.int64)


def timed(found: Outcomes, model: Model, arrived: Callable[[], Arrivals]) -> Outcomes:
    """With the share of each run's estimate that has arrived by each mark, for a `reach`."""
    if not are_timed(model.goal):
        return found
    steps, arrivals, runs = marks(model.goal), arrived(), len(found.steps)
    taken = model.elapsed(arrivals.rows) / model.goal.clock.step
    first = np.searchsorted(steps, taken * (1 - 1e-12)).clip(max=len(steps) - 1)
    shares = np.bincount(arrivals.run * len(steps) + first, arrivals.share, runs * len(steps))
    return found._replace(arrived=shares.reshape(runs, -1).cumsum(axis=1, dtype=float))


class Passages(NamedTuple):
    """Sums over runs of their estimates by each time, and of the squares of those."""

    time: np.ndarray
    sums: np.ndarray  # [2, time]
    runs: int = 0
    log_unit: float = -math.inf  # of the estimates, which may be too small for a number

    @classmethod
    def empty(cls, goal: Goal) -> "Passages":
        time = np.asarray(goal.clock.time(marks(goal)), float)
        return cls(time, np.zeros((2, len(time))))

    def plus(self, logs: np.ndarray, shares: np.ndarray, goal: Goal) -> "Passages":
        """The unit is the first run above 0, and runs are added in turn: batches change no bit."""
        reached = logs[np.isfinite(logs)]
        if not len(reached):
            return self._replace(runs=self.runs + len(logs))
        unit = self.log_unit if math.isfinite(self.log_unit) else float(reached[0])
        if shares.shape[1] > len(self.time):  # a pool has only the times that its jobs share
            shares = shares[:, _shared(Passages.empty(goal).time, self.time)[0]]
        terms = np.empty((len(logs) + 1, *self.sums.shape))
        terms[0], terms[1:, 0] = self.sums, shares * np.exp(np.minimum(logs - unit, 300))[:, None]
        np.square(terms[1:, 0], out=terms[1:, 1])
        return Passages(self.time, terms.sum(axis=0), self.runs + len(logs), unit)

    def joined(self, other: "Passages") -> "Passages":
        """At the times that both have."""
        here, there = _shared(self.time, other.time)
        unit = max(self.log_unit, other.log_unit)
        sums = self._in(unit)[:, here] + other._in(unit)[:, there]
        return Passages(self.time[here], sums, self.runs + other.runs, unit)

    def _in(self, unit: float) -> np.ndarray:
        factor = math.exp(self.log_unit - unit) if math.isfinite(self.log_unit) else 0.0
        return self.sums * [[factor], [factor**2]]


def _shared(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
    """The places in each of the times that both have."""
    return np.nonzero(np.isclose(one[:, None] - one[0], other - one[0], rtol=1e-9, atol=0))
