"""Advance one path of a Python model. This is all that a helper process needs to import."""

import math
import pickle
import traceback
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import InputError, RunError
from tailsplit._base.users import State, UserFunction
from tailsplit._dynamics.calling import NOT_REPEATABLE, WRONG_STEP, as_float, copied, not_finite
from tailsplit._dynamics.draws.bits import Generators
from tailsplit._dynamics.process import NotFiniteError, Prepare, Process, as_it_is, as_truth
from tailsplit._engines.contract import FAILED, HIT, MISSED, RUNNING, TOO_LONG, Lineage
from tailsplit._engines.score import FunctionScore


class Point(NamedTuple):
    """A path at one step. It begins as a row of the contract does."""

    step: int
    score: float
    status: int
    value: float
    total: float  # of the quantity, for an average
    state: State


class Branched(NamedTuple):
    birth: Point
    end: tuple[float, ...]  # a row: the head of a point, then the observables
    records: list[Point]  # without replay: where the score set a record


Task = tuple[Point, int, float, int]  # the arguments of Walker.branch


def _own(point: Point) -> Point:
    return point._replace(state=copied(point.state))


def make_walk(process: Process, score: FunctionScore, prepare: Prepare) -> UserFunction:
    """walk(*point, rng, stop, until): go on until the score is above `stop`, or to step `until`."""
    step, quantity, rank = (
        process.step(prepare),
        process.quantity.build(prepare),
        score.build(prepare),
    )
    stops = process.before is not None
    before = (process.before or process.quantity).build(prepare)
    goal, clock = process.goal, process.goal.clock
    first, dt, last, sign, level = clock.start, clock.step, clock.steps, goal.sign, goal.level
    average, reach, bounded = goal.kind == "average", goal.kind == "reach", clock.end is not None
    final_time, inf = clock.end or 0.0, math.inf

    def walk(
        n: int, best: float, status: int, value: float, total: float, state: State,
        rng: np.random.Generator, stop: float, until: int,
    ) -> tuple[int, float, int, float, float, State]:  # fmt: skip
        t = first + n * dt
        while status == RUNNING and best <= stop and n < until:
            state = step(t, state, rng)
            n += 1
            t = final_time if bounded and n == last else first + n * dt
            phi = sign * float(quantity(t, state))
            if average:
                total += phi
                phi = total / n
            if not reach or not phi <= value:
                value = phi
            if not -inf < phi < inf:
                status = FAILED
            elif stops and not reach and before(t, state):
                status, value = MISSED, -inf
            elif phi > level and (reach or n == last):
                status, best = HIT, inf
            elif stops and reach and before(t, state):
                status = MISSED
            else:
                score = rank(n, t, state, phi)
                if n == last:
                    status = MISSED if bounded else TOO_LONG
                if not score <= best:
                    best = score
                    if score != score:
                        status = FAILED
        return n, best, status, value, total, state

    return prepare(walk)


