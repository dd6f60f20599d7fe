"""A proposal for draws that no shift would suit: each is made in proportion to u after it."""

from dataclasses import dataclass

import numpy as np

from tailsplit._committors.on_surrogate.pushing import OnSurrogate
from tailsplit._committors.on_surrogate.quadrature import NODES, Quadrature
from tailsplit._engines.python.draws import Draws
from tailsplit._engines.python.guided import Pushes
from tailsplit._models.surrogate.bins import Bins, Odds

_NEIGHBOURS = (0.25, 0.04)  # of a bin's u, that those beside it get: a jump's place is not exact
_UNGUIDED, _ANYWHERE = 0.01, 0.25  # the share of draws; and of paths that have a draw far out
_LONG_PATH = 1000
_BINS = Bins([NODES[1:-1]])


@dataclass(frozen=True, eq=False)
class LookingAhead(OnSurrogate):
    committor: Quadrature

    @property
    def name(self) -> str:
        return "quadrature"

    def looks_at(self, step: int) -> bool:
        return True

    def log_u(
        self, states: np.ndarray, totals: np.ndarray, step: int, log_weights: np.ndarray | float = 0
    ) -> np.ndarray:
        return self.committor.log_u(states, step)

    def held(self, states: np.ndarray, totals: np.ndarray, step: int) -> np.ndarray:
        return np.column_stack([states, np.ones(len(states))])  # a row of zeros is not steered

    def pushes(self, held: np.ndarray, keys: np.ndarray, step: int) -> Pushes:
        """The pushes take the draws that the keys will give to those that are wanted."""
        surrogate, states = self.surrogate, held[:, :-1]
        plain = np.einsum(
            "ps,as->pa", Draws(surrogate.slots, keys, None).taken(), surrogate.step.axes
        )
        wanted, log_weight, so_far = plain.copy(), np.zeros(len(keys)), states
        anywhere = _ANYWHERE / (plain.shape[1] * min(self.goal.clock.steps, _LONG_PATH))
        for index in range(plain.shape[1]):
            log_u = self.committor.ahead(states, so_far, index, step) * held[:, -1:]
            odds, paths = _odds(log_u, anywhere), np.arange(len(keys))
            pushes, logs = _BINS.pushes(plain[:, [index]], 0 * log_weight, odds, paths)
            wanted[:, index] += pushes[:, 0]
            so_far = self.committor.taken(states, so_far, index, step, wanted[:, index])
            log_weight += logs
        return self._on_slots(wanted - plain), log_weight


def _odds(log_u: np.ndarray, anywhere: float) -> Odds:
    """From log u [path, node], with a row for each path."""
    at_nodes = np.exp(log_u - log_u.max(axis=1, keepdims=True))
    u = at_nodes[:, 1:] + at_nodes[:, :-1]
    wide = u.copy()
    for apart, share in enumerate(_NEIGHBOURS, 1):
        wide[:, apart:] = np.maximum(wide[:, apart:], share * u[:, :-apart])
        wide[:, :-apart] = np.maximum(wide[:, :-apart], share * u[:, apart:])
    mass = _BINS.mass
    odds = wide * mass
    odds = (1 - _UNGUIDED) * odds / odds.sum(axis=1, keepdims=True) + _UNGUIDED * mass
    # The model may underrate a far draw. One that leads away could only break the simulator.
    hopeful = u >= u[:, [len(mass) // 2]]
    odds = (1 - anywhere) * odds + anywhere * hopeful / hopeful.sum(axis=1, keepdims=True)
    return Odds(odds[None], np.ones(1))
