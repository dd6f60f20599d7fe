"""The replicas of a run by score: a tournament tree whose root holds the lowest.

Node i has the children 2i and 2i + 1, and replica r is the leaf n + r. Unlike a heap, an update
knows its path beforehand, so its loads overlap and it has no branch to mispredict.

An entry is one integer: its high bits order as the score does, and its low bits, under `mask`,
number the replica. So the score in use is the given one rounded up, by 2e-13 of itself for 1,000
replicas. That is a score too, and any score gives an unbiased estimate.
"""

from typing import Any

import numpy as np

from tailsplit._native.jit import jit, select

FINISHED = 0x7FF0000000000000  # an infinite score
ABSENT = 0x7FF8000000000000


def empty(runs: int, replicas: int) -> np.ndarray:
    """Node 0 is not part of the tree, and holds the mask."""
    trees = np.full((runs, 2 * replicas), ABSENT, np.int64)
    trees[:, 0] = (1 << (replicas - 1).bit_length()) - 1
    return trees


@jit
def _mirrored(bits: Any) -> Any:
    """Between the bits of a float and an integer that orders as it does, either way."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@jit
def _set(tree: np.ndarray, replica: Any, entry: Any) -> None:
    one = np.uint64(1)  # unsigned indices skip Numba's test for negative ones
    node = np.uint64((len(tree) >> 1) + replica)
    while node > one:
        tree[node], rival = entry, tree[node ^ one]
        entry = select(rival < entry, rival, entry)
        node >>= one
    tree[1] = entry


@jit
def enter(tree: np.ndarray, replica: Any, score: float) -> None:
    _set(tree, replica, _mirrored(np.float64(score + 0.0).view(np.int64)) & ~tree[0] | replica)


@jit
def lowest(tree: np.ndarray) -> Any:
    """The rank of the lowest score: equal for ties, and FINISHED or more for a finished replica."""
    return tree[1] | tree[0]


@jit
def remove_lowest(tree: np.ndarray) -> Any:
    replica = tree[1] & tree[0]
    _set(tree, replica, ABSENT | replica)
    return replica


@jit
def score_of(rank: Any) -> float:
    """The highest score that has this rank."""
    return np.int64(_mirrored(rank)).view(np.float64)


@jit
def stand_in(tree: np.ndarray, killed: np.ndarray, first_slot: int) -> None:
    """Make the first leaves name the survivors, one each, so that one draw picks a parent."""
    n = len(tree) >> 1
    alive = spare = n - len(killed)
    for slot in killed:
        if slot - first_slot < alive:
            while tree[n + spare] >= ABSENT:
                spare += 1
            tree[n + slot - first_slot] = ABSENT | spare
            spare += 1


@jit
def survivor(tree: np.ndarray, index: Any) -> Any:
    return tree[np.uint64((len(tree) >> 1) + index)] & tree[0]
