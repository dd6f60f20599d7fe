"""The bound that `max_paths` sets on the steps of a job."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import update_wrapper

from tailsplit._base.errors import StoppedError
from tailsplit._base.users import Given, State, UserFunction


class Meter:
    def __init__(self, limit: float = math.inf, spent: int = 0) -> None:
        self.limit, self.spent, self._reserved = limit, spent, 0
        self.refused = False  # whether any work was turned down
        self.by_call = False  # whether the model pays by itself, which it can only in this process

    @property
    def left(self) -> float:
        return self.limit - self.spent - self._reserved

    def afford(self, steps: int) -> None:
        if steps > self.left:
            self.refused = True
            raise StoppedError

    def spend(self, steps: int) -> None:
        """Call it before the steps are taken, wherever their number is known by then."""
        self.afford(steps)
        self.spent += steps

    def reserve(self, steps: int) -> None:
        """For steps that depend on the workers, and so cannot be a part of the result."""
        self.afford(steps)
        self._reserved += steps

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Work that may take this share of what is left."""
        whole, self.limit = self.limit, self.limit - (1 - share) * min(self.left, 1e300)
        try:
            yield
        finally:
            self.limit = whole


class Metered:
    """A simulator's step that pays for each call."""

    def __init__(self, step: UserFunction, meter: Meter) -> None:
        update_wrapper(self, step, updated=())
        self.free, self.meter = step, meter
        meter.by_call = True

    def __call__(self, t: float, state: State, rng: Given) -> State:
        self.meter.spend(1)
        return self.free(t, state, rng)


def unmetered(step: UserFunction) -> UserFunction:
    return step.free if isinstance(step, Metered) else step
