"""Keep the lanes of a vector kernel filled with jobs. Compiled once, for every model."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tailsplit._base import randomness
from tailsplit._engines.contract import (
    AHEAD,
    DONE,
    FAILED,
    MISSED,
    OK,
    QUEUED,
    RUNNING,
    SCORE,
    STATE,
    STATUS,
    STOPPED,
    Jobs,
    Replicas,
)
from tailsplit._native.jit import jit, prefetch, row, trailing_zeros

word = jit(randomness.word)


class Lanes(NamedTuple):
    state: np.ndarray  # [column, lane]
    generator: np.ndarray  # [word, lane]
    child: np.ndarray  # [lane]
    busy: np.ndarray  # a bit for each lane that holds a job; then one for each that is replaying
    call: np.ndarray  # the kernel's address, its six pointers, then pairs, looks and stride
    stop: np.ndarray


@intrinsic
def _advance(context: Any, call: Any, busy: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(64)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        items = [builder.load(builder.gep(data, [whole(index)])) for index in range(10)]
        pointers = [builder.inttoptr(item, whole.as_pointer()) for item in items[1:7]]
        values = [*pointers, args[1], *items[7:]]
        kind = ir.FunctionType(whole, [value.type for value in values])
        return builder.call(builder.inttoptr(items[0], kind.as_pointer()), values)

    return types.int64(call, types.int64), build


@jit
def _copy(target: Any, source: Any, width: int) -> None:
    """Copy a row. Its head is unrolled, since a loop of unknown length costs more."""
    for column in range(STATE + 1):
        target[column] = source[column]
    column = STATE + 1
    while column < width:
        target[np.uint64(column)] = source[np.uint64(column)]
        column += 1


@jit
def _seed(lanes: Lanes, lane: Any, key: Any, stop: float) -> None:
    for half in range(2):
        bits = word(key, half + 1)
        lanes.generator[2 * half, lane] = bits
        lanes.generator[2 * half + 1, lane] = bits >> np.uint64(32)
    lanes.state[len(lanes.state) - 2, lane] = stop


@jit
def branch(lanes: Lanes, replicas: Replicas, jobs: Jobs) -> int:
    """Serve the request of the contract. A lane replays a parent, then goes on as its child.

    It answers as soon as a lane would idle, and leaves the unfinished jobs in their lanes.
    """
    birth, end, key = replicas.birth, replicas.end, replicas.key
    state, every, width = lanes.state, (1 << len(lanes.child)) - 1, birth.shape[1]
    busy, replaying = lanes.busy[0], lanes.busy[1]
    job: Any = np.uint64(0)
    finished: Any = np.uint64(0)
    queued = np.uint64(jobs.number[QUEUED])
    one = np.uint64(1)  # unsigned indices skip Numba's test for negative ones
    while not lanes.stop[0]:
        while busy != every and job < queued:
            parent, child, level = jobs.parent[job], jobs.child[job], jobs.level[job]
            prefetch(birth, jobs.parent[job + AHEAD])
            prefetch(key, jobs.parent[job + AHEAD])
            prefetch(birth, child)
            prefetch(end[:, STATE], child)
            job += one
            replay = row(birth, parent)[SCORE] <= level
            if not replay:
                _copy(row(birth, child), row(birth, parent), width)
                if row(birth, parent)[STATUS] != RUNNING:
                    _copy(row(end, child), row(birth, child), width)
                    if end[child, STATUS] >= FAILED:
                        return int(child)
                    jobs.done[finished], finished = child, finished + one
                    continue
            lane = np.uint32(trailing_zeros(~busy))
            _copy(state[:, lane], row(birth, parent), width)
            _seed(lanes, lane, key[parent if replay else child], level if replay else np.inf)
            lanes.child[lane] = child
            busy, replaying = busy | 1 << int(lane), replaying | replay << int(lane)
        if busy != every and (finished or not busy):
            lanes.busy[0], lanes.busy[1] = busy, replaying
            jobs.number[QUEUED], jobs.number[DONE] = 0, finished
            return OK
        done = _advance(lanes.call, busy)
        passed, replaying = done & replaying, replaying & ~done
        while passed:
            lane = np.uint32(trailing_zeros(passed))
            passed &= passed - 1
            _copy(row(birth, lanes.child[lane]), state[:, lane], width)
            _seed(lanes, lane, key[lanes.child[lane]], np.inf)
            done ^= (state[STATUS, lane] == RUNNING) << int(lane)
        busy ^= done
        while done:
            lane = np.uint32(trailing_zeros(done))
            done &= done - 1
            child = lanes.child[lane]
            _copy(row(end, child), state[:, lane], width if state[STATUS, lane] != MISSED else 0)
            if state[STATUS, lane] >= FAILED:
                return int(child)
            jobs.done[finished], finished = child, finished + one
    return STOPPED
