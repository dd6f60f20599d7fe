"""Whether the interval can be trusted. docs/calibration.md shows how well this tells.

With a poor score a few rare runs carry the mean. A usual sample lacks them, and so comes out too
low with too small an error bar. The signs are in how unequal the runs are that it does have.
"""

import math

import numpy as np

from tailsplit._statistics.means import Summary, relative

FEWEST_RUNS = 20
_FEWEST_EFFECTIVE = 75
_ALIKE = 0.3  # a variance over p² at which runs hide nothing that their number would show
_HEAVIEST_TAIL = 0.5  # from here on, a Pareto law has no variance
_LARGEST_SHARE_OF_VARIANCE, _LARGEST_SHARE = 0.5, 0.04  # of one run, both at once


_HEAVIEST_WEIGHTS = 0.7  # where importance sampling stops converging usefully
_HEAVY_PATH = 0.25  # its share of a run; with no such path, the tail of the weights is idle


def tail_index(weights: np.ndarray) -> float:
    """Hill's estimate, from the largest 3√M of the runs above 0, or a fifth of them."""
    positive = np.sort(weights[weights > 0])
    count = int(min(len(positive) / 5, 3 * math.sqrt(len(positive))))
    return float(np.log(positive[-count:] / positive[-count - 1]).mean()) if count else 0.0


def _on_weights(logs: np.ndarray, summary: Summary, heaviest: np.ndarray) -> list[str]:
    """Weights can hide a heavy tail behind runs that look alike."""
    assert summary.rel_variance is not None
    found, index = [], tail_index(heaviest / (1 + 1e-3 - heaviest))
    if index > _HEAVIEST_WEIGHTS and heaviest.max() > _HEAVY_PATH:
        found.append(f"the weights of their paths have a heavy tail (Pareto index {index:.2f})")
    excess = relative(logs).max() - 1
    if excess**2 > _LARGEST_SHARE_OF_VARIANCE * max(summary.rel_variance, 1e-20) * summary.runs:
        found.append("one run makes most of the variance")
    return found


def doubts(logs: np.ndarray, summary: Summary, heaviest: np.ndarray | None = None) -> list[str]:
    """What speaks against the interval; nothing if it is reliable."""
    runs = summary.runs
    if summary.rel_variance is None:
        return ["there is no error bar"]
    if runs < FEWEST_RUNS:
        return [f"{runs} runs are too few to judge it, which takes {FEWEST_RUNS}"]
    found = _on_weights(logs, summary, heaviest) if heaviest is not None and heaviest.any() else []
    if summary.rel_variance < _ALIKE:
        return found
    weights = relative(logs)
    squares = np.square(weights)
    effective, index = runs * runs / squares.sum(), tail_index(weights)
    if effective < _FEWEST_EFFECTIVE:
        found.append(f"the {runs:,} runs are so unequal that they count as {effective:.0f}")
    if index > _HEAVIEST_TAIL:
        found.append(f"their estimates have a heavy tail (Pareto index {index:.2f})")
    dominant = (weights.max() - 1) ** 2 > _LARGEST_SHARE_OF_VARIANCE * summary.rel_variance * runs
    if dominant and weights.max() / runs > _LARGEST_SHARE:
        found.append(
            f"one run makes most of the variance, and {weights.max() / runs:.0%} of the estimate"
        )
    return found
