"""The warnings of a result: what is wrong with it, and what to change."""

import math

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import quoted
from tailsplit._base.policy import VERDICT
from tailsplit._base.wording import percent, scientific
from tailsplit._results.findings import Finding
from tailsplit._results.record import Record
from tailsplit._results.statistics.means import Summary
from tailsplit._results.statistics.step_bias import StepCheck
from tailsplit._results.verdict.checks import RUNS
from tailsplit._results.verdict.stopping import error_asked

# These only word the advice.
_MOSTLY_ABOVE_ZERO = 0.9  # of the runs; below this, the share of zeros is worth naming
_WANTED_VARIANCE = 0.2  # of one run over p², which the verdict accepts with room to spare
_POOR_RATIO = 5  # to the ideal variance: computed scores stay below it


def warnings_for(
    record: Record,
    summary: Summary,
    findings: list[Finding],
    check: StepCheck | None,
    grid: StepCheck | None,
) -> list[str]:
    against = [each for each in findings if each.objects]
    doubts = [each.text for each in against if each.check == RUNS]
    found = [
        *_on_stopping(record, summary),
        *_on_the_estimate(record, summary, doubts),
        *(f"The interval is not reliable: {e.text}." for e in against if e.check != RUNS),
        *_on_the_step(record, summary, check),
        *(_on_the_grid(record, summary) if grid and grid.biased else ()),
        *(
            f"{each.tally.runs:,} earlier runs no longer count, since {each.left}. "
            "A saved file still holds them."
            for each in record.superseded
        ),
        *record.notes,
        *dict.fromkeys(note for part in record.parts for note in part.plan.notes),
    ]
    for name, observed in zip(record.tables["observe"], record.tally.observed.T, strict=True):
        if not np.isfinite(observed).all():
            found.append(
                f"The observable {quoted(name)} is NaN or infinite on some paths in the event."
            )
    if -math.inf < summary.log_mean < math.log(1e-300):
        found.append(
            f"The probability, {scientific(summary.log_mean)}, is too small for a floating-point "
            "number: use log10_probability and rel_error."
        )
    return found


def _on_the_step(record: Record, summary: Summary, check: StepCheck | None) -> list[str]:
    if check and check.biased and record.limit and not record.goal.asked.whole_paths:
        nats = (record.limit[0] - summary.log_mean) * record.goal.asked.power
        return [
            f"The step {record.goal.clock.step:g} biases the answer: the SDE itself has about "
            f"{scientific(nats, 2)} times the mean time of this chain. Drop the step, or set "
            "dt=auto, to get the answer for the SDE."
        ]
    if check and check.biased and record.limit:
        return [
            f"The step {record.goal.clock.step:g} biases the answer: its chain has the probability "
            f"{scientific(summary.log_mean, 3)}, but the SDE itself has about "
            f"{scientific(record.limit[0], 2)} ± {max(record.limit[1], 0.02):.0%}. Drop the step, "
            "or set dt=auto, to get the answer for the SDE."
        ]
    return []


def _on_the_grid(record: Record, summary: Summary) -> list[str]:
    assert record.on_half_the_points is not None
    nats = (record.on_half_the_points[0] - summary.log_mean) * record.goal.asked.power
    return [
        f"The grid biases the answer: on half the points it is about {scientific(nats, 2)} times "
        "as large. Take more points until the two agree. They never will where white noise leaves "
        "a field no value at a point, as in two dimensions: ask about a mean over a region instead."
    ]


def on_the_error(record: Record, parts: dict[str, float | None]) -> list[str]:
    """A job that ended by itself above the error asked for must say why."""
    known, asked = {name: value or 0.0 for name, value in parts.items()}, error_asked(record)
    if record.runs or record.stopped != "done" or math.hypot(*known.values()) <= 1.0001 * asked:
        return []
    name = max(known.keys() - {"sampling"}, key=known.__getitem__)
    cause = {
        "step": f"The step {record.goal.clock.step:.3g} may leave a bias of {percent(known[name])}",
        "horizon": f"Passages after the horizon may add {percent(known[name])}",
        "excursions": f"The count of excursions is uncertain by {percent(known[name])}",
    }
    return [f"{cause[name]}, which keeps the error above the {percent(asked)} that was asked for."]


