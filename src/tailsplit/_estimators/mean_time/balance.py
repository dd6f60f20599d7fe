"""The mean time of a process that jumps among a few places.

Places are removed one by one, as Grassmann, Taksar and Heyman do. Nothing is subtracted, so rates
that lie many decades apart keep their precision.
"""

from collections.abc import Iterable, Mapping

import numpy as np

Rates = Mapping[tuple[int, int], float]  # from one place to another; any other target ends the wait
_LEAK = 1e-200  # keeps a wait finite where no way out is known


class Balance:
    def __init__(self, places: Iterable[int], rates: Rates) -> None:
        """For a place that is left at once, the rates are probabilities."""
        self.index = {place: i for i, place in enumerate(places)}
        count = len(self.index)
        self.rates = np.zeros((count, count + 1))  # the last column ends the wait
        self.rates[:, -1] = _LEAK
        for (source, target), rate in rates.items():
            self.rates[self.index[source], self.index.get(target, count)] += rate
        self.stays = np.eye(count)  # the time that each place hands on, by where it is spent

    def keep(self, *places: int) -> None:
        """Remove all others. What they would do falls to the places that lead to them."""
        for place, row in self.index.items():
            if place not in places:
                shares = self.rates[:, [row]] / self.rates[row].sum()
                self.rates += shares * self.rates[row]
                self.stays += shares * self.stays[row]
                self.rates[:, row] = self.rates[row, :-1] = 0
                np.fill_diagonal(self.rates, 0)


def stays(places: list[int], rates: Rates, start: int) -> np.ndarray:
    """The mean time in each place before the wait ends."""
    balance = Balance(places, rates)
    balance.keep(start)
    row = balance.index[start]
    return np.asarray(balance.stays[row] / balance.rates[row, -1])
