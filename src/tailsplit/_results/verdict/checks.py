"""The checks of a result. Its verdict is what they find: it is reliable if none objects."""

from collections.abc import Callable, Iterable

from tailsplit._base.wording import with_percent
from tailsplit._results.findings import Finding
from tailsplit._results.record import Record
from tailsplit._results.statistics.means import Summary
from tailsplit._results.verdict.runs import doubts

Check = Callable[[Record, Summary], Iterable[Finding]]
RUNS = "the runs"


def _of_the_set_up(record: Record, summary: Summary) -> Iterable[Finding]:
    return dict.fromkeys(finding for part in record.parts for finding in part.plan.findings)


def _even_runs(record: Record, summary: Summary) -> Iterable[Finding]:
    if against := doubts(record.tally.log_estimates, summary, record.tally.heaviest):
        return [Finding(RUNS, "failed", each) for each in against]
    return [Finding(RUNS, "passed", f"{summary.runs:,} runs are even enough for their error bar")]


def _no_pilot_is_higher(record: Record, summary: Summary) -> Iterable[Finding]:
    """All are unbiased, and one that misses a route is too low, so the higher is the likelier."""
    name = "other estimates"
    witnesses = dict.fromkeys(each for part in record.parts for each in part.plan.witnesses)
    if summary.rel_error is None or not witnesses:
        return [Finding(name, "not made", "there were none to compare the runs with")]
    above = [each for each in witnesses if each.is_above(summary.log_mean, summary.rel_error)]
    if not above:
        return [Finding(name, "passed", f"none of {len(witnesses)} is clearly above the runs")]
    text = (
        f"the runs gave {with_percent(summary.log_mean, summary.rel_error)}, but a cross-check by "
        f"{max(above, key=lambda each: each.lowest)}. They may miss a route to the event, and the "
        "higher number is the likelier"
    )
    return [Finding(name, "failed", text)]


CHECKS: tuple[Check, ...] = (_of_the_set_up, _even_runs, _no_pilot_is_higher)


def findings_on(record: Record, summary: Summary) -> list[Finding]:
    return [finding for check in CHECKS for finding in check(record, summary)]
