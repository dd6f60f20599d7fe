"""The committor on a list of states, as a table."""

import math

import numpy as np

from tailsplit._committors.grids.grid import Axis, Grid
from tailsplit._committors.jumps.hashing import Hashed
from tailsplit._committors.jumps.listed.listing import Listed
from tailsplit._committors.jumps.state_space import independent
from tailsplit._committors.jumps.tabled import ROOT, Tabled, times_left
from tailsplit._dynamics.chain import Chain

_NUMBERS, _ROWS = 4e6, (96, 512)
_EMPTIEST = 8  # nodes of a box for each state, beyond which the states are hashed
_UNLISTED = 1e-6  # u beyond the list, over that of an ordinary state


def tabled(chain: Chain, listed: Listed) -> tuple[Tabled, np.ndarray]:
    """How kernels read it, and the table."""
    clock, states, in_event = chain.goal.clock, listed.states, listed.in_event
    if chain.goal.kind == "reach":  # paths land on these, too
        states = np.vstack([states, listed.targets])
    spanning = np.linalg.qr(states - states[0], mode="r")
    columns = independent(np.pad(spanning, ((1, 0), (0, 0))), chain.relevant)[0]
    counts = states[:, columns]
    ranges = zip(counts.min(axis=0) - 1, counts.max(axis=0) + 1, strict=True)
    box = Grid(tuple(Axis(low, high, 1, whole=True) for low, high in ranges))
    dense = box.size <= max(_EMPTIEST * len(states), _NUMBERS / _ROWS[1])
    size = box.size if dense else len(states) + 1
    if clock.end is None:
        rows, solutions = 1, iter([listed.generator.for_ever])
    else:
        rows = int(np.clip(_NUMBERS / size, *_ROWS))
        times = times_left(rows) * (clock.end - clock.start)
        solutions = listed.generator.backward(in_event * 1.0, times)
    nodes = box.corners(box.cells(counts))[0][:, 0] if dense else np.arange(len(states))
    table, usual = np.empty((rows, size), np.float32), listed.stays.argmax()
    for row, u in zip(table, solutions, strict=True):
        logs = np.log(np.maximum(u, 1e-300)).astype(np.float32)
        row[:] = math.exp((logs[usual] + math.log(_UNLISTED)) / ROOT)
        row[nodes[: len(u)]], row[nodes[len(u) :]] = np.exp(logs / ROOT), 1
    variables, end = tuple(chain.state[column] for column in columns), clock.end or 0
    if dense:
        return Tabled(variables, box, rows, end), table.ravel()
    hashed = Hashed(counts, rows)
    return Tabled(variables, hashed, rows, end), np.append(table, hashed.index)
