"""Systematic resampling in NumPy. The compiled loop of guided runs has its own."""

import numpy as np


def systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rising indices, drawn by their weights from one uniform, so that few are repeated."""
    reached = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * reached[-1]
    return np.asarray(np.searchsorted(reached, marks).clip(max=len(reached) - 1))
