"""Paths that nothing guides. Their keys are their own, and do not depend on the seed."""

import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import ModelError, TooLongError, UnsettledError, UnsuitableError
from tailsplit._committors.line.coordinate import Coordinate
from tailsplit._engines.contract import HIT, STATUS, STEP
from tailsplit._engines.python.paths import as_reals
from tailsplit._engines.wandering import Home, Outings, Wandering
from tailsplit._estimators.mean_time.home import (
    Finder,
    alike,
    home_in_phi,
    home_of,
    in_the_usual_mode,
)
from tailsplit._models.model import Can, Model
from tailsplit._samplers.splitting.sampler import Splitting
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload


class Sizes(NamedTuple):
    paths: int
    first_steps: int  # of each, which grow until the paths have settled
    most_numbers: float  # in one batch of paths
    excursions: int  # at least
    longest: int  # steps of an excursion
    hot_steps: int  # of a hot path, at most


_FAST = Sizes(16, 4000, 3e7, 20_000, 30_000_000, 1_000_000)
_SLOW = Sizes(8, 1000, 1.2e6, 4000, 3_000_000, 6000)
_GROWTH = 4
_HEATS, _HOT_STEPS = (2.0, 6.0), 250
BURN_IN = 0.2  # of a path
NO_END = "The mean time may be infinite, or beyond what excursions can tell"


class Settling(NamedTuple):
    home: Home | None  # None if all paths met the event
    span: float  # the time that they needed for either
    states: np.ndarray | None  # at home, if the paths did not come from the model's own start
    arrived: int  # paths that met the event
    wait: float = 0.0  # the mean time that they took, if all did


class Ends(NamedTuple):
    times: np.ndarray
    hits: np.ndarray
    states: Callable[[], np.ndarray]  # some paths must be made again for these


def first_true(flags: np.ndarray) -> np.ndarray:
    """In each row; its length if there is none."""
    return np.where(flags.any(axis=1), flags.argmax(axis=1), flags.shape[1])


def sizes_of(model: Model) -> Sizes:
    return _FAST if model.budget.cheap_paths else _SLOW


def may_leap(model: Model) -> bool:
    """Whether a rare step may go far, as that of an SDE cannot."""
    simulated = model.goal.traced or (Can.CALL in model.can and model.motion() is None)
    return model.goal.jumps or (simulated and not model.goal.as_of_format_2)


def started_from(model: Model, states: np.ndarray | None) -> Model:
    return model if states is None else model.restarted(states, None, sizes_of(model).longest, 0.0)


def _failure(model: Model, step: int) -> ModelError:
    time = model.goal.clock.time(step)
    return ModelError(f"an ordinary path became NaN or infinite at t = {time:.6g}")


class PlainPaths:
    def __init__(self, workers: Workers) -> None:
        self.workers, self.steps, self._lock = workers, 0, threading.Lock()
        self._closed: bool | None = None

    def wander(
        self, model: Model, paths: int, steps: int, purpose: str, heat: float | None = None
    ) -> tuple[Wandering, np.ndarray]:
        """Paths, and the step at which each first meets the event, or one past its end.

        With any `heat`, the paths are not ordinary, and one that fails merely ends there.
        """
        with np.errstate(all="ignore"):
            found = model.wander(self._keys(paths, steps, purpose), steps, heat)
        failed = ~np.isfinite(np.einsum("psf->ps", found.features))
        over = failed | (found.features[:, :, 0] > model.goal.level)
        self._spare(model, steps - np.minimum(ends := first_true(over), steps))
        for path in np.flatnonzero(ends <= steps) if heat is None else ():
            if failed[path, ends[path]]:
                raise _failure(model, ends[path])
        return found, ends

    def outings(
        self, model: Model, paths: int, steps: int, purpose: str, home: Home, each_step: bool
    ) -> list[Outings]:
        with np.errstate(all="ignore"):
            found = model.outings(self._keys(paths, steps, purpose), steps, home, each_step)
        self._spare(model, steps - np.array([path.last for path in found]))
        for path in found:
            if path.broken:
                raise _failure(model, path.last)
        return found

    def _spare(self, model: Model, steps: np.ndarray) -> None:
        """A model in Python is not called again once its path has ended."""
        if Can.FORMULAS not in model.can:
            self.steps -= int(steps.sum())

    def _keys(self, paths: int, steps: int, purpose: str) -> np.ndarray:
        self.workers.control.check()
        with self._lock:
            self.steps += paths * steps
        return randomness.run_keys(randomness.root(0, purpose), 0, paths)

    def _is_closed(self, model: Model) -> bool:
        """Whether Φ is an SDE of its own among several variables, wherever hot paths go.

        A state that is no array may hold anything, so there too only Φ and flags shape a home.
        """
        if Can.CALL in model.can:
            return as_reals(model.black_box.example) is None
        if Can.DIFFERENTIATE not in model.can or model.goal.as_of_format_2:
            return False
        if len((chain := model.formulas).relevant) == 1:
            return False
        for heat in _HEATS:
            states = self.wander(model, _FAST.paths, _HOT_STEPS, "closure", heat)[0].states
            try:
                with np.errstate(all="ignore"):
                    if not Coordinate(chain, chain.quantity, np.vstack([*states]), []).closed:
                        return False
            except UnsuitableError:
                return False
        return True

    def settle(
        self, model: Model, states: np.ndarray | None = None, most: bool = False
    ) -> Settling:
        """Longer and longer paths, until all meet the event or the rest have found a home.

        With `most`, a home need only hold most of them.
        """
        sizes = sizes_of(model)
        steps, arrived = sizes.first_steps, 0
        self._closed = self._is_closed(model) if self._closed is None else self._closed
        while True:
            found, ends = self.wander(started_from(model, states), sizes.paths, steps, "settling")
            lasting, span = np.flatnonzero(ends > steps), steps * model.goal.clock.step
            arrived = max(arrived, len(ends) - len(lasting))
            if not len(lasting):
                return Settling(None, span, None, arrived, float(ends.mean()) * span / steps)
            settled = found.features[lasting, int(BURN_IN * steps) :]
            if most and 2 * (kept := alike(settled)).sum() > len(ends):
                lasting, settled = lasting[kept], settled[kept]
            find: Finder = home_in_phi if self._closed else home_of
            if may_leap(model):
                find = partial(in_the_usual_mode, find=find)
            if len(settled) > 2 and (home := find(settled, model.goal.level)):
                own = states is None and not most
                return Settling(home, span, None if own else found.states[lasting, -1], arrived)
            if len(settled) <= 2 and steps > sizes.first_steps:  # too few to tell: follow them up
                states = found.states[lasting, -1]
            steps *= _GROWTH
            if found.features.size * _GROWTH > sizes.most_numbers:
                raise UnsettledError(
                    "ordinary paths neither meet the event nor settle down, so the start is not "
                    f"forgotten. {NO_END}. Or else the state holds a clock or a counter, which it "
                    "must not"
                )

    def until_home(
        self, model: Model, home: Home, starts: np.ndarray | None, count: int, origin: str
    ) -> Ends:
        """Paths go on until they come home or meet the event."""
        plain = model.restarted(starts, home, sizes_of(model).longest, 0.0)
        sampler = Splitting(plain, plain.scores.none(), count, 1)
        workload = Workload(sampler, randomness.root(0, origin), pilot=True, observing=False)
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
        states = partial(plain.last_states, group.replicas.key, ends)
        return Ends(plain.elapsed(ends), ends[:, STATUS] == HIT, states)
