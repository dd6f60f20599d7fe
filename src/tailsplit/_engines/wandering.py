"""Ordinary paths with no end, and the set to which they keep returning."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._problem.goal import Goal

# Where a path is. It is OVER in the event or in a well beside its home, and BROKEN if not finite.
AT_HOME, AWAY, OVER, BROKEN = -1, 1, 2, 3


class Outings(NamedTuple):
    """The excursions of one path: where each begins."""

    steps: np.ndarray
    states: np.ndarray
    last: int  # the step at which the path ends
    broken: bool  # whether it then failed

    @classmethod
    def of(cls, steps: np.ndarray, marks: np.ndarray, states: np.ndarray, last: int) -> "Outings":
        """From steps that are marked AWAY where an excursion begins, or else OVER or BROKEN."""
        for end in np.flatnonzero(marks > AWAY)[:1]:
            return cls(steps[:end], states[:end], int(steps[end]), marks[end] == BROKEN)
        return cls(steps, states, last, False)


class Wandering(NamedTuple):
    features: np.ndarray  # [path, step, the signed Φ and then any numbers of the state that matter]
    states: np.ndarray  # [path, step]: rows of numbers, or objects
    clock: np.ndarray | None = None  # [path, step]: the steps of the goal's clock, if those differ

    def lasted(self, ends: np.ndarray) -> np.ndarray:
        """In steps of the goal's clock, from the step at which each path ends."""
        ends = ends.clip(max=self.states.shape[1] - 1)
        return ends if self.clock is None else np.nan_to_num(self.clock[np.arange(len(ends)), ends])


class Home(NamedTuple):
    """States whose distance is `inner` at most. An excursion begins once it is above `outer`."""

    axes: np.ndarray  # [feature, mode]
    centre: np.ndarray  # [mode]
    inner: float = 0.0
    outer: float = 0.0
    beside: tuple["Home", ...] = ()  # other wells, in which an excursion ends too

    def distance(self, features: np.ndarray) -> np.ndarray:
        modes = features @ self.axes - self.centre
        return np.asarray(np.einsum("...m,...m->...", modes, modes))

    def departures(self, distance: np.ndarray) -> np.ndarray:
        """The steps of a path at which it is beyond `outer`, for the first time since home."""
        marked = np.flatnonzero((distance <= self.inner) | (distance > self.outer))
        away = distance[marked] > self.outer
        return marked[1:][away[1:] & ~away[:-1]]

    def as_goal(self, goal: Goal, steps: int) -> Goal:
        """That the distance falls below `inner`, on the clock of another goal."""
        clock, label = replace(goal.clock, steps=steps), "the distance from a trap"
        return replace(goal, sign=-1.0, threshold=self.inner, clock=clock, label=label, cycle=None)
