"""Guided paths in vector lanes. A leg is the steps from one weighing to the next."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tailsplit._base.errors import StoppedError
from tailsplit._engines.committor import Committor, Quality
from tailsplit._engines.contract import MISSED, STATUS
from tailsplit._engines.stepper import Arrivals
from tailsplit._engines.vector.guided.kernel import Blocks, GuidedKernel
from tailsplit._engines.vector.lanes import word
from tailsplit._native.jit import jit
from tailsplit._problem.goal import Goal

# A weighing costs about as much as ten short steps.
LEGS, SHORTEST_LEG, LONGEST_LEG = 16, 4, 64

Leg = tuple[int, np.ndarray]  # its steps, and their stretches as the kernel reads them


def weighings(committor: Committor, goal: Goal) -> list[int]:
    """The steps at which to weigh: some of the looks, closer together towards a final event."""
    looks, marks = committor.looks, [0]
    legs = 1 if committor.quality is Quality.EXACT else LEGS
    usual = int(np.clip(looks.span // legs, SHORTEST_LEG, LONGEST_LEG))
    while (left := looks.span - marks[-1]) > 0:
        closing = usual if goal.kind == "reach" else max(left // 2, SHORTEST_LEG)
        shortest = committor.leg or (1 if looks.span < LEGS else min(usual, closing))
        following = np.searchsorted(looks.step, marks[-1] + shortest)
        marks.append(int(looks.step[following]) if following < len(looks.step) else looks.span)
    return marks


def legs_between(kernel: GuidedKernel, marks: Sequence[int]) -> list[Leg]:
    return [(last - first, kernel.leg(first, last)) for first, last in itertools.pairwise(marks)]


@dataclass
class _InLanes:
    blocks: Blocks
    keys: np.ndarray  # of the runs
    n: int
    busy: int  # the number of blocks that hold a path
    step: int = 0
    calls: int = 0

    @property
    def state(self) -> np.ndarray:
        return self.blocks.state


class LaneStepper:
    """For one group of runs, which take these `legs`. They end early once stop[0] is set."""

    def __init__(self, kernel: GuidedKernel, legs: Iterator[Leg], stop: np.ndarray) -> None:
        self.kernel, self.lanes, self.weight = kernel, kernel.lanes, kernel.weight
        self._legs, self._stop = itertools.chain([(0, kernel.leg(0, 0))], legs), stop
        self.observe = kernel.observe

    def begin(self, keys: np.ndarray, starts: np.ndarray, n: int, slots: int) -> _InLanes:
        first, log_weight = self.kernel.first_rows(starts.ravel())
        rows, paths = np.zeros((len(keys), slots, self.weight + 1)), starts.shape[1]
        rows[:, :paths, :-1] = first.reshape(*starts.shape, -1) if len(first) > 1 else first
        rows[:, :paths, -1] = log_weight.reshape(starts.shape) - math.log(paths)
        blocks = self.kernel.blocks(rows.reshape(len(keys) * slots, -1))
        return _InLanes(blocks, keys, n, len(blocks.busy))

    def advance(self, particles: _InLanes) -> int:
        if self._stop[0]:
            raise StoppedError
        steps, stretches = next(self._legs)
        self.kernel.advance(particles.blocks, particles.busy, stretches)
        particles.step += steps
        return particles.step

    def follow(self, particles: _InLanes, alive: np.ndarray, parent: np.ndarray) -> None:
        index = particles.n + particles.step
        particles.busy = _reseed(*particles.blocks[:3], particles.keys, alive, index)

    def explain(self, particles: _InLanes, slot: int, run: str) -> Exception:
        block, lane = divmod(slot, self.lanes)
        return self.kernel.explain(particles.state[block, : self.weight, lane], particles.step, run)

    def kept(self, particles: _InLanes, arrivals: Arrivals) -> None:
        """These paths are cheap to make again."""


@jit
def _reseed(
    state: np.ndarray,
    generator: np.ndarray,
    busy: np.ndarray,
    keys: np.ndarray,
    alive: np.ndarray,
    leg: int,
) -> int:
    """Give each living path 128 fresh bits for its noise, and list the blocks that hold any."""
    lanes, each, count = state.shape[2], len(state) // len(keys), 0
    for run in range(len(keys)):
        leg_key = word(keys[run], leg)
        for index in range(-(-alive[run] // lanes)):
            busy[count] = block = run * each + index
            count += 1
            for lane in range(lanes):
                for half in range(2):
                    bits = word(leg_key, 2 * (index * lanes + lane) + half)
                    generator[block, 2 * half, lane] = bits
                    generator[block, 2 * half + 1, lane] = bits >> np.uint64(32)
            for lane in range(alive[run] - index * lanes, lanes):
                state[block, STATUS, lane] = MISSED
    return count
