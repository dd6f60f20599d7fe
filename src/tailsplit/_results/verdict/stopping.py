"""When a job has enough runs.

It is decided only at run counts that follow from the runs before them. So the result is the same
for any number of workers, and for a job that was resumed.
"""

import math

from tailsplit._base import limits
from tailsplit._problem.settings import DEFAULT_REL_ERROR
from tailsplit._results.record import Record
from tailsplit._results.statistics import errors
from tailsplit._results.statistics.means import summarise
from tailsplit._results.verdict.runs import doubts

# The next look comes when the error should just be met: a little later, since it is an estimate;
# soon enough not to overshoot on a poor one; and not so soon that looking costs more than running.
_SPARE, _LEAST_GROWTH, _MOST_GROWTH = 1.02, 1.05, 4.0
_UNRELIABLE_GROWTH = 1.5  # an unreliable error bar says nothing of how many runs it will take
# A job gives up on an unreliable error bar after this many runs, if its steps have outlasted its
# patience too; and after the second number whatever their steps.
_FAIR_TRY, _LONGEST_TRY = 1000, 200_000
_LEAST_ROOM = 0.5  # of the error asked for, for sampling, however much the other parts take
_HASTE_AT_ZERO = 20  # so much sooner if every run gave 0, since the event may be impossible


def error_asked(record: Record) -> float:
    return record.rel_error or DEFAULT_REL_ERROR


def _lasting_error(record: Record) -> float:
    """What no number of runs can lessen. More runs move a pool's towards that of its last plan."""
    last = math.hypot(record.plan.bias or 0, record.plan.cycles.rel_error)
    return max(math.hypot(record.bias, record.cycles.rel_error), last)


def is_within_reach(record: Record) -> bool:
    """Whether more runs can bring the error down to what is asked."""
    return _lasting_error(record) <= math.sqrt(1 - _LEAST_ROOM**2) * error_asked(record)


def room_for_sampling(record: Record) -> float:
    asked, lasting = error_asked(record), _lasting_error(record)
    return math.sqrt(max(asked**2 - lasting**2, (_LEAST_ROOM * asked) ** 2)) if lasting else asked


class Precision:
    """Go on until the error bar is both reliable and small enough."""

    def __init__(self, rel_error: float, first_look: int, patience: float) -> None:
        self.rel_error, self.target, self.patience = rel_error, first_look, patience
        self.hopeless = False

    def wanted(self, record: Record) -> int:
        """The number of runs to have before asking again; no more than there are, once done."""
        tally = record.tally
        while self.target <= tally.runs:
            logs, runs = tally.log_estimates[: self.target], self.target
            summary, spent = summarise(logs), int(tally.run_steps[:runs].sum())
            reliable = not doubts(logs, summary, tally.heaviest[:runs])
            error = errors.sampling(record, summary.rel_variance or 0.0, runs)
            excess = (error / self.rel_error) ** 2 if reliable else 0
            if reliable and excess <= 1:
                break
            scale = _HASTE_AT_ZERO if summary.nonzero == 0 else 1
            tried = runs * scale >= _FAIR_TRY and spent * scale >= self.patience
            if (not reliable and (tried or runs * scale >= _LONGEST_TRY)) or runs >= limits.RUNS:
                self.hopeless = True
                break
            growth = min(max(excess * _SPARE, _LEAST_GROWTH), _MOST_GROWTH)
            growth = growth if reliable else _UNRELIABLE_GROWTH
            self.target = min(math.ceil(runs * growth), limits.RUNS)
        return self.target
