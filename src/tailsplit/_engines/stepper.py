"""What the particle filter asks of an engine: take weighted paths on to their next weighing."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from tailsplit._engines.paths import Paths


class Arrivals(NamedTuple):
    """The paths in the event, of some runs."""

    rows: np.ndarray  # [path, column] of the contract
    run: np.ndarray
    share: np.ndarray  # of its run's estimate


class Particles(Protocol):
    """All that changes as the paths of some runs move. Each path is in a slot."""

    @property
    def state(self) -> np.ndarray:
        """[block, column, lane]. A path is a row of the contract, with log u as its score, and then
        log w. Any further columns are the engine's own, and are not copied with a path.
        """

    @property
    def calls(self) -> int:
        """Those of a user's step so far."""


class Stepper(Protocol):
    """From step s on, the path in a run's i-th slot takes its noise from (run key, n + s, i)."""

    lanes: int  # a power of two
    weight: int  # the column of log w

    def begin(self, keys: np.ndarray, starts: np.ndarray, n: int, slots: int) -> Particles:
        """For runs with these `keys`, of n paths at most. Run r has `slots` slots from r·slots on.

        The first of them get the paths whose keys are starts[r], which share a weight of 1.
        """

    def advance(self, particles: Any) -> int:
        """Go on to the next weighing, renew log w and log u, and return its step: at first 0."""

    def follow(self, particles: Any, alive: np.ndarray, parent: np.ndarray) -> None:
        """The rows have been resampled. A run has `alive` paths, each from its `parent` slot."""

    def observe(self, rows: np.ndarray) -> np.ndarray:
        """The observables [path, name] of paths in the event."""

    def explain(self, particles: Any, slot: int, run: str) -> Exception:
        """Why the path in this slot failed."""

    def kept(self, particles: Any, arrivals: Arrivals) -> Paths | None:
        """A path of each run, if it has written them down."""
