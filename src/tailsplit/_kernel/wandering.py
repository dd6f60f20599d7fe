"""Ordinary paths with no end, and the set to which they keep returning."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._problem.goal import Goal


class Wandering(NamedTuple):
    features: np.ndarray  # [path, step, the signed Φ and then any numbers of the state that matter]
    states: np.ndarray  # [path, step]: rows of numbers, or objects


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

    def as_goal(self, goal: Goal, steps: int) -> Goal:
        """That the distance falls below `inner`, on the clock of another goal."""
        clock, label = replace(goal.clock, steps=steps), "the distance from a trap"
        return replace(goal, sign=-1.0, threshold=self.inner, clock=clock, label=label, cycle=None)
