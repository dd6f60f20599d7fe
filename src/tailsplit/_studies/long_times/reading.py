"""λ and its slope at one tilt, with their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._tuning.cloning.tilts import Tilt

SCGF, VALUE = np.eye(2)
_SIGNIFICANT = 3  # errors of a bias


class Reading(NamedTuple):
    """Vectors are (λ, λ′), and the errors are by their source."""

    k: float
    estimate: np.ndarray
    covariance: np.ndarray
    biases: dict[str, np.ndarray]
    noises: dict[str, np.ndarray]  # the covariances of some of those
    doubts: list[str]

    @property
    def rate(self) -> float:
        return float(self.estimate @ self.of_the_rate)

    @property
    def of_the_rate(self) -> np.ndarray:
        return np.array([-1, self.k])

    def parts(self, weights: np.ndarray) -> dict[str, float]:
        found = {"sampling": math.sqrt(max(weights @ self.covariance @ weights, 0))}
        return found | {name: abs(float(weights @ x)) for name, x in self.biases.items()}

    def error(self, weights: np.ndarray) -> float:
        return math.hypot(*self.parts(weights).values())

    def is_biased(self, name: str, aim: float) -> bool:
        """Whether that bias is clearly there, and matters, in λ or in the rate."""
        if name not in self.biases:
            return False
        both = np.array([SCGF, self.of_the_rate])
        noise = np.sqrt(np.abs(np.diag(both @ self.noises[name] @ both.T)))
        return bool(
            (np.abs(both @ self.biases[name]) > np.maximum(_SIGNIFICANT * noise, aim)).any()
        )

    def times(self, factors: np.ndarray) -> "Reading":
        square = np.outer(factors, factors)
        biases = {name: each * factors for name, each in self.biases.items()}
        noises = {name: each * square for name, each in self.noises.items()}
        own = self.estimate * factors, self.covariance * square, biases, noises
        return Reading(self.k, *own, self.doubts)


def sharpened(own: Reading, near: Sequence[tuple[Tilt, Reading]]) -> Reading:
    """With the slope that λ has over three tilts, if that is the more precise.

    A solved generator leaves λ almost free of noise, and the average as noisy as ever. Its own λ
    has a known slope, and what the runs add to that is small and smooth.
    """
    ks, readings = np.array([tilt.k for tilt, _ in near]), [each for _, each in near]
    place, unit = ks.tolist().index(own.k), np.ptp(ks)
    _, weights, bend = np.linalg.inv(np.vander((ks - own.k) / unit, increasing=True)) / unit
    added = np.array([each.estimate[0] - tilt.scgf for tilt, each in near])
    rows = np.array([np.arange(len(near)) == place, weights])  # from the three λ to (λ, λ′)

    def covariance(matrices: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray((rows * [each[0, 0] for each in matrices]) @ rows.T)

    biases = {name: rows @ [each.biases[name][0] for each in readings] for name in own.biases}
    biases["slope"] = VALUE * (bend @ added) / 2
    noises = {name: covariance([each.noises[name] for each in readings]) for name in own.noises}
    estimate = np.array([own.estimate[0], near[place][0].value + weights @ added])
    found = estimate, covariance([each.covariance for each in readings]), biases, noises
    sharp = Reading(own.k, *found, own.doubts)
    agrees = abs(estimate - own.estimate)[1] < VERDICT.disagreement * own.error(VALUE)
    sound = agrees and not any(each.doubts for each in readings)
    return sharp if sound and sharp.error(VALUE) < own.error(VALUE) else own
