"""Take a group of guided runs from their keys to their outcomes."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import StoppedError
from tailsplit._kernel.contract import VALUE
from tailsplit._kernel.stepper import Leg, Stepper
from tailsplit._problem.goal import Goal
from tailsplit._samplers.guided import population
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.guided.population import FINE, Runs, Workspace
from tailsplit._samplers.outcomes import Lineages, Outcomes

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
        whole, logs = np.zeros((2, count), np.int64), np.full((3, count), -np.inf)
        self.runs = Runs(
            keys,
            np.full(count, few),
            whole[0],
            whole[1],
            logs[0],
            logs[1],
            logs[2],
            np.zeros(count),
        )
        self.room = Workspace(
            bank=np.empty((count * n, stepper.weight + 3)),
            parent=np.zeros(count * self.slots, np.int64),
            living=np.empty(n, np.int64),
            share=np.empty(n + 1),
            log_u=np.empty(n),
            copies=np.empty(n, np.int64),
            banked=np.zeros(1, np.int64),
        )
        self._hits: list[np.ndarray] = []

    def finish(self, name: Callable[[int], str]) -> None:
        for _ in self.journey(name):
            pass

    def journey(
        self, name: Callable[[int], str], advanced: Callable[[], object] = lambda: None
    ) -> Iterator[int]:
        """Yields the step after each leg, once the paths are regrouped; `advanced` comes before."""
        stepper, particles, runs, room = self.stepper, self.particles, self.runs, self.room
        clock, step, busy = self.goal.clock, 0, len(particles.busy)
        for steps, leg in itertools.chain([(0, stepper.leg(0, 0))], self.legs()):
            if self.stop[0]:
                raise StoppedError
            stepper.advance(particles, busy, leg)
            advanced()
            began, step = step, step + steps
            wanted = self._growth.paths(self.n, step)
            failed = population.regroup(
                particles.state, runs, room, wanted, step, began, clock.end is None
            )
            if failed != FINE:
                raise stepper.explain(
                    self.rows(np.array([failed]))[0], step, name(failed // self.slots)
                )
            if room.banked[0]:
                self._hits.append(room.bank[: room.banked[0]].copy())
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

    def hits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of all paths in the event, their runs, and their shares of those."""
        rows = np.concatenate([self.room.bank[:0], *self._hits])
        run = rows[:, -2].astype(np.int64)
        return rows, run, np.exp(rows[:, -3] - self.runs.log_banked[run])

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
        """There are no lineages, since a steered path cannot be rebuilt from keys alone."""
        runs, (rows, run, share) = self.runs, self.hits()
        count, bins = len(runs.key), len(self.edges) + 1
        means = np.zeros((count, observables))
        if observables and len(rows):
            for column, values in enumerate(self.stepper.observe(rows).T):
                means[:, column] = np.bincount(run, share * values, count)
        # Paths are steered past the threshold, so they say nothing of those below it.
        place = run * bins + np.searchsorted(self.edges, rows[:, VALUE])
        mass = np.bincount(place, share, count * bins).reshape(count, bins)
        above = np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1] * (self.edges >= self.goal.level)
        with np.errstate(divide="ignore"):
            log_tail = np.log(above) + runs.log_banked[:, None]
        heaviest = runs.heaviest.copy()
        np.maximum.at(heaviest, run, share)
        return Outcomes(
            runs.log_banked,
            runs.steps,
            np.minimum(runs.log_forecast, 0),
            np.zeros(count),
            means,
            log_tail,
            heaviest,
            Lineages.joined([]),
        )
