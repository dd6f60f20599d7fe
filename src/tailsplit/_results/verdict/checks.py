"""The checks of a result. Its verdict is what they find: it is reliable if none objects."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._base.wording import with_percent
from tailsplit._results.findings import Finding, Witness
from tailsplit._results.record import Record
from tailsplit._results.statistics.means import Summary, summarise
from tailsplit._results.verdict.runs import doubts

Check = Callable[[Record, Summary], Iterable[Finding]]
RUNS, _SAMPLERS, _ANCESTORS = "the runs", "pooled samplers", "the ancestors"


def _of_the_set_up(record: Record, summary: Summary) -> Iterable[Finding]:
    return dict.fromkeys(finding for part in record.parts for finding in part.plan.findings)


def _even_runs(record: Record, summary: Summary) -> Iterable[Finding]:
    if against := doubts(record.tally.log_estimates, summary, record.tally.heaviest):
        return [Finding(RUNS, "failed", each) for each in against]
    return [Finding(RUNS, "passed", f"{summary.runs:,} runs are even enough for their error bar")]


def _many_ancestors(record: Record, summary: Summary) -> Iterable[Finding]:
    """Where copying does the work. Runs that have collapsed lack the rare ones that carry p."""
    if not len(counts := record.tally.ancestors[record.tally.ancestors > 0]):
        return []
    text = f"a usual run descends from {(usual := np.median(counts)):.2g} of its first paths"
    if usual < VERDICT.fewest_ancestors:
        return [Finding(_ANCESTORS, "failed", f"{text}, so it has collapsed: use more replicas")]
    return [Finding(_ANCESTORS, "passed", text)]


def _no_pilot_is_higher(record: Record, summary: Summary) -> Iterable[Finding]:
    """All are unbiased, and one that misses a route is too low, so the higher is the likelier."""
    name = "other estimates"
    witnesses = dict.fromkeys(each for part in record.parts for each in part.plan.witnesses)
    if summary.rel_error is None or not witnesses:
        return [Finding(name, "not made", "there were none to compare the runs with")]
    if all(part.plan.method.is_plain for part in record.parts):
        return [Finding(name, "not made", "plain paths can miss no route")]
    above = [each for each in witnesses if each.is_above(summary.log_mean, summary.rel_error)]
    if not above:
        return [Finding(name, "passed", f"none of {len(witnesses)} is clearly above the runs")]
    text = (
        f"the runs gave {with_percent(summary.log_mean, summary.rel_error)}, but a cross-check by "
        f"{max(above, key=lambda each: each.lowest)}. They may miss a route to the event, and the "
        "higher number is the likelier"
    )
    return [Finding(name, "failed", text)]


def _by_sampler(record: Record) -> list[Witness]:
    """Each error covers what the set-up left, since steps and counts of excursions may differ."""
    runs, first, found = defaultdict(list), 0, []
    for part in record.parts:
        plan = part.plan
        rest = plan.bias or 0, plan.cycles.rel_error, plan.horizon.left if plan.horizon else 0
        key = plan.method.title, plan.method.digest, math.hypot(*rest)
        runs[key].append(record.tally.log_estimates[first : first + part.runs])
        first += part.runs
    for (title, _, others), logs in runs.items():
        own = summarise(np.concatenate(logs))
        if own.runs >= VERDICT.fewest_runs and own.rel_error is not None:
            found.append(Witness(title, own.log_mean, math.hypot(own.rel_error, others)))
    return found


def _samplers_agree(record: Record, summary: Summary) -> Iterable[Finding]:
    """A merge or a resume can pool the runs of several. One that misses a route is too low."""
    found = _by_sampler(record) if len(record.parts) > 1 else []
    if len(found) < 2:
        return []
    for high, low in itertools.permutations(found, 2):
        if high.is_above(low.log_probability, low.rel_error):
            text = f"the runs of {high}, but those of {low}. One of them may miss a route"
            return [Finding(_SAMPLERS, "failed", text)]
    return [Finding(_SAMPLERS, "passed", f"the runs of {len(found)} samplers agree")]


CHECKS: tuple[Check, ...] = (
    _of_the_set_up,
    _even_runs,
    _many_ancestors,
    _no_pilot_is_higher,
    _samplers_agree,
)


def findings_on(record: Record, summary: Summary) -> list[Finding]:
    return [finding for check in CHECKS for finding in check(record, summary)]
