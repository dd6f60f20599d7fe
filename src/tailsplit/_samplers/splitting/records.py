"""What is recorded beside the estimate: the family tree, and the weights for the tail curve.

A killed replica has the weight w/n from just before its death, and the last ones have the final
w/n. That weighted set is unbiased for any function of the path.
"""

import math
from typing import NamedTuple

import numpy as np

from tailsplit._engines.contract import STEP, Replicas
from tailsplit._native.jit import Index, jit


class Records(NamedTuple):
    tree: np.ndarray  # [run, serial]: the parent's serial number, and the step of birth
    edges: np.ndarray  # thresholds of the tail curve, between −∞ and +∞
    density: float  # thresholds per unit
    mass: np.ndarray  # [run, bin]: a scale s, and the sum of w / exp(s)
    steps: np.ndarray  # [run]
    replays: bool  # whether a job's steps count from its parent's birth, or from its own


@jit
def record_births(
    records: Records, replicas: Replicas, run: Index, parents: np.ndarray, first_serial: int
) -> None:
    tree, steps = records.tree[run, first_serial:], 0.0
    for index in range(np.uint64(len(parents))):
        tree[index, 0] = replicas.serial[parents[index]]
        steps += replicas.birth[parents[index], STEP]
    records.steps[run] -= int(steps) * records.replays


@jit
def record_end(records: Records, replicas: Replicas, run: Index, child: Index) -> None:
    born = int(replicas.birth[child, STEP])
    records.tree[run, replicas.serial[child], 1] = born
    records.steps[run] += int(replicas.end[child, STEP]) - (0 if records.replays else born)


@jit
def scaled(log_weight: float) -> tuple[float, float]:
    """s and m such that w = m·exp(s). The scale s changes rarely, and m never underflows."""
    scale = 256.0 * math.ceil(log_weight / 256)
    return scale, math.exp(log_weight - scale)


@jit
def record_weight(records: Records, run: Index, value: float, weight: tuple[float, float]) -> None:
    """Add a scaled weight to the bin of the highest threshold below `value`.

    Bin 0 takes what is below the curve.
    """
    edges, (scale, amount) = records.edges, weight
    place = min(max((value - edges[1]) * records.density + 1, 0.0), len(edges) - 2.0)
    index, one = np.uint64(np.int64(place)), np.uint64(1)
    while value > edges[index + one]:  # after rounding, which is rare enough to be predicted
        index += one
    while index and value <= edges[index]:
        index -= one
    entry = records.mass[run, index]
    if entry[0] != scale:
        entry[0] = scale if entry[1] == 0 else entry[0]
        amount *= math.exp(scale - entry[0])
    entry[1] += amount


@jit
def ancestry(
    tree: np.ndarray, runs: np.ndarray, serials: np.ndarray, depth: np.ndarray, out: np.ndarray
) -> None:
    """Count the ancestors of replicas, themselves included; list them in `out` if it has room."""
    first = 0
    for index in range(len(runs)):
        serial, count = serials[index], 0
        while True:
            count += 1
            if len(out):
                out[first + depth[index] - count] = serial
            if tree[runs[index], serial, 0] == serial:
                break
            serial = tree[runs[index], serial, 0]
        depth[index] = count
        first += count
