"""A sampler turns run keys into outcomes. Workers, stopping, files and plots need no more."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from tailsplit._kernel.contract import Session
from tailsplit._kernel.model import Model
from tailsplit._kernel.paths import Paths
from tailsplit._kernel.score import Score
from tailsplit._samplers.kinds import Kind
from tailsplit._samplers.outcomes import Outcomes

NO_CURVE = np.array([0.0, 1.0])  # thresholds for runs whose tail curve is not wanted


class Visit(NamedTuple):
    """Where the paths that carry an estimate are, at one step."""

    step: int
    states: np.ndarray  # [path, variable]
    weight: float  # the steps of a path that these stand for


class Group(Protocol):
    """Runs that are made together, for speed alone: each depends on nothing but its key."""

    def finish(self, name: Callable[[int], str]) -> None:
        """Run to the end. `name` words a run's place, for errors."""

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
        """A run gives lineages only if its priority is above `cut`, since no others are kept.

        With `or_best`, a run that missed the event gives those of its best replicas.
        """


@runtime_checkable
class SlowGroup(Group, Protocol):
    """What a sampler of Python models offers besides: one run can be shared out, and saved."""

    session: Session
    between: Callable[[], None]  # it calls this whenever it could be saved

    def arrays(self) -> Sequence[tuple[object, ...]]: ...

    def restore(self, arrays: Sequence[tuple[object, ...]]) -> None:
        """Go on from the arrays of a group with the same keys."""


class Sampler(Protocol):
    """It is sent to other processes, and shared between threads."""

    kind: Kind
    model: Model
    replicas: int
    kill: int

    @property
    def score(self) -> Score | None:
        """What ranks its paths, if anything does."""

    @property
    def committor(self) -> str:
        """The name of its score or guide."""

    def group_sizes(self) -> tuple[int, int]:
        """The fewest runs that keep the lanes full, and the most that are worth taking together."""

    def group(self, keys: np.ndarray, edges: np.ndarray, stop: np.ndarray) -> Group:
        """`edges` are the tail curve's thresholds. Work ends early once stop[0] is set."""

    def refined(self, model: Model, replicas: int) -> "Sampler | None":
        """The same for a finer step of the same SDE, if its committor carries over."""

    def visits(self, found: Outcomes) -> Iterator[Visit]:
        """For a model of formulas. `found` are pilot runs of this sampler."""


@runtime_checkable
class Redrawing(Protocol):
    """What a sampler of a weighted kind offers in place of lineages."""

    def paths(self, count: int, every: int, seed: int, most: int | None) -> Paths:
        """Given the event, from fresh runs."""

    def ties(self, count: int) -> int:
        """On how many of so many paths `before` holds too, at the step that meets the event."""
