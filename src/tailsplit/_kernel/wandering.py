"""Ordinary paths with no end, and the set to which they keep returning."""

from typing import NamedTuple

import numpy as np


class Wandering(NamedTuple):
    features: np.ndarray  # [path, step, the signed Φ and then any numbers of the state that matter]
    states: np.ndarray  # [path, step]: rows of numbers, or objects


class Home(NamedTuple):
    """States whose distance is `inner` at most. An excursion begins once it is above `outer`."""

    axes: np.ndarray  # [feature, mode]
    centre: np.ndarray  # [mode]
    inner: float = 0.0
    outer: float = 0.0

    def distance(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(np.square(features @ self.axes - self.centre).sum(axis=-1))
