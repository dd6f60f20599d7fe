"""The error of any mean over a result's runs: its estimate, a point of a curve, an expectation.

    error² = variance / runs + (unseen / runs)² + bias²

The second term allows for one heavy run that has not come yet, as the rule of three does for hits.
"""

from typing import TypeVar

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._results.record import Record

Values = TypeVar("Values", float, np.ndarray)


def _unseen(record: Record) -> float:
    if record.cycles.held and not record.goal.asked.begins_at_home:  # one very long wait
        waits = np.exp(record.tally.log_estimates[: VERDICT.fewest_runs])
        return record.cycles.held / max(waits.mean() * record.plan.method.replicas, 1e-300)
    if record.goal.jumps and record.weighted_runs:
        return VERDICT.unseen_with_jumps
    return VERDICT.unseen_on_surrogate if record.learned else 0.0


def sampling(record: Record, variance: Values, runs: Values | int, mean: float = 1.0) -> Values:
    """The error that more runs lessen. `variance` is that of one run; by default, over mean²."""
    return (variance / runs + (mean * _unseen(record) / runs) ** 2) ** 0.5


def total(
    record: Record, variance: Values, runs: Values | int, mean: float = 1.0, depth: Values | int = 1
) -> Values:
    """With the bounds on the biases. `depth` scales those, for an event rarer than the job's."""
    return (sampling(record, variance, runs, mean) ** 2 + (mean * depth * record.bias) ** 2) ** 0.5
