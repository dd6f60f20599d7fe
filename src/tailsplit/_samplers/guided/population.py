"""Some guided runs on their way: their particles, what each has banked, and what that comes to."""

import numpy as np

from tailsplit._base import randomness
from tailsplit._engines.contract import VALUE
from tailsplit._engines.stepper import Arrivals, Stepper
from tailsplit._samplers.guided.resampling import Runs, Workspace
from tailsplit._samplers.outcomes import Lineages, Outcomes


class Population:
    """Each run begins with `few` paths, and has `n` at most. Its `slots` fill whole blocks."""

    ancestor: np.ndarray | None = None  # [slot]: the first slot of its path, if that is followed

    def __init__(
        self, stepper: Stepper, keys: np.ndarray, n: int, few: int, clones: bool = False
    ) -> None:
        count, self.n, self.slots = len(keys), n, -(-n // stepper.lanes) * stepper.lanes
        starts = randomness.words(keys[:, None], np.arange(few))
        self.particles = stepper.begin(keys, starts, n, self.slots)
        self.step = 0  # of the last weighing
        self.hits: list[np.ndarray] = []  # the rows that each weighing has banked
        self.ancestor = np.arange(count * self.slots) if clones else None
        self._ancestors_of_hits: list[np.ndarray] = []
        self.runs = Runs(
            key=keys,
            alive=np.full(count, few),
            hits=np.zeros(count, np.int64),
            steps=np.zeros(count, np.int64),
            log_banked=np.full(count, -np.inf),
            log_forecast=np.full(count, -np.inf),
            log_open=np.full(count, -np.inf),
            heaviest=np.zeros(count),
        )
        self.room = Workspace(
            bank=np.empty((count * n, stepper.weight + 3)),
            parent=np.zeros(count * self.slots, np.int64),
            living=np.empty(n, np.int64),
            share=np.empty(n + 1),
            log_u=np.empty(n),
            copies=np.empty(n, np.int64),
            banked=np.zeros(1, np.int64),
        )

    @property
    def calls(self) -> int:
        return self.particles.calls

    def take_stock(self) -> None:
        """Of what a weighing has left in `room`."""
        banked = self.room.bank[: self.room.banked[0]]
        if len(banked):
            self.hits.append(banked.copy())
        if self.ancestor is not None:
            self._ancestors_of_hits.append(self.ancestor[banked[:, -1].astype(np.int64)])
            self.ancestor = self.ancestor[self.room.parent]

    def _effective(self, ancestors: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """[run]: 1 / Σ (a first path's share of its run)², or 0. From those of some paths."""
        families = np.bincount(ancestors, shares, len(self.room.parent)).reshape(-1, self.slots)
        squares = np.square(families).sum(axis=1)
        return np.asarray(np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0))

    def arrivals(self) -> Arrivals:
        """Their rows end with log w, the run and the slot."""
        rows = np.concatenate([self.room.bank[:0], *self.hits])
        run = rows[:, -2].astype(np.int64)
        return Arrivals(rows, run, np.exp(rows[:, -3] - self.runs.log_banked[run]))

    def outcomes(self, observed: np.ndarray, edges: np.ndarray, level: float) -> Outcomes:
        """From observed[hit, name]. A guided path cannot be rebuilt from keys, so no lineages."""
        runs, (rows, run, share) = self.runs, self.arrivals()
        count, bins = len(runs.key), len(edges) + 1
        means = np.zeros((count, observed.shape[1]))
        for column, values in enumerate(observed.T):
            means[:, column] = np.bincount(run, share * values, count)
        # Paths are guided past the threshold, so they say nothing of those below it.
        place = run * bins + np.searchsorted(edges, rows[:, VALUE])
        mass = np.bincount(place, share, count * bins).reshape(count, bins)
        above = np.where(edges >= level, np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1], 0)
        with np.errstate(divide="ignore"):
            log_tail = np.log(above) + runs.log_banked[:, None]
        heaviest = runs.heaviest.copy()
        np.maximum.at(heaviest, run, share)
        ancestors = None
        if self.ancestor is not None:
            ancestors = self._effective(np.concatenate(self._ancestors_of_hits), share)
        return Outcomes(
            runs.log_banked,
            runs.steps,
            np.minimum(runs.log_forecast, 0),
            np.zeros(count),
            means,
            log_tail,
            heaviest,
            Lineages.joined([]),
            ancestors=ancestors,
        )
