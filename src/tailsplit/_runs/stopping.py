"""When a job has enough runs.

It is decided only at run counts that follow from the runs before them. So the result is the same
for any number of workers, and for a job that was resumed.
"""

import math

from tailsplit import _limits
from tailsplit._result.statistics import summarise
from tailsplit._result.tally import Tally
from tailsplit._result.verdict import doubts

# By whether the model runs as vector code, which is about a thousand times faster than Python:
FIRST_LOOK = {True: 100, False: 50}  # runs
PATIENCE = {True: 2e10, False: 2e7}  # steps, after which an unreliable error bar ends the job


class Precision:
    """Go on until the error bar is both reliable and small enough."""

    def __init__(self, rel_error: float, native: bool) -> None:
        self.rel_error, self.target, self.patience = rel_error, FIRST_LOOK[native], PATIENCE[native]
        self.hopeless = False

    def wanted(self, tally: Tally) -> int:
        """The number of runs to have before asking again; no more than there are, once done."""
        while self.target <= tally.runs:
            logs, runs = tally.log_estimates[: self.target], self.target
            summary, spent = summarise(logs), int(tally.run_steps[:runs].sum())
            reliable = not doubts(logs, summary)
            excess = (
                (summary.rel_error / self.rel_error) ** 2 if reliable and summary.rel_error else 0
            )
            if reliable and excess <= 1:
                break
            scale = 20 if summary.nonzero == 0 else 1
            tried = runs * scale >= 1000 and spent * scale >= self.patience
            if (not reliable and (tried or runs * scale >= 200_000)) or runs >= _limits.RUNS:
                self.hopeless = True
                break
            growth = min(max(excess * 1.02, 1.05), 4.0) if reliable else 1.5
            self.target = min(math.ceil(runs * growth), _limits.RUNS)
        return self.target
