"""A proposal for draws that no shift would suit: each is made in proportion to u after it.

The range of a normal is cut into bins. A bin is chosen by its mass times u, and within it the law
is the normal's own. So the weight is exact, whatever u is.
"""

from dataclasses import dataclass

import numpy as np

from tailsplit._committors.on_surrogate.pushing import OnSurrogate
from tailsplit._committors.on_surrogate.quadrature import NODES, Quadrature
from tailsplit._engines.python.draws import Draws
from tailsplit._engines.python.guided import Pushes

_NEIGHBOURS = (0.25, 0.04)  # of a bin's u, that those beside it get: a jump's place is not exact
_UNGUIDED, _ANYWHERE = 0.01, 0.25  # the share of draws; and of paths that have a draw far out
_LONG_PATH = 1000
_EDGES = np.concatenate([[-np.inf], NODES[1:-1], [np.inf]])
_NEAR, _FAR = (each(np.abs(_EDGES[1:]), np.abs(_EDGES[:-1])) for each in (np.minimum, np.maximum))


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
            wanted[:, index], ratio = _redrawn(plain[:, index], log_u, anywhere)
            so_far = self.committor.taken(states, so_far, index, step, wanted[:, index])
            log_weight += np.log(ratio)
        return self._on_slots(wanted - plain), log_weight


def _redrawn(z: np.ndarray, log_u: np.ndarray, anywhere: float) -> tuple[np.ndarray, np.ndarray]:
    """From standard normals and log u [path, node] to draws, and their likelihood ratios."""
    from scipy.special import ndtr, ndtri

    at_nodes = np.exp(log_u - log_u.max(axis=1, keepdims=True))
    u = at_nodes[:, 1:] + at_nodes[:, :-1]
    wide = u.copy()
    for apart, share in enumerate(_NEIGHBOURS, 1):
        wide[:, apart:] = np.maximum(wide[:, apart:], share * u[:, :-apart])
        wide[:, :-apart] = np.maximum(wide[:, :-apart], share * u[:, apart:])
    mass = ndtr(-_NEAR) - ndtr(-_FAR)
    odds = wide * mass
    odds = (1 - _UNGUIDED) * odds / odds.sum(axis=1, keepdims=True) + _UNGUIDED * mass
    # The model may underrate a far draw. One that leads away could only break the simulator.
    hopeful = u >= u[:, [len(mass) // 2]]
    odds = (1 - anywhere) * odds + anywhere * hopeful / hopeful.sum(axis=1, keepdims=True)
    reached, marks, paths = odds.cumsum(axis=1), ndtr(z), np.arange(len(z))
    chosen = (reached[:, :-1] < marks[:, None]).sum(axis=1)
    within = ((reached[paths, chosen] - marks) / odds[paths, chosen]).clip(1e-12, 1)
    size = -ndtri(ndtr(-_FAR[chosen]) + within * mass[chosen])
    return np.where(_EDGES[chosen] < 0, -size, size), mass[chosen] / odds[paths, chosen]
