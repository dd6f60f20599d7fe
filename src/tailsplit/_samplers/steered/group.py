"""Runs of a simulator whose paths all move in step. No path is ever replayed."""

from collections.abc import Callable

import numpy as np

from tailsplit._base import randomness
from tailsplit._kernel.called.box import Box
from tailsplit._kernel.called.herd import Caller, Herd, Noting
from tailsplit._kernel.contract import (
    FAILED,
    HIT,
    MISSED,
    RUNNING,
    SCORE,
    STATE,
    STATUS,
    STEP,
    TOO_LONG,
    VALUE,
)
from tailsplit._kernel.failures import too_long
from tailsplit._kernel.paths import Paths
from tailsplit._model.calling import not_finite
from tailsplit._samplers.guided.growth import Growth
from tailsplit._samplers.guided.ledger import Ledger
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.passages import Arrivals
from tailsplit._samplers.steered.steering import Steering

# A row holds no state. It goes on with its node in the trail, its observables, and log w.
_NODE, _OBSERVED, _WEIGHT = STATE, slice(STATE + 1, -1), -1


class SteeredGroup:
    """It holds no function and no guide, so it can be saved whenever a call has ended.

    The guide may aim below the goal's level. Paths then go on, and count if they end above its own.
    """

    def __init__(
        self, box: Box, steering: Steering, keys: np.ndarray, n: int, growth: Growth, noting: Noting
    ) -> None:
        few, width = growth.paths(n, 0), STATE + 2 + len(box.process.observables)
        self._n, self._growth, self._noting, self._looked = n, growth, noting, 0
        self._ledger = Ledger(keys, n, n, few, width - 1)
        self._rows = np.zeros((len(keys) * n, width))
        self._slots = (np.arange(len(keys))[:, None] * n + np.arange(few)).ravel()  # of the herd
        own = randomness.words(keys[:, None], np.arange(few)).ravel()
        begun = box.begin(own, steering.start_pushes(own))
        self.herd = Herd(box, begun, noting)
        self._rows[self._slots, _WEIGHT] = steering.start_log_weights(begun.draws) - np.log(few)
        self._held = np.empty((len(own), 0))
        self._settle(box, steering)

    @property
    def calls(self) -> int:
        return self.herd.all_calls

    def finish(
        self, box: Box, steering: Steering, call: Caller, name: Callable[[int], str]
    ) -> None:
        while len(herd := self.herd):
            run, place = np.divmod(self._slots, self._n)
            of_the_step = randomness.words(self._ledger.runs.key, self._n + herd.step)
            keys = randomness.words(of_the_step[run], place)
            pushes, log_weight = steering.proposal(self._held, keys, herd.step)
            try:
                stepped = herd.advance(box, call, herd.task(keys, pushes))
            except Exception as error:
                error.add_note(f"tailsplit: in {name(int(run[0]))}, or one that was made with it")
                raise
            self._rows[self._slots, _WEIGHT] += (
                stepped.log_weight if log_weight is None else log_weight
            )
            for path in np.flatnonzero(herd.status >= FAILED)[:1]:
                raise _failure(box, herd, path, name(int(run[path])))
            self._settle(box, steering)

    def _settle(self, box: Box, steering: Steering) -> None:
        """Write down the paths that have ended. At a look, weigh the rest and resample them."""
        herd, rows, level = self.herd, self._rows, steering.goal.level
        if len(ended := np.flatnonzero(herd.status != RUNNING)):
            slots, hit = self._slots[ended], herd.status[ended] == HIT
            lower = level < box.process.goal.level and herd.value[ended] > level
            rows[slots, STEP], rows[slots, STATUS] = herd.step, np.where(hit | lower, HIT, MISSED)
            rows[slots, VALUE], rows[slots, _NODE] = herd.value[ended], herd.node[ended]
            rows[slots[hit], _OBSERVED] = box.observed(herd.step, herd.states[ended[hit]])
            self._keep(np.flatnonzero(herd.status == RUNNING))
        if len(herd) and not steering.looks_at(herd.step):
            return
        if len(herd):
            where = steering.surrogate.variables(herd.numbers), herd.total, herd.step
            log_u = steering.log_u(*where, rows[self._slots, _WEIGHT])
            self._held = steering.held(*where)
            if steering.goal.kind == "reach":
                log_u[herd.value > level], self._held[herd.value > level] = 0, 0
            rows[self._slots, STEP], rows[self._slots, SCORE] = herd.step, log_u
        self._regroup(box.process.goal.clock.end is None)

    def _keep(self, paths: np.ndarray) -> None:
        self.herd.keep(paths)
        self._slots, self._held = self._slots[paths], self._held[paths]

    def _regroup(self, endless: bool) -> None:
        step, ledger = self.herd.step, self._ledger
        wanted = self._growth.paths(self._n, step)
        ledger.regroup(self._rows[:, :, None], wanted, step, self._looked, endless)
        slots = np.flatnonzero(np.arange(self._n) < ledger.runs.alive[:, None])
        parents = ledger.room.parent[slots]
        if not np.array_equal(parents, self._slots):
            self._keep(np.searchsorted(self._slots, parents))
        self._slots, self._looked = slots, step

    def arrivals(self) -> Arrivals:
        return self._ledger.hits()

    def outcomes(self, box: Box, edges: np.ndarray, level: float) -> Outcomes:
        rows, _, _ = self._ledger.hits()
        found = self._ledger.outcomes(rows[:, STATE + 1 : -3], edges, level)
        showing = self._noting.every and not self._noting.learning
        return found._replace(kept=self._one_of_each(box)) if showing else found

    def _one_of_each(self, box: Box) -> Paths:
        """A path of each run, drawn by its weight. It is NaN for a run that gave 0."""
        (rows, run, share), keys = self._ledger.hits(), self._ledger.runs.key
        marks, nodes = randomness.uniforms(randomness.words(keys, 2**62)), np.full(len(keys), -1)
        for index in np.unique(run):
            reached = np.cumsum(share[run == index])
            nodes[index] = rows[run == index, _NODE][
                reached.searchsorted(marks[index] * reached[-1])
            ]
        return self.herd.paths(box, nodes)


def _failure(box: Box, herd: Herd, path: int, run: str) -> Exception:
    goal = box.process.goal
    if herd.status[path] == TOO_LONG:
        return too_long(goal, run)
    error = not_finite(box.process, herd.states[path], goal.clock.time(herd.step))
    return type(error)(f"{error} (in {run})")
