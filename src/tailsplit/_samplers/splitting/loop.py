"""The splitting loop: section 3.2 of Bréhier and Lelièvre, killing at least k replicas at a time.

Several independent runs advance together, only so that the kernel has enough jobs for its lanes.
The next run starts when the others have too few jobs, which keeps few of them in the cache.
Run r owns the slots r·n … r·n + n − 1.
"""

import math
from typing import Any

from numba.extending import overload

from tailsplit._base import limits
from tailsplit._engines.contract import DONE, OK, QUEUED, SCORE, VALUE, Jobs, Replicas
from tailsplit._engines.vector import lanes
from tailsplit._native.jit import OPTIONS, Index, jit
from tailsplit._samplers.splitting import ranking
from tailsplit._samplers.splitting.chores import (
    Runs,
    draw,
    fetch_all,
    finished,
    indices,
    look_ahead,
    queue_branch,
    renew,
    start_next,
)
from tailsplit._samplers.splitting.ranking import FINISHED
from tailsplit._samplers.splitting.records import (
    Records,
    record_births,
    record_end,
    record_weight,
    scaled,
)

LOWEST_LOG_WEIGHT = limits.LOG10_WEIGHT * math.log(10)
_ENOUGH_JOBS = 24  # in the queue, to keep a vector kernel's lanes busy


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
def take_back(replicas: Replicas, jobs: Jobs, runs: Runs, records: Records, kill: int) -> bool:
    """Rank the finished paths, and iterate each run that has all of its own back.

    False if all runs are over, or if the records need more room.
    """
    n, room = runs.ranking.shape[1] // 2, True
    for index in indices(jobs.number[DONE]):
        run, child = finished(replicas, jobs, index, n)
        record_end(records, replicas, run, child)
        ranking.enter(runs.ranking[run], child - run * n, replicas.end[child, SCORE])
        runs.waiting[run] -= 1
        if runs.waiting[run] == 0:
            iterate(replicas, jobs, runs, records, kill, run)
            room &= runs.born[run] + n <= records.tree.shape[1]
    return room and runs.going[0] > 0


@jit
def iterate(
    replicas: Replicas, jobs: Jobs, runs: Runs, records: Records, kill: int, run: Index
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
    fetch_all(replicas, queue[:killed])
    ranking.stand_in(tree, queue[:killed], first_slot, parents)
    score, born, run_key = ranking.score_of(level), runs.born[run], runs.key[run]
    for job in indices(killed):
        child = queue[job]
        record_weight(records, run, replicas.end[child, VALUE], weight)
        renew(replicas, child, run_key, born, job)
        parent = first_slot + ranking.survivor(tree, draw(replicas.key[child], n - killed))
        queue_branch(replicas, jobs, first_job, job, parent, score)
    record_births(records, replicas, run, parents[:killed], born)
    runs.born[run] += killed
    runs.waiting[run] = killed
    runs.iterations[0] += 1
    jobs.number[QUEUED] += killed
    look_ahead(replicas, tree, first_slot, run_key, born + killed)