class Walker:
    """For one thread at a time."""

    def __init__(
        self, process: Process, score: FunctionScore, compiled: UserFunction | None = None
    ) -> None:
        self.process, self._compiled = process, compiled
        self._walk, self._rank = make_walk(process, score, as_it_is), score.build(as_it_is)
        self._given = score.given
        self._quantity = process.quantity.build()
        self._generators, self._last = Generators(), process.goal.clock.steps

    def begin(self, key: int) -> Point:
        process, goal = self.process, self.process.goal
        state, time = process.start(self._generators(key, b"start")), goal.clock.start
        try:
            with np.errstate(all="ignore"):
                phi = goal.sign * as_float("the event's quantity", self._quantity(time, state))
        except ZeroDivisionError:
            phi = math.nan
        if goal.kind == "average" or not math.isfinite(phi):  # undefined, so it counts as lowest
            phi = -math.inf
        if goal.kind == "reach" and phi > goal.level:
            return Point(0, math.inf, HIT, phi, 0.0, state)
        tested = not goal.asked.begins_at_home
        if process.before and tested and as_truth(process.before.build()(time, state)):
            return Point(
                0, -math.inf, MISSED, phi if goal.kind == "reach" else -math.inf, 0.0, state
            )
        try:
            score = self._rank(0, time, state, phi)
        except ZeroDivisionError:
            score = math.nan
        except TypeError:
            if self._given is not None:  # this names the cause, if that gave no number
                as_float("the score", self._given.build()(time, state))
            raise
        return Point(0, -math.inf if math.isnan(score) else score, RUNNING, phi, 0.0, state)

    def advance(self, point: Point, key: int, stop: float = math.inf, until: int = 0) -> Point:
        until = until or self._last
        if self._compiled is not None:
            try:
                rng = self._generators(key, b"noise")
                return Point(*self._compiled(*point[:-1], copied(point.state), rng, stop, until))
            except Exception:
                pass  # the same path in Python fails too, with a traceback
        return self._go(_own(point), self._generators(key, b"noise"), stop, until)

    def _go(self, point: Point, rng: np.random.Generator, stop: float, until: int) -> Point:
        try:
            return Point(*self._walk(*point, rng, stop, until))
        except Exception as error:
            frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
            raise self._explained(error, frames[1].f_locals["t"], len(frames) == 2) from (
                error.__cause__
            )

    def _explained(self, error: Exception, time: float, in_our_code: bool) -> Exception:
        if isinstance(error, NotFiniteError):
            return not_finite(self.process, error.args[0], time + self.process.goal.clock.step)
        if in_our_code and isinstance(error, TypeError | ValueError):
            return InputError(
                f"at t = {time:.6g}, a function had the wrong signature or returned the wrong "
                f"shape ({error}): {WRONG_STEP}. The event's quantity and `before` must each "
                "return one value."
            )
        error.add_note(f"tailsplit: raised at t = {time:.6g}")
        return error

    def branch(self, parent: Point, parent_key: int, level: float, key: int) -> Branched:
        birth = self.advance(parent, parent_key, level) if parent.score <= level else parent
        if birth.score <= level or (birth.status >= FAILED and birth is not parent):
            raise InputError(NOT_REPEATABLE)
        # What is kept is a copy, since `step` may return the same buffer every time.
        birth, records = birth if birth is parent else _own(birth), []
        if self.process.replay:
            end = self.advance(birth, key)
        else:
            rng, end = self._generators(key, b"noise"), _own(birth)
            while end.status == RUNNING:
                end = self._go(end, rng, end.score, self._last)
                records.append(_own(end))
        if end.status == FAILED and not math.isnan(end.score):
            raise not_finite(self.process, end.state, self.process.goal.clock.time(end.step))
        return Branched(birth, (*end[:4], *self.observe(end)), records)

    def observe(self, end: Point) -> list[float]:
        observables, time = self.process.observables, self.process.goal.clock.time(end.step)
        if end.status != HIT or not observables:
            return [0.0] * max(1, len(observables))
        try:
            return [
                as_float(f"observable {n}", f.build()(time, end.state))
                for n, f in observables.items()
            ]
        except Exception as error:
            error.add_note(f"tailsplit: raised at t = {time:.6g}")
            raise

    def follow(self, lineage: Lineage) -> Iterator[Point]:
        """Every point of a path. The next step may change a point's state in place."""
        yield (point := _own(self.begin(lineage.keys[0])))
        for key, until in zip(lineage.keys, lineage.steps[1:], strict=True):
            rng = self._generators(key, b"noise")
            while point.step < until and point.status == RUNNING:
                until_next = (rng, math.inf, point.step + 1)
                compiled = self._compiled and Point(*self._compiled(*point, *until_next))
                yield (point := compiled or self._go(point, *until_next))


def portable(error: Exception) -> Exception:
    """The error itself if it survives the trip between processes, or else its traceback."""
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RunError("".join(traceback.format_exception(error)))
    return error
