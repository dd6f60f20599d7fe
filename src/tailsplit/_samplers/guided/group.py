"""Take a group of guided runs from their keys to their outcomes."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import StoppedError
from tailsplit._kernel.stepper import Leg, Stepper
from tailsplit._problem.goal import Goal
from tailsplit._samplers.guided import population
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.guided.ledger import Ledger
from tailsplit._samplers.guided.population import FINE
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.passages import Arrivals

Legs = Iterator[tuple[int, Leg]]  # each with its number of steps


class GuidedGroup:
    """Run r owns `slots` slots from r·slots on, which are whole blocks."""

    def __init__(
        self,
        stepper: Stepper,
        goal: Goal,
        legs: Callable[[], Legs],
        n: int,
        keys: np.ndarray,
        edges: np.ndarray,
        stop: np.ndarray,
        growth: Growth = NO_GROWTH,
    ) -> None:
        self.stepper, self.goal, self.legs = stepper, goal, legs
        self.n, self.edges, self.stop, self._growth = n, edges, stop, growth
        count, self.slots = len(keys), -(-n // stepper.lanes) * stepper.lanes
        few = growth.paths(n, 0)
        own = randomness.words(keys[:, None], np.arange(few)).ravel()
        first, log_weight = stepper.first_rows(own)
        rows = np.zeros((count, self.slots, stepper.weight + 1))
        rows[:, :few, :-1] = first.reshape(count, few, -1) if len(first) > 1 else first
        rows[:, :few, -1] = log_weight.reshape(count, few) - math.log(few)
        self.particles = stepper.particles(rows.reshape(count * self.slots, -1))
        self._ledger = Ledger(keys, n, self.slots, few, stepper.weight)
        self.runs, self.room = self._ledger.runs, self._ledger.room

    def finish(self, name: Callable[[int], str]) -> None:
        for _ in self.journey(name):
            pass

    def journey(
        self, name: Callable[[int], str], advanced: Callable[[], object] = lambda: None
    ) -> Iterator[int]:
        """Yields the step after each leg, once the paths are regrouped; `advanced` comes before."""
        stepper, particles, runs = self.stepper, self.particles, self.runs
        clock, step, busy = self.goal.clock, 0, len(particles.busy)
        for steps, leg in itertools.chain([(0, stepper.leg(0, 0))], self.legs()):
            if self.stop[0]:
                raise StoppedError
            stepper.advance(particles, busy, leg)
            advanced()
            began, step = step, step + steps
            wanted = self._growth.paths(self.n, step)
            failed = self._ledger.regroup(particles.state, wanted, step, began, clock.end is None)
            if failed != FINE:
                raise stepper.explain(
                    self.rows(np.array([failed]))[0], step, name(failed // self.slots)
                )
            yield step
            busy = population.reseed(
                particles.state, particles.generator, particles.busy, runs, self.n, step
            )
            if not busy:
                return

    def variances(self) -> np.ndarray:
        """Make the runs of a final event, and tell what each leg adds to their spread."""
        logs = [self.runs.log_open.copy() for _ in self.journey(lambda _: "a pilot run")]
        with np.errstate(all="ignore"):
            factors = np.exp(np.diff([*logs[:-1], self.runs.log_banked], axis=0))
            return np.asarray(self.n * factors.var(axis=1) / np.square(factors.mean(axis=1)))

    def rows(self, slots: np.ndarray) -> np.ndarray:
        block, lane = np.divmod(slots, self.stepper.lanes)
        return self.particles.state[block, : self.stepper.weight, lane]

    def arrivals(self) -> Arrivals:
        return self._ledger.hits()

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
        rows = self.arrivals().rows
        wanted = observables and len(rows)
        observed = self.stepper.observe(rows) if wanted else np.empty((len(rows), observables))
        return self._ledger.outcomes(observed, self.edges, self.goal.level)
