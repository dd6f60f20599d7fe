"""The numbers of a result, computed from its record."""

import math
from dataclasses import asdict, dataclass, fields

import numpy as np

from tailsplit._base.users import Given
from tailsplit._results.findings import Finding
from tailsplit._results.record import Record
from tailsplit._results.statistics import errors, means
from tailsplit._results.statistics.step_bias import StepCheck
from tailsplit._results.verdict.advice import on_the_error, warnings_for
from tailsplit._results.verdict.checks import findings_on

Json = dict[str, Given]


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
class Estimate:
    """What is unknown is None."""

    probability: float  # NaN if no run has finished
    log10_probability: float
    std_error: float | None
    rel_error: float | None
    error_parts: dict[str, float | None]  # the relative errors that make up `rel_error`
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
    sampler: str
    continuous: bool  # whether it is for the SDE itself
    step: float | None  # None if there is none
    scheme: str | None  # None for a simulator
    step_check: StepCheck | None
    grid_check: StepCheck | None
    seed: int | str  # of a merged result: all its seeds, with commas between
    steps: int
    seconds: float
    interrupted: bool
    observables: dict[str, Observable]
    _record: Record
    _summary: means.Summary
    _log_mean: float
    _findings: list[Finding]
    _advice: list[str]  # the warnings, but for that on the size of the error
    _factors: tuple[float, float] | None  # the interval over the probability

    def __init__(self, record: Record) -> None:
        logs, parts = record.tally.log_estimates, record.parts
        summary = seen = means.summarise(logs)
        error = None
        if seen.rel_variance is not None:
            summary = seen.with_error(errors.sampling(record, seen.rel_variance, seen.runs))
            error = errors.total(record, seen.rel_variance, seen.runs)
        findings, methods = findings_on(record, seen), [part.plan.method for part in parts]
        error_parts = {"sampling": summary.rel_error} | record.biases
        p, runs, goal = math.exp(summary.log_mean), summary.runs, record.goal
        check = record.limit and StepCheck.of(*record.limit, summary)
        grid = record.on_half_the_points and StepCheck.of(*record.on_half_the_points, summary)
        # The ideal variance of a pool is that of the harmonic mean of its replicas.
        replicas = (
            round(runs / sum(part.runs / part.plan.method.replicas for part in parts))
            if runs
            else methods[0].replicas
        )
        factors = means.interval_factors(summary, record.bias)
        if factors and summary.log_mean == 0 and record.tally.run_steps.any():
            factors = max(0.0, 1 - 3 / (runs * replicas)), 1.0  # no path missed: the rule of three
        advice = warnings_for(record, summary, findings, check, grid)
        values = {
            "probability": p,
            "log10_probability": summary.log_mean / math.log(10),
            "std_error": None if error is None else p * error,
            "rel_error": error,
            "error_parts": error_parts,
            "interval": factors and (p * factors[0], min(p * factors[1], 1.0)),
            "variance": None if error is None else (p * (seen.rel_error or 0)) ** 2 * runs,
            "ideal_variance": abs(p * p * summary.log_mean) / replicas if summary.nonzero else None,
            "nonzero_fraction": summary.nonzero / runs if runs else None,
            "reliable": not any(each.objects for each in findings),
            "warnings": advice + on_the_error(record, error_parts),
            "runs": runs,
            "replicas": replicas,
            "kill": methods[-1].kill,
            "score": ", ".join(dict.fromkeys(each.score for each in methods)),
            "sampler": ", ".join(dict.fromkeys(each.sampler for each in methods)),
            "continuous": goal.continuous,
            "step": None if goal.exact else goal.clock.step,
            "scheme": None
            if "step" in record.tables["model"] or goal.timeless or goal.exact
            else goal.scheme,
            "step_check": check,
            "grid_check": grid,
            "seed": ",".join(map(str, record.seeds)) if record.seeds[1:] else parts[0].seed,
            "steps": record.steps,
            "seconds": record.seconds,
            "interrupted": record.stopped == "signal",
            "observables": _observables(record, summary),
        }
        vars(self).update(values, _record=record, _summary=summary, _factors=factors)
        vars(self).update(_findings=findings, _advice=advice, _log_mean=summary.log_mean)

    @property
    def estimates(self) -> np.ndarray:
        """The estimate of each run."""
        return np.exp(self._record.tally.log_estimates)

    @property
    def variance_ratio(self) -> float | None:
        """`variance` over `ideal_variance`: 1 for a perfect score. It works below 1e-308 too."""
        seen = means.summarise(self._record.tally.log_estimates)
        variance, nats = seen.rel_variance, -seen.log_mean
        return None if variance is None or nats <= 0 else variance * self.replicas / nats

    def to_dict(self) -> Json:
        """What `--json` prints."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        values |= {"seed": str(self.seed), "variance_ratio": self.variance_ratio}
        values["observables"] = {name: asdict(each) for name, each in self.observables.items()}
        values["step_check"] = self.step_check and asdict(self.step_check)
        values["grid_check"] = self.grid_check and asdict(self.grid_check)
        values["design_points"] = [*map(asdict, self._record.design_points)]
        return strict(values)


def _observables(record: Record, summary: means.Summary) -> dict[str, Observable]:
    found, p = {}, math.exp(summary.log_mean)
    for index, name in enumerate(record.tables["observe"]):
        if not summary.nonzero:
            found[name] = Observable(None, None, 0.0 if summary.runs else None, None)
            continue
        with np.errstate(all="ignore"):
            logs, observed = record.tally.log_estimates, record.tally.observed[:, index]
            mean, error, joint = means.observable_moments(logs, observed)
        if error is not None and joint is not None:
            bias, joint = record.observable_bias(index), joint**2 * summary.runs
            error = math.hypot(error, bias)
            joint = p * math.hypot(errors.total(record, joint, summary.runs, mean), bias)
        found[name] = Observable(mean, error, p * mean, joint)
    return found


def strict(content: Json) -> Json:
    """JSON has no NaN and no infinity."""
    return {key: _finite(value) for key, value in content.items()}


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return strict(value)
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
