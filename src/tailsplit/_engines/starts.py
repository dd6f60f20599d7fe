"""The first paths of runs, with their starts guided."""

import numpy as np

from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.start_laws import in_pieces
from tailsplit._engines.committor import Shifts


def guided_starts(
    chain: Chain, shifts: Shifts | None, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A state for each key, or one for all, and its log w."""
    law = chain.dynamics.law
    if shifts is None or law is None:
        return chain.start(keys), np.zeros(len(keys))
    odds, rows, logs = shifts.odds / shifts.odds.sum(), [], []
    for normals, uniform in in_pieces(law, keys, 1):
        chosen = np.searchsorted(np.cumsum(odds)[:-1], uniform[:, 0])
        normals[:, law.acting] = drawn = shifts.centres[chosen] + normals[:, law.acting]
        rows.append(law(normals))
        logs.append(start_log_weights(shifts, np.ascontiguousarray(drawn)))
    return chain.begun(np.vstack(rows)), np.concatenate(logs)


def start_log_weights(shifts: Shifts, drawn: np.ndarray) -> np.ndarray:
    """Of drawn[path, acting normal]. Row by row: a matrix product's bits depend on its size."""
    ratios = [
        (drawn * centre).sum(axis=1) + (np.log(share) - centre @ centre / 2)
        for centre, share in zip(shifts.centres, shifts.odds / shifts.odds.sum(), strict=True)
    ]
    return np.asarray(-np.logaddexp.reduce(ratios, axis=0))
