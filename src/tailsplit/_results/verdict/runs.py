"""Whether the interval can be trusted. docs/calibration.md shows how well this tells.

With a poor score a few rare runs carry the mean. A usual sample lacks them, and so comes out too
low with too small an error bar. The signs are in how unequal the runs are that it does have.
"""

import math

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._results.statistics.means import Summary, relative


def tail_index(weights: np.ndarray) -> float:
    """Hill's estimate, from the largest 3√M of the runs above 0, or a fifth of them."""
    positive = np.sort(weights[weights > 0])
    count = int(min(len(positive) / 5, 3 * math.sqrt(len(positive))))
    return float(np.log(positive[-count:] / positive[-count - 1]).mean()) if count else 0.0


def _on_weights(logs: np.ndarray, summary: Summary, heaviest: np.ndarray) -> list[str]:
    """Weights can hide a heavy tail behind runs that look alike."""
    assert summary.rel_variance is not None
    found, index = [], tail_index(heaviest / (1 + 1e-3 - heaviest))
    if index > VERDICT.heaviest_weights and heaviest.max() > VERDICT.heavy_path:
        found.append(f"the weights of their paths have a heavy tail (Pareto index {index:.2f})")
    excess = relative(logs).max() - 1
    if excess**2 > VERDICT.dominant_variance * max(summary.rel_variance, 1e-20) * summary.runs:
        found.append("one run makes most of the variance")
    return found


def doubts(logs: np.ndarray, summary: Summary, heaviest: np.ndarray | None = None) -> list[str]:
    """What speaks against the interval; nothing if it is reliable."""
    runs = summary.runs
    if summary.rel_variance is None:
        return ["there is no error bar"]
    if runs < VERDICT.fewest_runs:
        return [f"{runs} runs are too few to judge it, which takes {VERDICT.fewest_runs}"]
    found = _on_weights(logs, summary, heaviest) if heaviest is not None and heaviest.any() else []
    if summary.rel_variance < VERDICT.alike:
        return found
    weights = relative(logs)
    squares = np.square(weights)
    effective, index = runs * runs / squares.sum(), tail_index(weights)
    if effective < VERDICT.fewest_effective:
        found.append(f"the {runs:,} runs are so unequal that they count as {effective:.0f}")
    if index > VERDICT.heaviest_tail:
        found.append(f"their estimates have a heavy tail (Pareto index {index:.2f})")
    dominant = (weights.max() - 1) ** 2 > VERDICT.dominant_variance * summary.rel_variance * runs
    if dominant and weights.max() / runs > VERDICT.dominant_share:
        found.append(
            f"one run makes most of the variance, and {weights.max() / runs:.0%} of the estimate"
        )
    return found
