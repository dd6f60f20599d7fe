"""Steering, or cloning where the noise is hidden, as a sampler."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tailsplit._kernel.called.box import Box
from tailsplit._kernel.called.herd import Caller, Noting
from tailsplit._kernel.model import Model
from tailsplit._samplers import passages
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.kinds import GUIDED
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import Group, Keeping, Visit, refuse_large_runs, visits_in
from tailsplit._samplers.steered.group import SteeredGroup
from tailsplit._samplers.steered.steering import Steering

_GROUP_PATHS, _GROUP_NUMBERS = 16_384, 3e7  # the second for its states, and for its trail
_KEPT_RUNS, _FEWEST_KEPT, _KEPT_NUMBERS, _KEPT_TIMES = 64, 4, 4e6, 2000


class Steered:
    kind, kill, score = GUIDED, 0, None

    def __init__(
        self,
        model: Model,
        steering: Steering,
        replicas: int,
        length: float,
        growth: Growth = NO_GROWTH,
    ) -> None:
        """`length` is about that of a path, for a goal with no end time."""
        self.model, self.steering, self.replicas, self.growth = model, steering, replicas, growth
        clock, surrogate = model.goal.clock, steering.surrogate
        self.length = length if clock.end is None else clock.steps
        assert model.box is not None
        self.box: Box = replace(model.box, slots=surrogate.slots, start_slots=surrogate.start_slots)
        self.committor = "steered" if len(surrogate.step.axes) else "cloned"
        refuse_large_runs(replicas, (self.box.layout.size + 16) * 16)

    @property
    def calls_per_run(self) -> int:
        """At most, if there is an end time."""
        if self.model.goal.clock.end is None:
            return math.ceil(self.replicas * self.length)
        marks = [0, *sorted(set(self.growth.steps)), int(self.length)]
        return int(np.diff(marks) @ [self.growth.paths(self.replicas, at) for at in marks[:-1]])

    @property
    def keeping(self) -> Keeping:
        """Calls are dear, so paths come from the job's own first runs, as far as they fit."""
        every = math.ceil(self.length / _KEPT_TIMES) or 1
        numbers = (self.length / every + 1) * max(self.box.layout.size, 1)
        runs = min(int(_KEPT_NUMBERS / numbers), _KEPT_RUNS)
        if runs < _FEWEST_KEPT or numbers * self.replicas > _GROUP_NUMBERS:
            return Keeping(_KEPT_RUNS, Noting(every, states=False))
        return Keeping(runs, Noting(every))

    def runs_together(self, noting: Noting) -> int:
        numbers = self.box.layout.size + 16
        noted = (
            self.length / noting.every * (numbers if noting.states else 5) if noting.every else 0
        )
        return max(1, int(min(_GROUP_PATHS, _GROUP_NUMBERS / (numbers + noted)) / self.replicas))

    def begin(self, keys: np.ndarray, noting: Noting) -> SteeredGroup:
        return SteeredGroup(self.box, self.steering, keys, self.replicas, self.growth, noting)

    def finish(
        self, group: SteeredGroup, edges: np.ndarray, call: Caller, name: Callable[[int], str]
    ) -> Outcomes:
        group.finish(self.box, self.steering, call, name)
        found = group.outcomes(self.box, edges, self.steering.goal.level)
        return passages.timed(found, self.model, group.arrivals)

    def group_sizes(self) -> tuple[int, int]:
        return 1, self.runs_together(Noting())

    def group(self, keys: np.ndarray, edges: np.ndarray, stop: np.ndarray) -> Group:
        raise TypeError("workers share out the calls of this sampler, and not its runs")

    def refined(self, model: Model, replicas: int) -> "Steered":
        ratio = round(self.model.goal.clock.step / model.goal.clock.step)
        steering = replace(self.steering, ratio=self.steering.ratio * ratio)
        return Steered(model, steering, replicas, self.length * ratio, self.growth.refined(ratio))

    def moved(self, model: Model, replicas: int) -> "Steered | None":
        """The steering knows its goal by heart, and the state by the places of its numbers."""
        if model.box is None or model.goal != self.model.goal:
            return None
        alike = model.box.layout.size == self.box.layout.size
        return self.refined(model, self.replicas) if alike else None

    def visits(self, found: Outcomes) -> Iterator[Visit]:
        states = None if found.kept is None else self.model.vectors(found.kept)
        if states is not None and (known := np.isfinite(states[:, :, 0]).sum(axis=1)).max() > 1:
            every = self.keeping.noting.every
            yield from visits_in(states[known > 0], (known[known > 0] - 1) * every, every)