def _on_stopping(record: Record, summary: Summary) -> list[str]:
    goal = (
        f"{record.runs:,} runs" if record.runs else f"a relative error of {error_asked(record):g}"
    )
    if not record.runs and (summary.rel_error or math.inf) <= error_asked(record):
        goal = "all the runs and checks that it takes to trust this error"
    reasons = {
        "time": f"The time limit came before {goal}.",
        "paths": f"The bound max_paths came before {goal}.",
        "signal": f"The job was interrupted before {goal}.",
        "error": f"The job failed before {goal}.",
        "hopeless": f"The job gave up after {summary.runs:,} runs, since they "
        + ("gave no error bar that can be trusted." if summary.nonzero else "all gave 0."),
    }
    return [reasons[record.stopped]] if record.stopped in reasons else []


def _on_the_estimate(record: Record, summary: Summary, doubts: list[str]) -> list[str]:
    method = record.plan.method
    if not summary.runs:
        return ["No run has finished, so there is no estimate."]
    if not summary.nonzero:
        return [f"No replica reached the event, and this 0 is not reliable. {_why_zero(record)}"]
    if summary.runs == 1:
        return [f"One run gives no error bar. Use {VERDICT.fewest_runs} runs or more."]
    if summary.log_mean == 0 and record.goal.kind == "reach" and not record.tally.run_steps.any():
        return ["The event holds at the start already."]
    if not doubts:
        return []
    if summary.runs < VERDICT.fewest_runs:
        return [f"The interval is not reliable: {doubts[0]}. Use more runs."]
    assert summary.rel_variance is not None
    if summary.nonzero < _MOSTLY_ABOVE_ZERO * summary.runs:
        doubts = [*doubts, f"{1 - summary.nonzero / summary.runs:.0%} of the runs gave 0"]
    ratio = summary.rel_variance * method.replicas / max(-summary.log_mean, 1.0)
    replicas = float(f"{method.replicas * max(2, summary.rel_variance / _WANTED_VARIANCE):.1g}")
    what = "rate" if record.goal.asked.power < 0 else "estimate"
    remedy = method.kind.if_uneven.format(replicas)
    if record.stopped == "paths":
        remedy = "Raise max_paths, and resume."
    elif method.kill and ratio > _POOR_RATIO:
        better = "a score of your own" if record.plan.request.score == "auto" else "the score auto"
        remedy = (
            f"The variance is {ratio:,.0f} times the ideal: try {better}. Or else u{remedy[1:]}"
        )
    return [
        f"The interval is not reliable, and the {what} is likely too low: {'; '.join(doubts)}.",
        remedy,
    ]


def _why_zero(record: Record) -> str:
    method, deepest = record.plan.method, record.tally.deepest
    if method.is_plain:
        bound = 3 / (method.replicas * record.tally.runs)
        return (
            f"Plain Monte Carlo only shows that p is likely below {bound:.1g}: use the score auto."
        )
    if method.kind.if_zero:
        return method.kind.if_zero
    if deepest == 0:
        return (
            "All replicas had the same score. Either no noise reaches the event, or every path "
            "stops at once, or the score is flat or highest at the start."
        )
    if deepest < limits.LOG10_WEIGHT * math.log(10):
        return f"The event is impossible, or rarer than the limit of 1e{limits.LOG10_WEIGHT}."
    return (
        f"The runs died out on the way, at weights down to {scientific(deepest, 1)}. The event "
        "may be impossible; if not, use more replicas, a smaller step or another score."
    )
