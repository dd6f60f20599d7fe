"""Many branches of a compiled model in one call, since each call costs as much as 200 steps."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from tailsplit._base.users import State, UserFunction
from tailsplit._dynamics.draws.bits import Generators
from tailsplit._engines.contract import FAILED
from tailsplit._engines.python.walker import Branched, Point, Task, Walker

_SIZE, _MOST_NUMBERS = 128, 1000  # branches in a call; numbers in a state that is worth stacking
_HEAD = len(Point._fields) - 1


@lru_cache(maxsize=6)
def _many(walk: UserFunction) -> UserFunction:
    import numba

    def many(heads: State, states: State, levels: State, generators: State, last: int) -> None:
        """Row 0 of `heads` and `states` goes from parents to births, and row 1 gets the ends."""
        for job in range(len(levels)):
            for row in range(2):
                head, stop = heads[0, job], math.inf if row else levels[job]
                n, best, status, value, total, state = walk(
                    int(head[0]), head[1], int(head[2]), head[3], head[4], states[0, job] + 0,
                    generators[2 * job + row], stop, last if head[1] <= stop else 0,
                )  # fmt: skip
                if np.shape(state) != states.shape[2:]:
                    raise ValueError("the state has changed its shape")
                head = heads[row, job]
                head[0], head[1], head[2], head[3], head[4] = n, best, status, value, total
                states[row, job] = state

    return numba.njit(nogil=True, error_model="numpy")(many)


class Batches:
    """For one thread at a time. Whatever is unusual is left to the walker, one branch at a time."""

    def __init__(self, walker: Walker, walk: UserFunction) -> None:
        from numba.typed import List

        self._walker, self._many = walker, _many(walk)
        self._generators = [Generators() for _ in range(2 * _SIZE)]
        self._unboxed = List([each(0, b"") for each in self._generators])

    @staticmethod
    def suit(walker: Walker) -> bool:
        """States must be numbers, or small arrays of them, that keep their type."""
        first = walker.begin(0)
        try:
            before, after = first.state, walker.advance(first, 0, until=1).state
        except Exception:
            return False
        if type(before) is not type(after) or not isinstance(after, int | float | np.ndarray):
            return False
        one, other = np.asarray(before), np.asarray(after)
        return one.dtype == other.dtype and one.dtype in (float, int) and one.size <= _MOST_NUMBERS

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Branched]:
        for low in range(0, len(tasks), _SIZE):
            some = tasks[low : low + _SIZE]
            yield from self._together(some) or (self._walker.branch(*task) for task in some)

    def _together(self, tasks: Sequence[Task]) -> list[Branched]:
        for job, (parent, parent_key, level, key) in enumerate(tasks):
            if parent.score <= level:
                self._generators[2 * job](parent_key, b"noise")
            self._generators[2 * job + 1](key, b"noise")
        heads, levels = np.empty((2, len(tasks), _HEAD)), np.array([task[2] for task in tasks])
        heads[0] = [task[0][:_HEAD] for task in tasks]
        try:
            states = np.array([[task[0].state for task in tasks]] * 2)
            self._many(heads, states, levels, self._unboxed, self._walker.process.goal.clock.steps)
        except Exception:
            return []
        if (heads[0, :, 1] <= levels).any() or (heads[:, :, 2] >= FAILED).any():
            return []
        births, ends = (
            [
                Point(int(h[0]), h[1], int(h[2]), h[3], h[4], x)
                for h, x in zip(head.tolist(), own, strict=True)
            ]
            for head, own in zip(
                heads, states.tolist() if states.ndim == 2 else states, strict=True
            )
        )
        return [
            Branched(birth, (*end[:4], *self._walker.observe(end)), [])
            for birth, end in zip(births, ends, strict=True)
        ]
