"""The first paths of runs, with their starts steered."""

import numpy as np

from tailsplit._base import randomness
from tailsplit._kernel.guide import Shifts
from tailsplit._model.chain import Chain


def steered_starts(
    chain: Chain, shifts: Shifts | None, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A state for each key, or one for all, and its log w."""
    law = chain.dynamics.law
    if shifts is None or law is None:
        return chain.start(keys), np.zeros(len(keys))
    from scipy.special import ndtri

    uniform = randomness.start_uniforms(keys, len(law.acting) + 1)
    odds = shifts.odds / shifts.odds.sum()
    chosen = np.searchsorted(np.cumsum(odds)[:-1], uniform[:, -1])
    drawn = shifts.centres[chosen] + ndtri(uniform[:, :-1])
    normals = np.zeros((len(keys), law.size))
    normals[:, law.acting] = drawn
    return chain.begun(law(normals)), start_log_weights(shifts, drawn)


def start_log_weights(shifts: Shifts, drawn: np.ndarray) -> np.ndarray:
    """Of drawn[path, acting normal]. Row by row: a matrix product's bits depend on its size."""
    ratios = [
        (drawn * centre).sum(axis=1) + (np.log(share) - centre @ centre / 2)
        for centre, share in zip(shifts.centres, shifts.odds / shifts.odds.sum(), strict=True)
    ]
    return np.asarray(-np.logaddexp.reduce(ratios, axis=0))
