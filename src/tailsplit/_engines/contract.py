"""What the splitting loop asks of a kernel, and the arrays through which they talk.

A replica is a birth row, a noise key and an end row. No trajectory is stored. The one request is
to *branch*: for each job, replay the parent from its birth until its score is above the job's
level, make that the child's birth row, and run the child from there to its end on its own key.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

# The columns of a row. A kernel keeps what it likes from STATE on, in one column or more.
STEP, SCORE, STATUS, VALUE, STATE = range(5)
# SCORE is the highest score so far; it is infinite once the event has happened.
# VALUE is the signed Φ at the end of the path, or its highest value for `reach`.
RUNNING, MISSED, HIT, FAILED, TOO_LONG = range(5)

# A branch request returns OK, STOPPED, or the slot of a child that failed.
OK, STOPPED = -1, -2
QUEUED, DONE = 0, 1
AHEAD = np.uint64(6)  # the rows of jobs are fetched this early, so their arrays have this to spare


class Replicas(NamedTuple):
    birth: np.ndarray  # [slot, column]
    end: np.ndarray
    key: np.ndarray
    serial: np.ndarray  # the replica's number within its run


class Jobs(NamedTuple):
    """A kernel takes all the queued jobs, and lists the children that it has finished.

    It may keep some for a later answer. A first replica is its own parent, at a level of NaN:
    there is nothing to replay.
    """

    parent: np.ndarray
    child: np.ndarray
    level: np.ndarray
    done: np.ndarray
    number: np.ndarray  # [QUEUED], [DONE]


class Lineage(NamedTuple):
    """A whole path: from `steps[i]` to `steps[i + 1]` its noise came from `keys[i]`."""

    keys: np.ndarray
    steps: np.ndarray


class Session(Protocol):
    """A kernel at work on one set of replicas."""

    brancher: Any  # for the splitting loop: `Lanes`, or an object with a `branch` method
    compiled: bool  # whether it is `Lanes`, around which that loop is compiled too

    def observe(self, ends: np.ndarray) -> np.ndarray:
        """The observables [replica, name] from end rows."""

    def explain(self, slot: int, run: str) -> Exception:
        """Why the replica in `slot` failed."""


class Kernel(Protocol):
    width: int  # of a row
    lanes: int  # how many jobs it advances at once
    replays: bool

    def open(self, replicas: Replicas, stop: np.ndarray) -> Session:
        """Write the birth rows of first replicas. Work ends early once stop[0] is set."""
