"""The splitting loop: section 3.2 of Bréhier and Lelièvre, killing at least k replicas at a time.

Several independent runs advance together, only so that the kernel has enough jobs for its lanes.
The next run starts when the others have too few jobs, which keeps few of them in the cache.
Run r owns the slots r·n … r·n + n − 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from tailsplit import _limits
from tailsplit._kernel import lanes
from tailsplit._kernel.contract import AHEAD, DONE, OK, QUEUED, SCORE, VALUE, Jobs, Replicas
from tailsplit._kernel.lanes import word
from tailsplit._keys import PARENT_WORD
from tailsplit._native.jit import OPTIONS, jit, prefetch
from tailsplit._splitting import ranking
from tailsplit._splitting.ranking import FINISHED
from tailsplit._splitting.records import Records, record_births, record_end, record_weight, scaled

LOWEST_LOG_WEIGHT = _limits.LOG10_WEIGHT * math.log(10)
_ENOUGH_JOBS = 24


class Runs(NamedTuple):
    key: np.ndarray
    log_weight: np.ndarray  # log w
    born: np.ndarray  # replicas so far, which numbers the next one
    waiting: np.ndarray  # replicas that are with the kernel; none once the run is over
    ranking: np.ndarray
    iterations: np.ndarray  # [1]: of all runs together
    started: np.ndarray  # [1]
    going: np.ndarray  # [1]: the number of runs that are not over


def branch(kernel: Any, replicas: Replicas, jobs: Jobs) -> int:
    return int(kernel.branch(replicas, jobs))


@overload(branch, jit_options=OPTIONS, strict=False)
def _branch_compiled(kernel: Any, replicas: Any, jobs: Any) -> Any:
    return lambda kernel, replicas, jobs: lanes.branch(kernel, replicas, jobs)


@jit
def split(
    kernel: Any, replicas: Replicas, jobs: Jobs, runs: Runs, records: Records, kill: int, most: int
) -> int:
    """Ask the kernel `most` times at most, and return its last answer.

    With a vector kernel this runs compiled. With a Python kernel the same source runs as Python.
    """
    for _ in range(most):
        while jobs.number[QUEUED] < _ENOUGH_JOBS and runs.started[0] < len(runs.key):
            start_next(jobs, runs)
        answer = branch(kernel, replicas, jobs)
        if answer != OK or not take_back(replicas, jobs, runs, records, kill):
            return answer
    return OK


@jit
def start_next(jobs: Jobs, runs: Runs) -> None:
    n = runs.ranking.shape[1] // 2
    for replica in range(n):
        job, slot = jobs.number[QUEUED] + replica, runs.started[0] * n + replica
        jobs.parent[job], jobs.child[job], jobs.level[job] = slot, slot, np.nan
    jobs.number[QUEUED] += n
    runs.started[0] += 1


@jit
def take_back(replicas: Replicas, jobs: Jobs, runs: Runs, records: Records, kill: int) -> bool:
    """Rank the finished paths, and iterate each run that has all of its own back.

    False if all runs are over, or if the records need more room.
    """
    n, room = runs.ranking.shape[1] // 2, True
    for index in range(np.uint64(jobs.number[DONE])):
        child = jobs.done[index]
        _fetch(replicas, jobs.done[index + AHEAD])
        run = np.uint32(child // np.uint32(n))
        record_end(records, replicas, run, child)
        ranking.enter(runs.ranking[run], child - run * n, replicas.end[child, SCORE])
        runs.waiting[run] -= 1
        if runs.waiting[run] == 0:
            iterate(replicas, jobs, runs, records, kill, run)
            room &= runs.born[run] + n <= records.tree.shape[1]
    return room and runs.going[0] > 0


@jit
def iterate(
    replicas: Replicas, jobs: Jobs, runs: Runs, records: Records, kill: int, run: Any
) -> None:
    """One iteration of one run."""
    tree, weight = runs.ranking[run], scaled(runs.log_weight[run])
    n, first_job = len(tree) // 2, jobs.number[QUEUED]
    queue, parents, first_slot = jobs.child[first_job:], jobs.parent[first_job:], run * n

    # The level is the k-th lowest score. Every replica at or below it is killed, ties included.
    level, killed = ranking.remove(tree, kill, queue, first_slot)

    # The run is over at a finished replica's score, or by extinction. Either way it counts.
    if level >= FINISHED or killed == n or runs.log_weight[run] < LOWEST_LOG_WEIGHT:
        for slot in range(first_slot, first_slot + n):
            record_weight(records, run, replicas.end[slot, VALUE], weight)
        runs.going[0] -= 1
        return
    runs.log_weight[run] += math.log(1 - killed / n)

    # Each killed replica copies a survivor up to its first step above the level, with a new key.
    for slot in queue[:killed]:
        _fetch(replicas, slot)
    ranking.stand_in(tree, queue[:killed], first_slot, parents)
    score, born, run_key = ranking.score_of(level), runs.born[run], runs.key[run]
    for job in range(np.uint64(killed)):
        child, serial = queue[job], born + np.int64(job)
        record_weight(records, run, replicas.end[child, VALUE], weight)
        replicas.key[child], replicas.serial[child] = word(run_key, serial), serial
        parent = first_slot + ranking.survivor(tree, _draw(replicas.key[child], n - killed))
        parents[job], jobs.level[np.uint64(first_job) + job] = parent, score
        prefetch(replicas.birth, parent)
        prefetch(replicas.serial, parent)
    record_births(records, replicas, run, parents[:killed], born)
    runs.born[run] += killed
    runs.waiting[run] = killed
    runs.iterations[0] += 1
    jobs.number[QUEUED] += killed
    if tree[1] != ranking.STALE:
        _look_ahead(replicas, tree, first_slot, word(run_key, born + killed))


@jit
def _draw(key: Any, count: int) -> Any:
    """Uniform among 0 … count − 1."""
    return np.uint32(np.int64(word(key, PARENT_WORD) >> np.uint64(12)) * 2.0**-52 * count)


@jit
def _fetch(replicas: Replicas, slot: Any) -> None:
    prefetch(replicas.birth, slot)
    prefetch(replicas.end[:, VALUE], slot)


@jit
def _look_ahead(replicas: Replicas, tree: np.ndarray, first_slot: int, key: Any) -> None:
    """For speed only: fetch the likely victim and parent of the next iteration."""
    n = len(tree) // 2
    victim, parent = tree[1] & tree[0], _draw(key, n - 1)
    for node in (n + parent, n + victim, (n + victim) >> 1):
        prefetch(tree, node)
    prefetch(replicas.birth, first_slot + parent)
    prefetch(replicas.key, first_slot + parent)
    _fetch(replicas, first_slot + victim)
