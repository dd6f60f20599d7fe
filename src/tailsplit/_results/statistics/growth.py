"""λ(k) and its slope, from runs that were looked at three times. The errors are the jackknife's.

The mean of Z over runs is unbiased for any number of replicas. It grows as C·exp((λ − λ₀)·t), where
λ₀ is the guide's own figure. So the difference of its logarithm between two times is free of C.
"""

from typing import NamedTuple

import numpy as np


class Growth(NamedTuple):
    """Each of its vectors is (λ − λ₀, λ′)."""

    estimate: np.ndarray  # from the first look to the last
    covariance: np.ndarray
    drift: np.ndarray  # by how much the first stretch differs from the second
    drift_covariance: np.ndarray
    shortfall: float  # of one run's own λ, for its finite population


def _between(early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """With jumps, paths have times of their own, and λ is where the growth for each jump is 0."""
    log, total, time, covariance, variance = np.moveaxis(late - early, -1, 0)
    excess = log / time
    excess = excess + (excess**2 * variance / (2 * time)).clip(-abs(excess), abs(excess))
    return np.stack([excess, (total - excess * covariance) / (time - excess * variance)], axis=-1)


def growth_of(moments: np.ndarray) -> Growth:
    """From moments[run, look]: ln Z, the means of S and t, cov(S, t) and var t."""
    runs, logs = len(moments), moments[:, :, 0]
    centre = np.median(moments[:, :, 1:3], axis=0)
    total, time = np.moveaxis(moments[:, :, 1:3] - centre, 2, 0)
    raw = [0 * time + 1, total, time, moments[:, :, 3] + total * time, moments[:, :, 4] + time**2]
    terms = np.stack(raw, axis=2) * np.exp((logs - logs.max(axis=0)).clip(-25))[:, :, None]
    sums = terms.sum(axis=0) - np.concatenate([0 * terms[:1], terms])  # all; and all but each
    mass, total, time, product, square = np.moveaxis(sums, 2, 0)
    total, time = total / mass, time / mass
    pooled = [np.log(mass) + logs.max(axis=0), total + centre[:, 0], time + centre[:, 1]]
    pooled += [product / mass - total * time, square / mass - time * time]
    first, middle, last = np.stack(pooled, axis=2).swapaxes(0, 1)
    whole, drift = _between(first, last), _between(first, middle) - _between(middle, last)
    factor, own = (runs - 1) ** 2 / runs, (logs[:, -1] - logs[:, 0]).mean()
    shortfall = abs(last[0, 0] - first[0, 0] - own) / (last[0, 2] - first[0, 2])
    covariances = factor * np.cov(whole[1:].T), factor * np.cov(drift[1:].T)
    return Growth(whole[0], covariances[0], drift[0], covariances[1], float(shortfall))
