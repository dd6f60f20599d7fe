"""Means over runs and their errors. Estimates come as logarithms, so that 1e-400 works."""

import math
from typing import NamedTuple

import numpy as np

_MANY_RUNS = 100  # from which this series, in 1 / (runs − 1), is right to 1e-10
_STUDENT_SERIES = 1.959963984540054, 2.3722712303, 2.82249862, 2.555850, 1.5895


class Summary(NamedTuple):
    runs: int
    nonzero: int
    log_mean: float
    rel_variance: float | None  # of one run, over the squared mean
    skewness: float

    @property
    def rel_error(self) -> float | None:
        return None if self.rel_variance is None else math.sqrt(self.rel_variance / self.runs)

    def with_error(self, rel_error: float) -> "Summary":
        return self._replace(rel_variance=self.runs * rel_error**2)

    def widened(self, rel_error: float) -> "Summary":
        """With another, independent error."""
        if self.rel_variance is None:
            return self
        return self._replace(rel_variance=self.rel_variance + self.runs * rel_error**2)


def relative(logs: np.ndarray) -> np.ndarray:
    """The estimates over their mean, of which one at least must be above 0."""
    scaled = np.exp(logs - logs.max())
    return scaled / scaled.mean()


def summarise(logs: np.ndarray) -> Summary:
    runs, nonzero = len(logs), int(np.isfinite(logs).sum())
    if not nonzero:
        return Summary(runs, 0, -math.inf if runs else math.nan, None, 0.0)
    log_mean = float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))
    if runs == 1:
        return Summary(1, 1, log_mean, None, 0.0)
    deviations = relative(logs) - 1
    variance = float(np.square(deviations).sum() / (runs - 1))
    third = float((deviations * deviations * deviations).mean())
    return Summary(runs, nonzero, log_mean, variance, third / variance**1.5 if variance else 0.0)


def student(runs: int) -> float:
    """The 97.5% point of Student's law. Fisher's series spares most jobs a slow import."""
    if runs >= _MANY_RUNS:
        return float(np.polynomial.polynomial.polyval(1 / (runs - 1), _STUDENT_SERIES))
    from scipy.special import stdtrit

    return float(stdtrit(runs - 1, 0.975))


def interval_factors(summary: Summary, bias: float = 0.0) -> tuple[float, float] | None:
    """The ends of the 95% interval over the mean.

    A sample that lacks the rare large runs is too low and too narrow at once. So the interval is
    symmetric in the logarithm, and its upper end also takes Hall's (1992) correction for skewness,
    if that is wider.
    """
    if summary.rel_error is None:
        return None
    t, error = student(summary.runs), math.hypot(summary.rel_error, bias)
    skew, hall = summary.skewness / math.sqrt(summary.runs), 0.0
    if skew > 1e-6:
        hall = 3 * (1 - math.cbrt(1 - skew * (t + skew / 6))) / skew
    return math.exp(-t * error), max(math.exp(t * error), 1 + hall * error)


def observable_moments(
    logs: np.ndarray, observed: np.ndarray
) -> tuple[float, float | None, float | None]:
    """The conditional mean, its standard error, and that of the expectation over p."""
    weights = relative(logs)
    mean = float((weights * observed).mean())
    if np.count_nonzero(weights) < 2:
        return mean, None, None
    root = math.sqrt(len(logs))
    conditional = (weights * (observed - mean)).std(ddof=1) / root  # the delta method, for a ratio
    return mean, float(conditional), float((weights * observed).std(ddof=1) / root)
