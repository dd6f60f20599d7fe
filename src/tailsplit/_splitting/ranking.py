"""The replicas of a run by score: a tournament tree whose root holds the lowest.

Node i has the children 2i and 2i + 1, and replica r is the leaf n + r. Unlike a heap, an update
knows its path beforehand, so its loads overlap and it has no branch to mispredict.
"""

from typing import Any

import numpy as np

from tailsplit._native.jit import jit, select

RANK, REPLICA = 0, 1
FINISHED = 0x7FF0000000000000  # the rank of an infinite score
ABSENT = FINISHED + 1


def empty(runs: int, replicas: int) -> np.ndarray:
    return np.full((runs, 2 * replicas, 2), ABSENT, np.int64)


@jit
def rank(score: float) -> int:
    """An integer that orders as the score does."""
    bits: Any = np.float64(score + 0.0).view(np.int64)
    return int(bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF))


@jit
def enter(tree: np.ndarray, replica: int, rank: int) -> None:
    """Give a replica its rank. Ties go to the left, so the order of updates does not matter."""
    one = np.uint64(1)  # unsigned indices skip Numba's test for negative ones
    node = np.uint64(len(tree) // 2 + replica)
    while node > one:
        tree[node, RANK], tree[node, REPLICA] = rank, replica
        rival, other = tree[node ^ one, RANK], tree[node ^ one, REPLICA]
        lost = rival - np.int64(node & one) < rank
        rank, replica = select(lost, rival, rank), select(lost, other, replica)
        node >>= one
    tree[1, RANK], tree[1, REPLICA] = rank, replica


@jit
def stand_in(tree: np.ndarray, killed: np.ndarray, first_slot: int) -> None:
    """Make the first leaves name the survivors, one each, so that one draw picks a parent."""
    n = len(tree) // 2
    alive = spare = n - len(killed)
    for slot in killed:
        if slot - first_slot < alive:
            while tree[n + spare, RANK] == ABSENT:
                spare += 1
            tree[n + slot - first_slot, REPLICA] = spare
            spare += 1


@jit
def survivor(tree: np.ndarray, index: Any) -> int:
    return int(tree[np.uint64(len(tree) // 2 + index), REPLICA])
