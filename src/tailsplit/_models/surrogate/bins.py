"""The range of each slot's normal, cut into bins, and draws whose bins have other odds.

Within a bin the law is the normal's own. So the weight of a draw is exact, whatever the odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

FURTHEST = 8.0  # deviations; a uniform draw of 53 bits goes little further
_OUT = np.append([1.0], np.arange(2, FURTHEST, 0.5))
GRID = np.concatenate([-_OUT[::-1], [0], _OUT])  # the edges of a slot that acts smoothly
_RARE, _MOST_KICKED = 0.05, 0.3  # the mass of a bin that is worth a kick; the share of its draws
_BLUR = 0.25


@dataclass(frozen=True, eq=False)
class Odds:
    """A mixture. In each part the slots are independent."""

    tables: np.ndarray  # [part, row, bin]
    shares: np.ndarray  # [part]

    @cached_property
    def reached(self) -> np.ndarray:
        return np.cumsum(self.tables, axis=-1)


@dataclass(frozen=True, eq=False)
class Bins:
    """Those of all slots in one row. A slot with no edge has none, and is left alone.

    Many draws that each add a little could not be learned one by one. So their sum along `axis` is
    one more slot. Half of all paths take the odds of that sum, and half those of its terms.
    """

    edges: Sequence[np.ndarray]  # [slot]
    axis: np.ndarray = field(default_factory=lambda: np.zeros(0))  # [slot]: of length 1, or 0

    @cached_property
    def _edges(self) -> list[np.ndarray]:
        return [*self.edges, GRID] if self.axis.any() else [*self.edges]

    def _with_sum(self, draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws, (draws * self.axis).sum(1)]) if self.axis.any() else draws

    @cached_property
    def cut(self) -> np.ndarray:
        """The slots that have bins."""
        return np.flatnonzero([len(each) for each in self._edges])

    @cached_property
    def _terms(self) -> np.ndarray:
        """Which of `cut` are in the sum."""
        return np.isin(self.cut, np.flatnonzero(self.axis))

    @cached_property
    def owner(self) -> np.ndarray:
        """[bin]: its place in `cut`."""
        return np.repeat(np.arange(len(self.cut)), [len(self._edges[i]) + 1 for i in self.cut])

    @cached_property
    def first(self) -> np.ndarray:
        return np.searchsorted(self.owner, np.arange(len(self.cut)))

    @cached_property
    def _tails(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each bin, mirrored to the left: its sign, the mass below it, and its own."""
        from scipy.special import ndtr

        own = [self._edges[slot] for slot in self.cut]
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
        draws = self._with_sum(draws)
        found = [self._edges[slot].searchsorted(draws[:, slot]) for slot in self.cut]
        return np.asarray(np.array(found, int).reshape(len(found), len(draws)).T + self.first)

    def kicks(self, wanted: np.ndarray) -> np.ndarray:
        """Odds with which about one slot in a step falls in a rare bin, by how it is `wanted`."""
        rare = wanted * (self.mass < _RARE) * 1.0
        count = self.sums(rare) + 1e-300
        pull = count.clip(max=1)[self.first]
        share = pull / (pull.sum() + 1e-100)
        share[-1:] += share[self._terms].sum() * (pull[-1:] > 1e-100)
        share = share.clip(max=_MOST_KICKED)[self.owner]
        return np.asarray(self.mass * (1 - share) + share * rare / count)

    def blurred(self, change: np.ndarray) -> np.ndarray:
        """change[row, bin], with some of a rare bin's gain moved to the rare bins beside it.

        What matters may begin just short of a bin's edge, where few calls fall.
        """
        gain, found = _BLUR * change.clip(0), change.copy()
        rare = self.mass < _RARE
        beside = (self.owner[1:] == self.owner[:-1]) & rare[1:] & rare[:-1]
        flow = (gain[:, :-1] - gain[:, 1:]) * beside
        found[:, 1:] += flow
        found[:, :-1] -= flow
        return found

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

        ends, whole = np.cumsum(odds.shares), self._with_sum(plain)
        parts = np.searchsorted(ends[:-1], marks)
        places = ndtr(whole[:, self.cut]) + np.arange(len(self.cut))
        own = parts[:, None], rows[:, None]
        chosen = self._search(odds.reached, own, places)
        within = (odds.reached[*own, chosen] - places) / odds.tables[*own, chosen]
        sign, below, mass = (each[chosen] for each in self._tails)
        pushes = np.zeros(whole.shape)
        wanted = sign * ndtri(below + within.clip(1e-12, 1 - 1e-12) * mass)
        pushes[:, self.cut] = wanted - whole[:, self.cut]
        if self.axis.any():
            by_sum = np.outer(ends[parts] - marks < odds.shares[parts] / 2, self.axis)
            pushes = np.where(by_sum, by_sum * pushes[:, -1:], pushes[:, :-1])
        return pushes, self.log_weights(plain + pushes, odds, rows)

    def _search(
        self, reached: np.ndarray, own: tuple[np.ndarray, ...], places: np.ndarray
    ) -> np.ndarray:
        """For each path and slot, the first bin that reaches its place."""
        low = np.broadcast_to(self.first, places.shape)
        high = np.append(self.first, len(self.owner))[1:] - 1
        while (low < high).any():
            middle = (low + high) // 2
            short = (reached[*own, middle] < places) & (low < high)
            low, high = np.where(short, middle + 1, low), np.where(short, high, middle)
        return low

    def log_weights(self, draws: np.ndarray, odds: Odds, rows: np.ndarray) -> np.ndarray:
        chosen = self.of(draws)
        logs = np.log(odds.tables[:, rows[:, None], chosen] / self.mass[chosen])
        if self.axis.any():
            one_by_one = np.ascontiguousarray(logs[:, :, self._terms]).sum(axis=2)
            logs[:, :, -1] = np.logaddexp(logs[:, :, -1], one_by_one) - np.log(2)
            logs = logs[:, :, ~self._terms]
        ratios = np.ascontiguousarray(logs).sum(axis=2) + np.log(odds.shares)[:, None]
        return np.asarray(-np.logaddexp.reduce(ratios, axis=0))
