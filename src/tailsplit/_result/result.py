"""The result of an estimate."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from tailsplit._problem.values import as_count, as_number
from tailsplit._result import curves, statistics, text
from tailsplit._result.advice import warnings_for
from tailsplit._result.record import Record
from tailsplit._result.verdict import doubts

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


@dataclass(frozen=True)
class Observable:
    """A quantity at the end of the paths in the event. Its fields can be read as keys too."""

    conditional_mean: float | None
    conditional_std_error: float | None
    expectation: float | None  # of the quantity times the event's indicator
    expectation_std_error: float | None

    def __getitem__(self, name: str) -> float | None:
        return asdict(self)[name]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Result:
    """An unbiased estimate with its error bar and a verdict. What is unknown is None."""

    probability: float  # NaN if no run has finished
    log10_probability: float
    std_error: float | None
    rel_error: float | None
    interval: tuple[float, float] | None  # 95%
    variance: float | None  # of one run
    ideal_variance: float | None  # −p² ln p / replicas
    nonzero_fraction: float | None
    reliable: bool
    warnings: list[str]
    runs: int
    replicas: int
    kill: int
    score: str
    seed: int | str  # of a merged result: all its seeds, with commas between
    steps: int
    seconds: float
    interrupted: bool
    observables: dict[str, Observable]
    _record: Record
    _summary: statistics.Summary
    _factors: tuple[float, float] | None  # the interval over the probability

    def __init__(self, record: Record) -> None:
        logs, parts = record.tally.log_estimates, record.parts
        summary = statistics.summarise(logs)
        against = doubts(logs, summary)
        p, runs, error = math.exp(summary.log_mean), summary.runs, summary.rel_error
        # The ideal variance of a pool is that of the harmonic mean of its replicas.
        replicas = (
            round(runs / sum(part.runs / part.replicas for part in parts))
            if runs
            else parts[0].replicas
        )
        factors = statistics.interval_factors(summary)
        if factors and summary.log_mean == 0 and record.tally.run_steps.any():
            factors = max(0.0, 1 - 3 / (runs * replicas)), 1.0  # no path missed: the rule of three
        values = {
            "probability": p,
            "log10_probability": summary.log_mean / math.log(10),
            "std_error": None if error is None else p * error,
            "rel_error": error,
            "interval": factors and (p * factors[0], min(p * factors[1], 1.0)),
            "variance": None if error is None else (p * error) ** 2 * runs,
            "ideal_variance": abs(p * p * summary.log_mean) / replicas if summary.nonzero else None,
            "nonzero_fraction": summary.nonzero / runs if runs else None,
            "reliable": not against,
            "warnings": warnings_for(record, summary, against),
            "runs": runs,
            "replicas": replicas,
            "kill": parts[-1].kill,
            "score": ", ".join(dict.fromkeys(part.score for part in parts)),
            "seed": ",".join(str(part.seed) for part in parts) if parts[1:] else parts[0].seed,
            "steps": record.pilot_steps + int(record.tally.run_steps.sum()),
            "seconds": record.seconds,
            "interrupted": record.stopped == "signal",
            "observables": _observables(record, summary),
        }
        vars(self).update(values, _record=record, _summary=summary, _factors=factors)

    @property
    def estimates(self) -> np.ndarray:
        """The estimate of each run."""
        return np.exp(self._record.tally.log_estimates)

    @property
    def variance_ratio(self) -> float | None:
        """`variance` over `ideal_variance`: 1 for a perfect score. It works below 1e-308 too."""
        variance, nats = self._summary.rel_variance, -self._summary.log_mean
        return None if variance is None or nats <= 0 else variance * self.replicas / nats

    def paths(self, n: int = 20, *, every: int = 1, seed: int | None = None) -> Dataset:
        """`n` paths from the law given the event, over (path, time), at every `every`-th step.

        A path that stops early is NaN from there on. The coordinate `quantity` holds Φ.
        """
        from tailsplit._result import samples

        seed = self._record.parts[0].seed if seed is None else seed
        count, every = as_count("n", n, 1, 10**7), as_count("every", every, 1, 10**9)
        found = samples.rare_paths(self._record, count, every, seed)
        return samples.as_dataset(found, self._record.goal.label)

    def tail_curve(self) -> Dataset:
        """P(Φ > b) over `threshold`, with its 95% band, where the runs support it.

        For an event with `<` it is P(Φ < b). For `reach`, Φ is the path's extreme.
        """
        import xarray

        curve = curves.supported_curve(self._record)
        logs = curve.log_probability
        columns = {
            "probability": np.exp(logs),
            "log10_probability": logs / math.log(10),
            "std_error": np.exp(logs) * curve.rel_error,
            "low": np.exp(logs - curve.half_width),
            "high": np.exp(np.minimum(logs + curve.half_width, 0)),
        }
        return xarray.Dataset(
            {k: ("threshold", v) for k, v in columns.items()}, {"threshold": curve.threshold}
        )

    def threshold(self, probability: float) -> curves.Threshold:
        """The threshold that is passed with this probability, read off the tail curve."""
        return curves.threshold_for(
            curves.supported_curve(self._record), as_number("probability", probability)
        )

    def return_times(self) -> Dataset:
        """For `reach` over a time span: the mean time between passages of each threshold."""
        tail = self.tail_curve()
        names = {"return_time": "probability", "low": "high", "high": "low"}
        times = {
            new: ("threshold", curves.return_time(self._record, tail[old].values))
            for new, old in names.items()
        }
        return (
            tail.drop_vars(list(tail.data_vars))
            .assign(times)
            .isel(threshold=tail["high"].values < 1)
        )

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Figure:
        """Draw "paths", "tail", "convergence", "return_times" or "score"; or else an overview."""
        from tailsplit._result import plots

        return plots.draw(self, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `open_result`. One that exists is replaced atomically."""
        from tailsplit._result import storage

        storage.save(path, None, [self._record])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        values |= {"seed": str(self.seed), "variance_ratio": self.variance_ratio}
        values["observables"] = {name: asdict(each) for name, each in self.observables.items()}
        return text.strict(values)

    def __repr__(self) -> str:
        return text.plain(text.summary_rows(self), self.warnings)

    def _repr_html_(self) -> str:
        return text.html(text.summary_rows(self), self.warnings)


def _observables(record: Record, summary: statistics.Summary) -> dict[str, Observable]:
    found, p = {}, math.exp(summary.log_mean)
    for name, observed in zip(record.tables["observe"], record.tally.observed.T, strict=True):
        if not summary.nonzero:
            found[name] = Observable(None, None, 0.0 if summary.runs else None, None)
            continue
        with np.errstate(all="ignore"):
            mean, error, joint = statistics.observable_moments(record.tally.log_estimates, observed)
        found[name] = Observable(mean, error, p * mean, None if joint is None else p * joint)
    return found
