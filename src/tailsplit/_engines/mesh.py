"""A mesh of times and states that covers some paths, for the level lines of a score."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._engines.contract import Lineage

_TIMES, _STATES = 200, 160  # smooth at the size of a plot


class Mesh(NamedTuple):
    times: np.ndarray
    states: np.ndarray  # of one component
    values: np.ndarray  # [state, time]
    name: str  # of that component


def thinning(lineages: Sequence[Lineage]) -> tuple[int, int]:
    """The last step of the paths, and every how many steps the mesh needs them."""
    last = max(int(each.steps[-1]) for each in lineages)
    return last, max(1, last // _TIMES)


def around(states: np.ndarray, rare: int, axis: int) -> np.ndarray:
    """From states[path, time, component] to a mesh[state, time, component].

    The component `axis` spans the paths. The others follow the mean of the first `rare` paths.
    """
    low, high = np.nanmin(states[:, :, axis]), np.nanmax(states[:, :, axis])
    known = np.isfinite(states[: rare or None])
    mean = np.nansum(states[: len(known)], axis=0) / np.maximum(known.sum(axis=0), 1)
    mesh = np.tile(mean, (_STATES, 1, 1))
    mesh[:, :, axis] = np.linspace(
        [low - 0.1 * (high - low)], [high + 0.15 * (high - low)], _STATES
    )
    return mesh
