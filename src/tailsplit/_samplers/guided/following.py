"""Cloned runs of a model with no event, and what their paths read at each weighing."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from tailsplit._engines.contract import SCORE
from tailsplit._samplers.guided.filter import ParticleFilter


class Reader(Protocol):
    def __call__(self, group: ParticleFilter, slots: np.ndarray, step: int) -> np.ndarray:
        """[path, reading], of the paths in these slots, which are all that there are."""


class Sighting(NamedTuple):
    """The paths [run, path] as they come to a weighing, and what that does to them."""

    readings: np.ndarray  # [run, path, reading]
    log_weight: np.ndarray
    log_u: np.ndarray
    parent: np.ndarray  # the path that each is a copy of afterwards
    log_weight_after: np.ndarray

    @property
    def log_mass(self) -> np.ndarray:
        """[run]: of Σ w·u."""
        return np.asarray(np.logaddexp.reduce(self.log_weight + self.log_u, axis=1))

    @property
    def shares(self) -> np.ndarray:
        """Of each path in its run's Σ w·u."""
        return np.asarray(np.exp(self.log_weight + self.log_u - self.log_mass[:, None]))


def sightings(group: ParticleFilter, read: Reader, steps: np.ndarray) -> Iterator[Sighting]:
    """At these rising steps, at each of which the runs must be weighed."""
    own, stepper, wanted = group.population, group.stepper, set(steps.tolist())
    firsts = np.arange(len(own.runs.key))[:, None] * own.slots
    slots, seen = firsts + np.arange(own.n), list[np.ndarray]()
    block, lane = np.divmod(slots, stepper.lanes)

    def column(index: int) -> np.ndarray:
        return np.asarray(own.particles.state[block, index, lane])

    def moved(step: int) -> None:
        if step in wanted and not group.has_failed(slots):
            readings = read(group, slots.ravel(), step).reshape(*slots.shape, -1)
            seen[:] = readings, column(stepper.weight), column(SCORE)

    for step in group.weighings(lambda _: "a run of cloning", moved):
        if step in wanted:
            after = own.room.parent[slots] - firsts, column(stepper.weight)
            yield Sighting._make([*seen, *after])
        if step >= steps[-1]:
            return
