"""λ and its slope at one tilt, with their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._tuning.cloning.tilts import Tilt

SCGF, VALUE = np.eye(2)
_SIGNIFICANT, _NEIGHBOURS = 3, (6, 11, 99)  # errors of a bias; tilts that are smoothed together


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


def sharpened(known: Sequence[tuple[Tilt, Reading]], index: int) -> Reading:
    """One of these, from its own runs or from the λ of its neighbours, whichever is more precise.

    A solved generator leaves λ almost free of noise, and the average as noisy as ever. Its own λ
    has a known slope, and what the runs add to that is small and smooth.
    """
    own, found = known[index][1], []
    for count in {min(each, len(known)) for each in _NEIGHBOURS if len(known) >= _NEIGHBOURS[0]}:
        first = min(max(index - count // 2, 0), len(known) - count)
        near = known[first : first + count]
        if not any(each.doubts for _, each in near):
            found.append(_smoothed(near, index - first))
    slack = VERDICT.disagreement * own.error(VALUE)
    found = [each for each in found if abs(each.estimate - own.estimate)[1] < slack]
    weights = (own.of_the_rate, SCGF) if own.k else (VALUE,)
    return min([own, *found], key=lambda each: max(map(each.error, weights)))


def _smoothed(near: Sequence[tuple[Tilt, Reading]], place: int) -> Reading:
    """By a cubic. Its distance from a parabola is a bias, and its misfit widens the noise."""
    (tilt, own), readings = near[place], [each for _, each in near]
    offsets = np.array([each.k - own.k for each in readings])
    added = np.array([each.estimate[0] - solved.scgf for solved, each in near])
    variances = np.array([each.covariance[0, 0] for each in readings])
    spreads, unit = np.sqrt(variances + variances.mean() / 100 + 1e-200), np.ptp(offsets)
    powers = np.vander(offsets / unit, 4, increasing=True)
    cubic, parabola = (np.linalg.pinv(powers[:, :n] / spreads[:, None]) / spreads for n in (4, 3))
    misfit = np.square((added - powers @ cubic @ added) / spreads).sum() / (len(near) - 4)
    rows, rough = (each[:2] / [[1], [unit]] for each in (cubic, parabola))  # from all λ to (λ, λ′)
    biases = {name: rows @ [each.biases[name][0] for each in readings] for name in own.biases}
    biases["smoothing"] = (rows - rough) @ added
    noises = {x: rows * [each.noises[x][0, 0] for each in readings] @ rows.T for x in own.noises}
    estimate = np.array([tilt.scgf, tilt.value]) + rows @ added
    covariance = max(misfit, 1) * (rows * spreads**2) @ rows.T
    found = Reading(own.k, estimate, covariance, biases, noises, own.doubts)
    return found if own.k else found.times(VALUE)
