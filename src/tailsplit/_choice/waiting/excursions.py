"""Hill's relation: a mean time is the mean length of an excursion, over the probability that one
ends in the event. Ordinary paths give the starts and the length; a sampler gives the probability.

These paths have keys of their own, which do not depend on the seed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base import limits, randomness
from tailsplit._base.errors import InputError, ModelError, TooLongError
from tailsplit._choice.waiting.home import departures, home_of
from tailsplit._kernel.contract import HIT, STATUS, STEP
from tailsplit._kernel.model import Model
from tailsplit._kernel.wandering import Home, Wandering
from tailsplit._plan.plan import Cycles
from tailsplit._samplers.splitting.sampler import Splitting
from tailsplit._statistics.waiting import LARGEST_DOUBT
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload


class _Sizes(NamedTuple):
    paths: int
    first_steps: int  # of each, which grow until the paths have settled
    most_numbers: float  # in one batch of paths
    excursions: int  # at least
    longest: int  # steps of an excursion


# The numbers here are judgements, which `make calibrate` holds to its checks.
_FAST, _SLOW = _Sizes(16, 4000, 3e7, 20_000, 30_000_000), _Sizes(8, 1000, 1.2e6, 4000, 3_000_000)
_GROWTH, _MOST_BATCHES = 4, 400  # the second for an error of 1% or more
_USUAL_STARTS, _START_SHARE = 200_000, 0.35  # more are kept if they would take more of the error
_FEWEST_STEPS = 16  # in an excursion, for its start to be close to the ball
_BURN_IN = 0.2  # of a path
_SHARE = 0.25  # of the error asked for, that the count of excursions may take
_START_SPREAD = 2.0  # assumed: the variance of u over the starts, over its squared mean
_LONGEST_WAIT = 30  # times the steps within which all of the first paths met the event
_HEATS, _HOT_STATES = (1.3, 1.6, 2.0, 3.0, 4.0), 24
_HELD = 30  # excursions' lengths, beyond which a path is in a trap
_NO_END = "The mean time may be infinite, or beyond what excursions can tell"


class UnsettledError(Exception):
    """What the method assumes does not hold. The message says what."""


class Excursions:
    """What is found at the first step serves all others, so that they ask the same question."""

    def __init__(self, rel_error: float, workers: Workers) -> None:
        self.rel_error, self.workers, self.steps = rel_error, workers, 0
        self.home: Home | None = None
        self._span = 0.0  # the time that ordinary paths need to settle, or to meet the event
        self._seen: dict[float, tuple[np.ndarray, Cycles]] = {}

    def posed(self, model: Model) -> Model:
        """The model whose paths are single excursions, or else whole waits."""
        if not self._span:
            self._look(model)
        step = model.goal.clock.step
        if self.home is None:
            longest = min(_LONGEST_WAIT * math.ceil(self._span / step), limits.STEPS)
            return model.restarted(None, None, longest, 0.0)
        if step not in self._seen:
            self._seen[step] = self._count(model, self.home)
        starts, cycles = self._seen[step]
        return model.restarted(starts, self.home, _sizes(model).longest, cycles.length)

    def _wander(
        self, model: Model, paths: int, steps: int, purpose: str, heat: float = 1.0
    ) -> tuple[Wandering, np.ndarray]:
        """Paths, and the step at which each first meets the event, or one past its end."""
        self.workers.control.check()
        found = model.wander(
            randomness.run_keys(randomness.root(0, purpose), 0, paths), steps, heat
        )
        self.steps += paths * steps
        over = ~(found.features[:, :, 0] <= model.goal.level) | ~np.isfinite(found.features).all(
            axis=2
        )
        ends = np.where(over.any(axis=1), over.argmax(axis=1), steps + 1)
        for path in np.flatnonzero((ends <= steps) & (heat == 1)):
            if not np.isfinite(found.features[path, ends[path]]).all():
                time = model.goal.clock.time(ends[path])
                raise ModelError(f"an ordinary path became NaN or infinite at t = {time:.6g}")
        return found, ends

    def _look(self, model: Model) -> None:
        if model.reads_time:
            raise InputError(
                "a mean time needs a model and an event that do not depend on the time t"
            )
        sizes = _sizes(model)
        steps = sizes.first_steps
        while True:
            found, ends = self._wander(model, sizes.paths, steps, "settling")
            lasting = found.features[ends > steps, int(_BURN_IN * steps) :]
            if not len(lasting) or (len(lasting) > 2 and (home := home_of(lasting))):
                self.home, self._span = (
                    home if len(lasting) else None,
                    steps * model.goal.clock.step,
                )
                return
            steps *= _GROWTH
            if found.features.size * _GROWTH > sizes.most_numbers:
                raise UnsettledError(
                    "ordinary paths neither meet the event nor settle down, so the start is not "
                    f"forgotten. {_NO_END}. Or else the state holds a clock or a counter, which it "
                    "must not"
                )

    def _count(self, model: Model, home: Home) -> tuple[np.ndarray, Cycles]:
        sizes, step = _sizes(model), model.goal.clock.step
        steps = math.ceil(self._span / step)
        paths = int(np.clip(sizes.most_numbers // (steps * (model.size + 1)), 2, sizes.paths))
        wanted = max(sizes.excursions, (1 + _START_SPREAD) / (_SHARE * self.rel_error) ** 2)
        most = _START_SPREAD / (_START_SHARE * self.rel_error) ** 2
        room = int(
            np.clip(most, _USUAL_STARTS, max(sizes.most_numbers / model.size, _USUAL_STARTS))
        )
        chunks: list[np.ndarray] = []
        counts, first = [], int(_BURN_IN * steps)
        # Where one step can go far, rare starts would matter. Every step at home then begins an
        # excursion, which ends at the next (Kac's formula).
        coarse: bool | None = None
        for batch in range(math.ceil(_MOST_BATCHES * max(1, (0.01 / self.rel_error) ** 2))):
            found, ends = self._wander(model, paths, steps, f"excursions {batch}")
            for path in np.flatnonzero(ends > first):
                distance = home.distance(found.features[path, : ends[path] + 1])
                left = departures(distance, home)
                if coarse is None:
                    coarse = len(distance) < _FEWEST_STEPS * len(left)
                left = np.flatnonzero(distance <= home.inner) if coarse else left
                left = left[left > first]
                counts.append((len(left), min(ends[path], steps) - first))
                chunks.append(found.states[path, left[:room]])
                room -= len(chunks[-1])
            if sum(count for count, _ in counts) >= wanted:
                break
        number, spent = np.reshape(counts, (-1, 2)).T
        if number.sum() < sizes.paths:
            raise UnsettledError(f"ordinary paths do not keep coming back. {_NO_END}")
        starts, rate = np.concatenate(chunks), number.sum() / spent.sum()
        variance = np.square(number - rate * spent).sum() / number.sum() ** 2
        error = math.sqrt(variance + _START_SPREAD / len(starts))
        return starts, Cycles(float(step / rate), error, float(spent.sum() * step))

    def examined(self, model: Model) -> Cycles:
        """With what happens before the first excursion, and what traps hot paths found."""
        if self.home is None:
            return Cycles()
        cycles = self._seen[model.goal.clock.step][1]
        count = _sizes(model).excursions // 8
        times, hits = self._until_home(model, None, count, "the start")
        if hits.any():  # the share that is left must be known as well as the rest
            count = min(math.ceil(1 / (_SHARE * self.rel_error) ** 2 / (1.01 - hits.mean())), 2**20)
            times, hits = self._until_home(model, None, count, "the start")
        early = float(hits.mean())
        error = math.hypot(cycles.rel_error, math.sqrt(early / (max(1 - early, 1e-9) * count)))
        cycles = replace(cycles, rel_error=error, lead=float(times.mean()), early=early)
        return self._with_traps(model, cycles) if model.formulas is not None else cycles

    def _until_home(
        self, model: Model, starts: np.ndarray | None, count: int, origin: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """How long plain paths take to come home or to meet the event, and which meet it."""
        plain = model.restarted(starts, self.home, _sizes(model).longest, 0.0)
        sampler = Splitting(plain, plain.scores.none(), count, 1)
        workload = Workload(sampler, randomness.root(0, origin), pilot=True)
        keys = randomness.run_keys(workload.root_key, 0, 1)
        group = sampler.group(keys, workload.edges, self.workers.control.stop)
        try:
            self.workers.call(lambda: workload.finish(group, 0))
        except TooLongError:
            raise UnsettledError(
                f"from {origin}, some paths fall into a trap that holds them for longer than can "
                "be simulated, and which may hold most of the wait"
            ) from None
        ends = group.replicas.end
        self.steps += int(ends[:, STEP].sum())
        return ends[:, STEP] * model.goal.clock.step, ends[:, STATUS] == HIT

    def _with_traps(self, model: Model, cycles: Cycles) -> Cycles:
        """Paths with more noise get to where ordinary ones seldom do. Do they come back?"""
        assert self.home is not None
        rng, states = np.random.default_rng(0), []
        steps = min(
            math.ceil(self._span / model.goal.clock.step), int(_FAST.most_numbers / 32 / model.size)
        )
        for heat in _HEATS:
            found, ends = self._wander(model, _FAST.paths, steps, f"heat {heat}", heat)
            with np.errstate(all="ignore"):
                far = self.home.distance(found.features) > self.home.outer * heat**2
            places = np.argwhere(far & (np.arange(steps + 1) < 0.9 * ends[:, None]))
            states += [found.states[*each] for each in rng.permutation(places)[:_HOT_STATES]]
        if not states:
            return cycles
        times, hits = self._until_home(
            model, np.array(states), 2 * len(states), "rarely seen states"
        )
        if not (
            held := times
            > max(_HELD * cycles.length, _HELD * _FEWEST_STEPS * model.goal.clock.step)
        ).any():
            return cycles
        if not hits[held].any() and 3 * times[held].mean() > LARGEST_DOUBT * cycles.watched:
            raise UnsettledError(
                f"a trap off the way holds paths for about {times[held].mean():.3g} time units, "
                "and may hold much of the wait"
            )
        return replace(cycles, held=float(times[held].mean()), escapes=float(hits[held].mean()))


def _sizes(model: Model) -> _Sizes:
    return _FAST if model.speed == "vector" else _SLOW
