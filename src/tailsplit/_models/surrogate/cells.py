"""States in clusters, which lie evenly over all that was seen, however seldom."""

from typing import NamedTuple

import numpy as np

_KNOTS, _CANDIDATES = 33, 6000


class Cells(NamedTuple):
    """A state belongs to the nearest centre.

    Each of its numbers is measured half by its range and half by its rank. So a count's usual
    value lies far from the next, and far tails still have room.
    """

    knots: np.ndarray  # [number, knot]
    places: np.ndarray  # of those
    centres: np.ndarray  # [cell, number]

    @classmethod
    def of(cls, numbers: np.ndarray, most: int) -> "Cells":
        """Each next centre is the state that is furthest from all so far."""
        knots = np.quantile(np.nan_to_num(numbers), np.linspace(0, 1, _KNOTS), axis=0).T
        gaps = knots[:, :, None] - knots[:, None]
        places = np.sign(gaps).mean(axis=2) / 2 + gaps[:, :, 0] / (gaps[:, -1:, 0] + 1e-300)
        places[0] *= max(len(knots) / 4, 1) ** 0.5  # the event's quantity, among many others
        some = numbers[np.random.default_rng(0).permutation(len(numbers))[:_CANDIDATES]]
        points = cls(knots, places, knots)._points(some)
        chosen, far = list[np.ndarray](), np.full(len(points), np.inf)
        while len(chosen) < most and far.any():
            chosen.append(points[far.argmax()])
            far = np.minimum(far, np.square(points - chosen[-1]).sum(axis=1))
        return cls(knots, places, np.array(chosen))

    def _points(self, numbers: np.ndarray) -> np.ndarray:
        columns = zip(np.nan_to_num(numbers).T, self.knots, self.places, strict=True)
        return np.column_stack([np.interp(*each) for each in columns])

    def find(self, numbers: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        pieces = np.array_split(self._points(numbers), len(numbers) // _CANDIDATES + 1)
        return np.concatenate([cdist(x, self.centres, "sqeuclidean").argmin(1) for x in pieces])

    def only(self, kept: np.ndarray) -> "Cells":
        return self._replace(centres=self.centres[kept])
