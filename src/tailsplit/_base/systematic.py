"""Systematic resampling in NumPy. The particle filter has it compiled, in place."""

import numpy as np


def systematic(weights: np.ndarray, count: int, uniform: float) -> np.ndarray:
    """Rising indices, drawn by their weights from one uniform, so that few are repeated."""
    reached = np.cumsum(weights)
    marks = (np.arange(count) + uniform) / count * reached[-1]
    return np.asarray(np.searchsorted(reached, marks).clip(max=len(reached) - 1))


def shuffled(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The same in a random order."""
    weights = np.exp(log_weights - log_weights.max())
    return rng.permutation(systematic(weights, count, rng.random()))
