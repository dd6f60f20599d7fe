"""The range of each slot's normal, cut into bins, and draws whose bins have other odds.

Within a bin the law is the normal's own. So the weight of a draw is exact, whatever the odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

FURTHEST = 8.0  # deviations; a uniform draw of 53 bits goes little further
_OUT = np.append([1.0], np.arange(2, FURTHEST, 0.5))
GRID = np.concatenate([-_OUT[::-1], [0], _OUT])  # the edges of a slot that acts smoothly
_RARE, _MOST_KICKED = 0.05, 0.3  # the mass of a bin that is worth a kick; the share of its draws


class Odds(NamedTuple):
    """A mixture. In each part the slots are independent."""

    tables: np.ndarray  # [part, row, bin]
    shares: np.ndarray  # [part]


@dataclass(frozen=True, eq=False)
class Bins:
    """Those of all slots in one row. A slot with no edge has none, and is left alone."""

    edges: Sequence[np.ndarray]  # [slot]

    @cached_property
    def cut(self) -> np.ndarray:
        """The slots that have bins."""
        return np.flatnonzero([len(each) for each in self.edges])

    @cached_property
    def owner(self) -> np.ndarray:
        """[bin]: its place in `cut`."""
        return np.repeat(np.arange(len(self.cut)), [len(self.edges[i]) + 1 for i in self.cut])

    @cached_property
    def first(self) -> np.ndarray:
        return np.searchsorted(self.owner, np.arange(len(self.cut)))

    @cached_property
    def _tails(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each bin, mirrored to the left: its sign, the mass below it, and its own."""
        from scipy.special import ndtr

        own = [self.edges[slot] for slot in self.cut]
        low = np.concatenate([[], *(np.append(-np.inf, each) for each in own)])
        high = np.concatenate([[], *(np.append(each, np.inf) for each in own)])
        below = ndtr(np.minimum(low, -high))
        return np.where(low > -high, -1, 1), below, ndtr(np.minimum(high, -low)) - below

    @property
    def mass(self) -> np.ndarray:
        return self._tails[2]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """values[..., bin], summed over each bin's slot."""
        if not len(self.cut):
            return values
        return np.asarray(np.add.reduceat(values, self.first, axis=-1)[..., self.owner])

    def of(self, draws: np.ndarray) -> np.ndarray:
        """From draws[path, slot] to their bins, for the slots that are cut."""
        found = [self.edges[slot].searchsorted(draws[:, slot]) for slot in self.cut]
        return np.asarray(np.array(found, int).reshape(len(found), len(draws)).T + self.first)

    def kicks(self, wanted: np.ndarray) -> np.ndarray:
        """Odds with which about one slot in a step falls in a rare bin that is `wanted`."""
        rare = 1.0 * (wanted & (self.mass < _RARE))
        count = self.sums(rare)
        share = min(_MOST_KICKED, 1 / max(len(set(self.owner[count > 0].tolist())), 1))
        return np.asarray(self.mass * (1 - share * (count > 0)) + share * rare / count.clip(1))

    @cached_property
    def kicking(self) -> Odds:
        """Those for all rare bins, as a mixture of one."""
        return Odds(self.kicks(self.mass > 0)[None, None], np.ones(1))

    def pushes(
        self, plain: np.ndarray, marks: np.ndarray, odds: Odds, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What takes standard normals [path, slot] to draws by these odds; and their log weights.

        Each path has a uniform mark, which picks its part, and a row of the tables.
        """
        from scipy.special import ndtr, ndtri

        parts = np.searchsorted(np.cumsum(odds.shares)[:-1], marks)
        places = ndtr(plain[:, self.cut]) + np.arange(len(self.cut))
        chosen, within = np.empty(places.shape, int), np.empty(places.shape)
        last = np.append(self.first[1:], len(self.owner))[: len(self.cut)] - 1
        for part, row in set(zip(parts.tolist(), rows.tolist(), strict=True)):
            own, table = (parts == part) & (rows == row), odds.tables[part, row]
            reached = np.cumsum(table)
            chosen[own] = found = reached.searchsorted(places[own]).clip(self.first, last)
            within[own] = (reached[found] - places[own]) / table[found]
        sign, below, mass = (each[chosen] for each in self._tails)
        pushes = np.zeros(plain.shape)
        wanted = sign * ndtri(below + within.clip(1e-12, 1 - 1e-12) * mass)
        pushes[:, self.cut] = wanted - plain[:, self.cut]
        return pushes, self.log_weights(chosen, odds, rows)

    def log_weights(self, chosen: np.ndarray, odds: Odds, rows: np.ndarray) -> np.ndarray:
        logs = np.log(odds.tables[:, rows[:, None], chosen] / self.mass[chosen])
        ratios = np.ascontiguousarray(logs).sum(axis=2) + np.log(odds.shares)[:, None]
        return np.asarray(-np.logaddexp.reduce(ratios, axis=0))
