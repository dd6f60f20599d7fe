"""Hill's relation: a mean time is the mean length of an excursion, over the probability that one
ends in the event. Ordinary paths give the starts and the length; a sampler gives the probability.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError
from tailsplit._choice.waiting import traps
from tailsplit._choice.waiting.home import departures
from tailsplit._choice.waiting.plain_paths import (
    BURN_IN,
    NO_END,
    PlainPaths,
    Settling,
    UnsettledError,
    sizes_of,
    started_from,
)
from tailsplit._kernel.model import Model
from tailsplit._kernel.wandering import Home
from tailsplit._plan.findings import Finding
from tailsplit._plan.plan import Cycles
from tailsplit._samplers.sampler import Visit, visits_in
from tailsplit._workers.threads import Workers

# The numbers here are judgements, which `make calibrate` holds to its checks.
_MOST_BATCHES, _TOGETHER = 400, 2  # for an error of 1% or more; and on threads
_USUAL_STARTS, _START_SHARE = 200_000, 0.35  # more are kept if they would take more of the error
_FEWEST_STEPS = 16  # in an excursion, for its start to be close to the ball
_SHARE = 0.25  # of the error asked for, that the count of excursions may take
_FALL_SHARE, _RARE_FALL = (
    0.18,
    0.1,
)  # and the chance to come home at all; below which it is steered
_START_SPREAD = 2.0  # assumed: the variance of u over the starts, over its squared mean
_LONGEST_WAIT = 30  # times the steps within which all of the first paths met the event
_TRAPS = "the search for traps"


class Excursions:
    """The home that is found at the first step serves all others, so they ask the same question."""

    def __init__(self, rel_error: float, workers: Workers) -> None:
        self.rel_error, self.paths = rel_error, PlainPaths(workers)
        self._falls = traps.Falls(self.paths, _FALL_SHARE * rel_error)
        self._settled: Settling | None = None
        self._held: np.ndarray | None = None  # states in a trap besides the home
        self._moved = False  # whether the home is a trap that only hot paths found
        self._looks: dict[Model, tuple[Settling, np.ndarray | None]] = {}
        self._seen: dict[Model, tuple[np.ndarray, Cycles]] = {}

    def visits(self, model: Model) -> Iterator[Iterator[Visit]]:
        """Of an SDE's ordinary paths: from its start, and then within any trap."""
        _refuse_time(model)
        yield self._visits(model)
        trapped = self._settled.states if self._settled else self._first_look(model)[1]
        if trapped is not None:
            yield self._visits(started_from(model, trapped))

    def _visits(self, model: Model) -> Iterator[Visit]:
        sizes = sizes_of(model)
        found, ends = self.paths.wander(model, sizes.paths, sizes.first_steps // 4, "ordinary")
        ends = np.minimum(ends, found.states.shape[1] - 1)
        return visits_in(model.as_numbers(found.states), ends)

    def _first_look(self, model: Model) -> tuple[Settling, np.ndarray | None]:
        """What paths from the start do, and where paths from hot states are held."""
        if model not in self._looks:
            settled = self.paths.settle(model)
            held = traps.held_states(self.paths, model, settled) if model.motion() else None
            self._looks[model] = settled, held
        return self._looks[model]

    def posed(self, model: Model) -> Model:
        """The model whose paths are single excursions, or else whole waits."""
        settled = self._settled = self._settled or self._look(model)
        if settled.home is None:
            steps = math.ceil(settled.span / model.goal.clock.step)
            return model.restarted(None, None, min(_LONGEST_WAIT * steps, limits.STEPS), 0.0)
        if model not in self._seen:
            starts, cycles = self._count(model, settled, settled.home)
            self._seen[model] = starts, self._with_the_way_home(model, settled.home, cycles)
        starts, cycles = self._seen[model]
        return model.restarted(starts, settled.home, sizes_of(model).longest, cycles.length)

    def cycles(self, model: Model) -> Cycles:
        """Of a model that has been posed."""
        return self._seen[model][1] if model in self._seen else Cycles()

    def examined(self, model: Model) -> tuple[Cycles, Finding]:
        """With what any other trap holds, and what the search for traps found."""
        assert self._settled is not None
        cycles, home = self.cycles(model), self._settled.home
        if model.motion() is None:
            return cycles, Finding(_TRAPS, "not made", "a simulator's noise cannot be raised")
        if home is not None:
            cycles = traps.with_traps(self.paths, model, home, self._held, cycles)
        text = "paths with more noise found no well that could hold much of the wait"
        if self._moved:
            text = f"a deep well was found, and a share {cycles.late:.2g} of paths fall into it"
        return cycles, Finding(_TRAPS, "passed", text)

    def _look(self, model: Model) -> Settling:
        """Home is where ordinary paths dwell; or a trap, if all other waits can be simulated."""
        _refuse_time(model)
        settled, self._held = self._first_look(model)
        if self._held is None or settled.arrived < 2:
            return settled
        trapped = self.paths.settle(model, self._held)
        if trapped.home is None:
            return settled._replace(span=max(settled.span, trapped.span * (settled.home is None)))
        if settled.home is not None and trapped.arrived >= settled.arrived:
            return settled
        self._held, self._moved = traps.held_states(self.paths, model, trapped), True
        return trapped

    def _count(self, model: Model, settled: Settling, home: Home) -> tuple[np.ndarray, Cycles]:
        sizes, step = sizes_of(model), model.goal.clock.step
        steps, model = math.ceil(settled.span / step), started_from(model, settled.states)
        paths = int(np.clip(sizes.most_numbers // (steps * (model.size + 1)), 2, sizes.paths))
        wanted = max(sizes.excursions, (1 + _START_SPREAD) / (_SHARE * self.rel_error) ** 2)
        most = _START_SPREAD / (_START_SHARE * self.rel_error) ** 2
        room = int(
            np.clip(most, _USUAL_STARTS, max(sizes.most_numbers / model.size, _USUAL_STARTS))
        )
        chunks: list[np.ndarray] = []
        counts, first, total = [], int(BURN_IN * steps), 0
        # Where one step can go far, rare starts would matter. Every step at home then begins an
        # excursion, which ends at the next (Kac's formula).
        coarse: bool | None = None
        for batch in self._batches(model, home, paths, steps):
            for states, distance in (each for each in batch if len(each[1]) > first + 1):
                left = departures(distance, home)
                if coarse is None:
                    coarse = len(distance) < _FEWEST_STEPS * len(left)
                left = np.flatnonzero(distance <= home.inner) if coarse else left
                left = left[left > first]
                counts.append((len(left), len(distance) - 1 - first))
                chunks.append(states[left[:room]])
                room, total = room - len(chunks[-1]), total + len(left)
            if total >= wanted:
                break
        number, spent = np.reshape(counts, (-1, 2)).T
        if total < sizes.paths:
            raise UnsettledError(f"ordinary paths do not keep coming back. {NO_END}")
        starts, rate = np.concatenate(chunks), total / spent.sum()
        variance = np.square(number - rate * spent).sum() / total**2
        error = math.sqrt(variance + _START_SPREAD / len(starts))
        return starts, Cycles(float(step / rate), error, float(spent.sum() * step))

    def _batches(
        self, model: Model, home: Home, paths: int, steps: int
    ) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
        """Of ordinary paths: the states of each, and their distances until the event."""

        def batch(index: int) -> list[tuple[np.ndarray, np.ndarray]]:
            found, ends = self.paths.wander(model, paths, steps, f"excursions {index}")
            rows = zip(found.states, found.features, ends, strict=True)
            return [(states, home.distance(each[: end + 1])) for states, each, end in rows]

        together = _TOGETHER if model.speed == "vector" else 1
        for low in range(
            0, math.ceil(_MOST_BATCHES * max(1, (0.01 / self.rel_error) ** 2)), together
        ):
            many = range(low, low + together)
            yield from self.paths.workers.map(batch, many) if many[1:] else [batch(low)]

    def _with_the_way_home(self, model: Model, home: Home, cycles: Cycles) -> Cycles:
        """With what happens before the first excursion. Some paths may meet the event first."""
        count, aim = sizes_of(model).excursions // 8, _FALL_SHARE * self.rel_error
        times, hits = self.paths.until_home(model, home, None, count, "the start")
        late = 1 - hits.mean()
        if (
            hits.any()
        ):  # the share that is left, or else the time, must be known as well as the rest
            paths = (1 - late) / late if late > _RARE_FALL else 0.5
            paths *= aim**-2 if model.speed == "vector" else (2 * aim) ** -2
            count = int(np.clip(paths, count, 2**21))
            times, hits = self.paths.until_home(model, home, None, count, "the start")
        if late > _RARE_FALL:
            late = 1 - float(hits.mean())
            error = math.sqrt((1 - late) / (late * count))
        else:
            late, error = self._falls(model, home)
        lead_error = float(times.std() / max(times.mean(), 1e-300) / math.sqrt(count))
        error = math.hypot(cycles.rel_error, error)
        return replace(
            cycles, rel_error=error, lead=float(times.mean()), lead_error=lead_error, late=late
        )


def _refuse_time(model: Model) -> None:
    if model.reads_time:
        raise InputError("a mean time needs a model and an event that do not depend on the time t")
