"""The loop's bookkeeping and its hints to the cache. Nothing here decides an estimate.

Indices are unsigned, which skips Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from tailsplit._base.randomness import PARENT_WORD
from tailsplit._engines.contract import AHEAD, QUEUED, VALUE, Jobs, Replicas
from tailsplit._engines.vector.lanes import word
from tailsplit._native.jit import Index, jit, prefetch
from tailsplit._samplers.splitting import ranking


class Runs(NamedTuple):
    key: np.ndarray
    log_weight: np.ndarray  # log w
    born: np.ndarray  # replicas so far, which numbers the next one
    waiting: np.ndarray  # replicas that are with the kernel; none once the run is over
    ranking: np.ndarray
    iterations: np.ndarray  # [1]: of all runs together
    started: np.ndarray  # [1]
    going: np.ndarray  # [1]: the number of runs that are not over


@jit
def start_next(jobs: Jobs, runs: Runs) -> None:
    n = runs.ranking.shape[1] // 2
    for replica in range(n):
        job, slot = jobs.number[QUEUED] + replica, runs.started[0] * n + replica
        jobs.parent[job], jobs.child[job], jobs.level[job] = slot, slot, np.nan
    jobs.number[QUEUED] += n
    runs.started[0] += 1


@jit
def indices(count: int) -> range:
    return range(np.uint64(count))


@jit
def finished(replicas: Replicas, jobs: Jobs, index: int, n: int) -> tuple[Index, Index]:
    """The run and the slot of a path that the kernel has finished."""
    _fetch(replicas, jobs.done[index + AHEAD])
    child = jobs.done[index]
    return np.uint32(child // np.uint32(n)), child


@jit
def fetch_all(replicas: Replicas, slots: np.ndarray) -> None:
    for slot in slots:
        _fetch(replicas, slot)


@jit
def renew(replicas: Replicas, slot: Index, run_key: Index, born: int, index: int) -> None:
    """Give a slot to the run's next replica, which has noise of its own."""
    serial = born + np.int64(index)
    replicas.key[slot], replicas.serial[slot] = word(run_key, serial), serial


@jit
def queue_branch(
    replicas: Replicas, jobs: Jobs, first: int, index: int, parent: Index, level: float
) -> None:
    job = np.uint64(first) + index
    jobs.parent[job], jobs.level[job] = parent, level
    prefetch(replicas.birth, parent)
    prefetch(replicas.serial, parent)


@jit
def draw(key: Index, count: int) -> Index:
    """Uniform among 0 … count − 1."""
    return np.uint32(np.int64(word(key, PARENT_WORD) >> np.uint64(12)) * 2.0**-52 * count)


@jit
def _fetch(replicas: Replicas, slot: Index) -> None:
    prefetch(replicas.birth, slot)
    prefetch(replicas.end[:, VALUE], slot)


@jit
def look_ahead(
    replicas: Replicas, tree: np.ndarray, first_slot: int, run_key: Index, born: int
) -> None:
    """Fetch the likely victim and parent of the next iteration."""
    if tree[1] == ranking.STALE:
        return
    n, key = len(tree) // 2, word(run_key, born)
    victim, parent = tree[1] & tree[0], draw(key, n - 1)
    for node in (n + parent, n + victim, (n + victim) >> 1):
        prefetch(tree, node)
    prefetch(replicas.birth, first_slot + parent)
    prefetch(replicas.key, first_slot + parent)
    _fetch(replicas, first_slot + victim)
