"""Paths with jumps, as they are at the ends of slices of time."""

from collections.abc import Sequence

import numpy as np

from tailsplit._base import randomness
from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.jumps.substep import SLICES, WITHIN
from tailsplit._engines import contract
from tailsplit._engines.committor import Committor, Looks
from tailsplit._engines.contract import FAILED, MISSED, RUNNING, STATE, STATUS, Lineage
from tailsplit._engines.paths import Paths
from tailsplit._engines.vector.rebuild import rebuild
from tailsplit._engines.vector.shown import as_paths
from tailsplit._formula.expr import ZERO

_LEGS = tuple(2**power for power in range(1, 13))  # steps between two looks at the lanes
_RECORDS = 6  # for each slice, at most
_NO_GUIDE = Committor("none", ZERO, [], Looks.alike(np.zeros(1, int), 2**30, rows=0))


def ordinary(chain: Chain, keys: np.ndarray, marks: Sequence[int]) -> np.ndarray:
    """[path, mark, variable], from a pausing chain."""
    from tailsplit._engines.vector.guided.kernel import GuidedKernel  # imports Numba

    kernel = GuidedKernel(chain, _NO_GUIDE)
    padded = np.resize(keys, -(-len(keys) // kernel.lanes) * kernel.lanes)
    rows = np.zeros((len(padded), kernel.weight + 1))
    rows[:, STATE:-1], rows[:, contract.VALUE] = chain.start(padded), -np.inf
    blocks, legs = kernel.blocks(rows), {steps: kernel.leg(0, steps) for steps in _LEGS}
    bits = randomness.words(padded.reshape(-1, 1, kernel.lanes), [[1], [2]])
    blocks.generator[:, ::2], blocks.generator[:, 1::2] = bits, bits >> np.uint64(32)
    status, state = blocks.state[:, STATUS], blocks.state[:, STATE : kernel.weight]
    found, size = np.empty((len(marks), *state.shape)), 0
    status[:] = MISSED
    for index, mark in enumerate(marks):
        state[:, -1], calls = mark, 0
        status[(status == MISSED) & (mark > 0)] = RUNNING
        while len(busy := np.flatnonzero((status == RUNNING).any(axis=1))):
            blocks.busy[: len(busy)] = busy
            kernel.advance(blocks, len(busy), legs[_LEGS[min(size + calls // 8, len(_LEGS) - 1)]])
            calls += 1
            if status.max() >= FAILED:
                block, lane = np.argwhere(status >= FAILED)[0]
                raise kernel.explain(
                    blocks.state[block, : kernel.weight, lane], 0, "an ordinary run"
                )
        few = 3 if len(status) < 8 else 6  # calls; more of them leave fewer lanes idle
        if calls > 2 * few:
            size = min(size + 1, len(_LEGS) - 1)
        elif 0 < calls < few - 1:
            size = max(size - 1, 0)
        found[index] = state
    return found.transpose(1, 3, 0, 2).reshape(len(padded), len(marks), -1)[: len(keys)]


def after(chain: Chain, keys: np.ndarray, steps: int, every: int) -> np.ndarray:
    """[path, time, variable], of paths that nothing stops."""
    return rebuild(chain, [Lineage(np.array([key]), np.array([0, steps])) for key in keys], every)


def roughly(chain: Chain, keys: np.ndarray, slices: int) -> np.ndarray:
    """[path, slice, variable], where a state may be a part of a slice old. This takes far fewer
    calls. A path is NaN once it has failed.
    """
    found = np.full((len(keys), slices + 1, len(chain.state)), np.nan)
    steps, left = 2 * slices, np.arange(len(keys))
    most = chain.goal.clock.steps + 64.0 * slices
    while len(left):
        paths, done = after(chain, keys[left], steps, -(-steps // (_RECORDS * slices))), []
        for index, path in zip(left, paths, strict=True):
            clock = _clock(chain, path)
            sound = np.append((np.diff(clock) >= 0) & np.isfinite(path[1:]).all(axis=1), False)
            clock = clock[: sound.argmin() + 1]
            marks = np.arange(min(int(clock[-1]), slices) + 1)
            found[index, marks] = path[np.searchsorted(clock, marks, "right") - 1]
            done.append(slices / max(clock[-1], 1e-3) if len(clock) == len(path) else 0)
        short = np.array(done)
        left = left[short > 1] if steps < most else left[:0]
        steps = int(min(most + 1, 1.2 * steps * np.clip(np.quantile(short, 0.9), 1.5, 32)))
    return found


def _clock(chain: Chain, states: np.ndarray) -> np.ndarray:
    """In slices."""
    whole, within = (states[..., chain.state.index(x)] for x in (SLICES, WITHIN))
    return np.asarray(whole + within / chain.goal.clock.step)


def with_last(states: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Thinned states[path, time, variable], each followed by its very last one."""
    found = np.pad(states, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    found[np.arange(len(ends)), np.isfinite(states[:, :, 0]).sum(axis=1)] = ends
    return found


def shown(outer: Chain, chain: Chain, states: np.ndarray, every: int, most: int | None) -> Paths:
    """From the states[path, time, variable] of the chain of jumps, at every so many slices.

    A path that ends between two of them is shown at the later.
    """
    paths = [each[np.isfinite(each[:, 0])] for each in states]
    clocks = [_clock(chain, each) for each in paths]
    counts = [int(np.ceil(each[-1] / every)) + 1 for each in clocks]
    found = np.full((len(paths), max(counts), len(outer.state)), np.nan)
    for row, path, clock, count in zip(found, paths, clocks, counts, strict=True):
        latest = np.searchsorted(clock, every * np.arange(count), "right") - 1
        row[:count] = path[latest, : len(outer.state)]
    return as_paths(outer, found, every * np.arange(max(counts)), most)
