"""Guided paths of a model that can only be called. They move in step, and none is replayed."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.randomness import systematic
from tailsplit._dynamics.calling import not_finite
from tailsplit._engines.contract import (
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
from tailsplit._engines.failures import too_long
from tailsplit._engines.paths import Paths
from tailsplit._engines.python.black_box import BlackBox
from tailsplit._engines.python.draws import Slots
from tailsplit._engines.python.ensemble import Caller, Ensemble, Noting
from tailsplit._engines.stepper import Arrivals
from tailsplit._problem.goal import Goal

# A row holds no state. It goes on with its node in the trail, its observables, and log w.
_NODE, _OBSERVED, _WEIGHT = STATE, slice(STATE + 1, -1), -1

Pushes = tuple[np.ndarray | None, np.ndarray | None]  # [path, slot]; and log w


class Proposal(Protocol):
    """A committor as a black box takes it: log u from the numbers of its state, and its pushes."""

    @property
    def goal(self) -> Goal:
        """What it aims at. Its level may be below the model's own, for a tail curve."""

    @property
    def slots(self) -> tuple[Slots, Slots]:
        """The draws that it pushes: those of a step, and those of the start."""

    @property
    def is_tilted(self) -> bool:
        """If not, paths are only cloned."""

    def finer(self, ratio: int) -> "Proposal":
        """For an SDE whose steps are so many times as short."""

    def start_pushes(self, keys: np.ndarray) -> np.ndarray | None: ...

    def start_log_weights(self, draws: np.ndarray) -> np.ndarray: ...

    def looks_at(self, step: int) -> bool:
        """Whether paths are weighed then, and their pushes are renewed."""

    def look(
        self, ensemble: Ensemble, log_weights: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """log u; and a row for each path that is `held` at the next look. Zeros push nothing."""

    def pushes(self, held: np.ndarray, keys: np.ndarray, step: int) -> Pushes:
        """With no log w, it is that of pushes which know nothing of the draws."""


@dataclass
class Called:
    """It holds no function, so it can be saved whenever a call has ended."""

    ensemble: Ensemble  # the paths that are still running
    slots: np.ndarray  # of those
    held: np.ndarray
    rows: np.ndarray  # [slot, column]
    keys: np.ndarray  # of the runs
    n: int
    weighed: int = -1  # the step of the last weighing

    @property
    def state(self) -> np.ndarray:
        return self.rows[:, :, None]

    @property
    def calls(self) -> int:
        return self.ensemble.all_calls

    def keep(self, paths: np.ndarray) -> None:
        self.ensemble.keep(paths)
        self.slots, self.held = self.slots[paths], self.held[paths]


class CallStepper:
    lanes = 1

    def __init__(self, box: BlackBox, proposal: Proposal, noting: Noting, call: Caller) -> None:
        self._box, self._proposal, self._noting, self._call = box, proposal, noting, call
        self.weight = STATE + 1 + len(box.process.observables)

    def begin(self, keys: np.ndarray, starts: np.ndarray, n: int, slots: int) -> Called:
        own, paths = starts.ravel(), starts.shape[1]
        begun = self._box.begin(own, self._proposal.start_pushes(own))
        rows = np.zeros((len(keys) * slots, self.weight + 1))
        taken = (np.arange(len(keys))[:, None] * slots + np.arange(paths)).ravel()
        rows[taken, _WEIGHT] = self._proposal.start_log_weights(begun.draws) - math.log(paths)
        ensemble = Ensemble(self._box, begun, self._noting)
        return Called(ensemble, taken, np.empty((len(own), 0)), rows, keys, n)

    def advance(self, particles: Called) -> int:
        """If this is cut short, it goes on from where it was."""
        ensemble = particles.ensemble
        if particles.weighed == ensemble.step:
            self._step(particles)
        while not (failed := ensemble.status >= FAILED).any():
            self._write_down_ends(particles)
            if not len(ensemble):
                break
            if self._proposal.looks_at(ensemble.step):
                self._look(particles)
                break
            self._step(particles)
        else:
            particles.rows[particles.slots[failed], STATUS] = FAILED
        return ensemble.step

    def _step(self, particles: Called) -> None:
        ensemble, (run, place) = particles.ensemble, np.divmod(particles.slots, particles.n)
        of_the_step = randomness.words(particles.keys, particles.n + ensemble.step)
        keys = randomness.words(of_the_step[run], place)
        pushes, log_weight = self._proposal.pushes(particles.held, keys, ensemble.step)
        stepped = ensemble.advance(self._box, self._call, ensemble.task(keys, pushes))
        gained = stepped.log_weight if log_weight is None else log_weight
        particles.rows[particles.slots, _WEIGHT] += gained

    def _write_down_ends(self, particles: Called) -> None:
        """Under a lower aim, a path counts if it has passed that."""
        ensemble, rows, aim = particles.ensemble, particles.rows, self._proposal.goal.level
        if not len(ended := np.flatnonzero(ensemble.status != RUNNING)):
            return
        slots, hit = particles.slots[ended], ensemble.status[ended] == HIT
        lower = aim < self._box.process.goal.level and ensemble.value[ended] > aim
        rows[slots, STEP], rows[slots, STATUS] = ensemble.step, np.where(hit | lower, HIT, MISSED)
        rows[slots, VALUE], rows[slots, _NODE] = ensemble.value[ended], ensemble.node[ended]
        rows[slots[hit], _OBSERVED] = self._box.observed(ensemble.step, ensemble.states[ended[hit]])
        particles.keep(np.flatnonzero(ensemble.status == RUNNING))

    def _look(self, particles: Called) -> None:
        ensemble, rows, aim = particles.ensemble, particles.rows, self._proposal.goal
        log_weights = rows[particles.slots, _WEIGHT]
        log_u, particles.held = self._proposal.look(ensemble, log_weights, particles.held)
        if aim.kind == "reach":
            passed = ensemble.value > aim.level
            log_u[passed], particles.held[passed] = 0, 0
        rows[particles.slots, STEP], rows[particles.slots, SCORE] = ensemble.step, log_u

    def follow(self, particles: Called, alive: np.ndarray, parent: np.ndarray) -> None:
        slots = np.flatnonzero(np.arange(particles.n) < alive[:, None])
        if not np.array_equal(parent[slots], particles.slots):
            particles.keep(np.searchsorted(particles.slots, parent[slots]))
        particles.slots, particles.weighed = slots, particles.ensemble.step

    def observe(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, STATE + 1 : self.weight]

    def explain(self, particles: Called, slot: int, run: str) -> Exception:
        ensemble, process = particles.ensemble, self._box.process
        if ensemble.status[path := particles.slots.searchsorted(slot)] == TOO_LONG:
            return too_long(process.goal, run)
        error = not_finite(process, ensemble.states[path], process.goal.clock.time(ensemble.step))
        return type(error)(f"{error} (in {run})")

    def kept(self, particles: Called, arrivals: Arrivals) -> Paths | None:
        """Each is drawn by its weight, and is NaN for a run that gave 0."""
        if not particles.ensemble.shows_paths:
            return None
        rows, run, share = arrivals
        marks = randomness.uniforms(randomness.words(particles.keys, 2**62))
        nodes = np.full(len(marks), -1)
        for index in np.unique(run):
            [drawn] = systematic(share[run == index], 1, marks[index])
            nodes[index] = rows[run == index, _NODE][drawn]
        return particles.ensemble.paths(self._box, nodes)
