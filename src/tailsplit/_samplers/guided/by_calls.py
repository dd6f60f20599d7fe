"""Guided sampling of a model that can only be called. With hidden noise, this is cloning."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.randomness import shuffled
from tailsplit._engines.paths import NoPathsError, Paths, check_size
from tailsplit._engines.python.ensemble import Caller, Noting, call_here
from tailsplit._engines.python.guided import CallStepper, Proposal
from tailsplit._models.model import Model
from tailsplit._samplers.guided.filter import ParticleFilter
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.guided.population import Population
from tailsplit._samplers.kinds import GUIDED
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import (
    Keeping,
    Running,
    Sampler,
    Visit,
    refuse_large_runs,
    visits_in,
)

_GROUP_PATHS, _GROUP_NUMBERS = 16_384, 1e7  # the second for its states, and for its trail
_KEPT_RUNS, _FEWEST_KEPT, _KEPT_NUMBERS, _KEPT_TIMES = 64, 4, 4e6, 2000
_CLONED_NUMBERS = 2**16  # in a task: cloning has many paths, and so many stay in the cache
_PATH_RUNS = 16, 200  # the fewest and the most that are made for paths alone


def drawn(kept: Paths, logs: np.ndarray, count: int, seed: int) -> Paths:
    """From one path of each run, by the runs' estimates."""
    if not np.isfinite(logs := logs[: len(kept.phi)]).any():
        raise NoPathsError
    return kept.only(shuffled(logs, count, np.random.default_rng(randomness.root(seed, "paths"))))


class GuidedByCalls(Sampler):
    kind, kill = GUIDED, 0

    def __init__(
        self,
        model: Model,
        proposal: Proposal,
        replicas: int,
        length: float,
        growth: Growth = NO_GROWTH,
    ) -> None:
        """`length` is about that of a path, for a goal with no end time."""
        self.model, self.proposal, self.replicas, self.growth = model, proposal, replicas, growth
        self.length = length if model.goal.clock.end is None else model.goal.clock.steps
        slots, start_slots = proposal.slots
        self.box = replace(model.black_box, slots=slots, start_slots=start_slots)
        if not len(slots):
            self.box = replace(self.box, numbers_at_once=_CLONED_NUMBERS)
        self.name, self.calling = "steered" if proposal.is_tilted else "cloned", self
        self.batched = self.box.process.batch is not None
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
        if noting.every:
            numbers += int(self.length / noting.every * (numbers if noting.states else 5))
        return max(1, int(min(_GROUP_PATHS, _GROUP_NUMBERS / numbers) / self.replicas))

    def group_sizes(self) -> tuple[int, int]:
        return 1, self.runs_together(Noting())

    def begin(self, keys: np.ndarray, noting: Noting) -> Population:
        stepper = CallStepper(self.box, self.proposal, noting, call_here)
        few = self.growth.paths(self.replicas, 0)
        return Population(stepper, keys, self.replicas, few, not self.proposal.is_tilted)

    def going_on(self, begun: Population, edges: np.ndarray, call: Caller) -> ParticleFilter:
        stepper = CallStepper(self.box, self.proposal, Noting(), call)
        return ParticleFilter(stepper, begun, self.growth, self.proposal.goal, edges)

    def group(self, keys: np.ndarray, edges: np.ndarray, stop: np.ndarray) -> ParticleFilter:
        return self.going_on(self.begin(keys, Noting()), edges, call_here)

    def refined(self, model: Model, replicas: int) -> "GuidedByCalls":
        ratio = round(self.model.goal.clock.step / model.goal.clock.step)
        proposal, growth = self.proposal.finer(ratio), self.growth.refined(ratio)
        return GuidedByCalls(model, proposal, replicas, self.length * ratio, growth)

    def moved(self, model: Model, replicas: int) -> "GuidedByCalls | None":
        """The proposal is for one goal, and knows the state by the places of its numbers."""
        if model.can != self.model.can or model.goal != self.model.goal:
            return None
        alike = model.black_box.layout.size == self.box.layout.size
        return self.refined(model, self.replicas) if alike else None

    def visits(self, found: Outcomes) -> Iterator[Visit]:
        states = None if found.kept is None else self.model.vectors(found.kept)
        if states is not None and (known := np.isfinite(states[:, :, 0]).sum(axis=1)).max() > 1:
            every = self.keeping.noting.every
            yield from visits_in(states[known > 0], (known[known > 0] - 1) * every, every)

    def paths(self, count: int, every: int, seed: int, most: int | None, run: Running) -> Paths:
        runs = int(np.clip(count, *_PATH_RUNS))
        check_size(int(max(count, self.replicas) * self.length / every * self.box.layout.size))
        found = run(self, randomness.root(seed, "paths"), Keeping(runs, Noting(every)))
        assert found.kept is not None
        return drawn(found.kept, found.log_estimate, count, seed)
