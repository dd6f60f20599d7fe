"""The accounts of some guided runs: what each has banked, and what that comes to."""

import numpy as np

from tailsplit._kernel.contract import VALUE
from tailsplit._samplers.guided import population
from tailsplit._samplers.guided.population import Runs, Workspace
from tailsplit._samplers.outcomes import Lineages, Outcomes
from tailsplit._samplers.passages import Arrivals


class Ledger:
    """Run r owns `slots` slots from r·slots on. It begins with `few` paths, and has `n` at most."""

    def __init__(self, keys: np.ndarray, n: int, slots: int, few: int, weight: int) -> None:
        count = len(keys)
        whole, logs = np.zeros((2, count), np.int64), np.full((3, count), -np.inf)
        self.runs = Runs(
            keys,
            np.full(count, few),
            whole[0],
            whole[1],
            logs[0],
            logs[1],
            logs[2],
            np.zeros(count),
        )
        self.room = Workspace(
            bank=np.empty((count * n, weight + 3)),
            parent=np.zeros(count * slots, np.int64),
            living=np.empty(n, np.int64),
            share=np.empty(n + 1),
            log_u=np.empty(n),
            copies=np.empty(n, np.int64),
            banked=np.zeros(1, np.int64),
        )
        self._hits: list[np.ndarray] = []

    def regroup(self, state: np.ndarray, wanted: int, step: int, began: int, endless: bool) -> int:
        """After the leg from `began` to `step`. Returns FINE, or the slot of a path that failed."""
        failed = population.regroup(state, self.runs, self.room, wanted, step, began, endless)
        if self.room.banked[0]:
            self._hits.append(self.room.bank[: self.room.banked[0]].copy())
        return failed

    def hits(self) -> Arrivals:
        rows = np.concatenate([self.room.bank[:0], *self._hits])
        run = rows[:, -2].astype(np.int64)
        return Arrivals(rows, run, np.exp(rows[:, -3] - self.runs.log_banked[run]))

    def outcomes(self, observed: np.ndarray, edges: np.ndarray, level: float) -> Outcomes:
        """From observed[hit, name]. A steered path cannot be rebuilt from keys, so no lineages."""
        runs, (rows, run, share) = self.runs, self.hits()
        count, bins = len(runs.key), len(edges) + 1
        means = np.zeros((count, observed.shape[1]))
        for column, values in enumerate(observed.T):
            means[:, column] = np.bincount(run, share * values, count)
        # Paths are steered past the threshold, so they say nothing of those below it.
        place = run * bins + np.searchsorted(edges, rows[:, VALUE])
        mass = np.bincount(place, share, count * bins).reshape(count, bins)
        above = np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1] * (edges >= level)
        with np.errstate(divide="ignore"):
            log_tail = np.log(above) + runs.log_banked[:, None]
        heaviest = runs.heaviest.copy()
        np.maximum.at(heaviest, run, share)
        return Outcomes(
            runs.log_banked,
            runs.steps,
            np.minimum(runs.log_forecast, 0),
            np.zeros(count),
            means,
            log_tail,
            heaviest,
            Lineages.joined([]),
        )
