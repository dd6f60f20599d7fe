"""What a run estimates: a probability, or one of two things that give a mean time."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Asked:
    """A probability. The other kinds override what differs for them."""

    answer = "probability"  # the key of the number that the user gets
    estimand = "probability"  # what the mean of the runs is
    power = 1  # of that mean, to which the answer is about proportional
    whole_paths = True  # whether a run's paths are the user's, to be shown and to give curves
    needs_observables = False  # even in a pilot
    needs_rare_paths = True  # if not, plain Monte Carlo serves
    begins_at_home = False  # so that `before` is tested from the first step on

    def log_values(self, log_p: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """What runs estimate, from their probabilities and observables."""
        return log_p

    def log_value_of(self, log_p: float) -> float | None:
        """The same from a probability alone, if that tells it."""
        return log_p


@dataclass(frozen=True)
class Rate(Asked):
    """The chance that an excursion ends in the event, over the mean length of one."""

    length: float
    answer, estimand, power = "mean_time", "rate", -1
    whole_paths, begins_at_home = False, True

    def log_values(self, log_p: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return log_p - math.log(self.length)

    def log_value_of(self, log_p: float) -> float | None:
        return log_p - math.log(self.length)


@dataclass(frozen=True)
class WholeWait(Asked):
    """Paths go on until the event, and the first observable is the time."""

    start: float
    answer, estimand = "mean_time", "mean time"
    whole_paths, needs_observables, needs_rare_paths = False, True, False

    def log_values(self, log_p: np.ndarray, observed: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(observed[:, 0] - self.start)

    def log_value_of(self, log_p: float) -> float | None:
        return None
