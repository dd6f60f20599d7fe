"""What the guided sampler asks of a kernel: take paths through a leg, under a guide."""

from typing import Any, Protocol

import numpy as np

from tailsplit._kernel.guide import Guide
from tailsplit._kernel.paths import Paths

Leg = Any  # the steps between two resamplings, in the form that a stepper takes them


class Particles(Protocol):
    """Paths in blocks of lanes. A path is a row of the contract, with log u as its score, and then
    log w. Any further columns are the stepper's own, and are not copied with a path.
    """

    @property
    def state(self) -> np.ndarray:
        """[block, column, lane]."""

    @property
    def generator(self) -> np.ndarray:
        """[block, word, lane]: 128 fresh bits for each path and leg, which fix its noise."""

    @property
    def busy(self) -> np.ndarray:
        """The blocks to advance."""


class Stepper(Protocol):
    """It is shared between threads, so all that changes is in the particles."""

    guide: Guide
    lanes: int  # a power of two
    weight: int  # the column of log w

    def first_rows(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each key, or one for all; and each key's log w, if starts are steered."""

    def particles(self, rows: np.ndarray) -> Particles:
        """From rows[path, column], which fill whole blocks."""

    def leg(self, first: int, last: int) -> Leg:
        """From one step of the guide's span to another, or to the same."""

    def advance(self, particles: Any, blocks: int, leg: Leg) -> None:
        """Take the first `blocks` of the busy ones through a leg, and renew log w and log u."""

    def log_u(self, states: np.ndarray, step: int) -> np.ndarray: ...

    def log_weights(
        self, start: np.ndarray, states: np.ndarray, noise: np.ndarray, every: int
    ) -> np.ndarray:
        """Those that given paths would have had, with no resampling.

        They come as the normals of their starts, states[path, time, variable], and
        noise[path, time, normal], for steps that are `every` times as long as the stepper's.
        """

    def observe(self, rows: np.ndarray) -> np.ndarray:
        """The observables [path, name] of paths in the event."""

    def explain(self, row: np.ndarray, step: int, run: str) -> Exception:
        """Why the path in this row failed."""

    def steps_between(self, every: int) -> int:
        """How many of its own steps lie between kept states, to show each `every`-th step."""

    def as_shown(self, states: np.ndarray, ends: np.ndarray, every: int) -> np.ndarray:
        """states[path, time, variable] as users see them, given the last row of each path."""

    def paths(self, states: np.ndarray, every: int, most: int | None) -> Paths:
        """From such states. `most` bounds the numbers in a variable."""

    def ties(self, states: np.ndarray) -> int:
        """On how many of such paths `before` holds too, at the step that meets the event."""
