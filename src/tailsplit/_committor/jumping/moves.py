"""A model as a list of moves, each with a rate. Drift and noise become small jumps."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.laws import cumulative
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import TIME, ZERO, Expr, variables_in
from tailsplit._model.chain import Chain
from tailsplit._model.jumps import sizes
from tailsplit._model.jumps.substep import bounded

_DRIFTED = 1 / 3  # of a cell, by which the drift moves at a time
Gaps = Callable[[np.ndarray], np.ndarray]  # a cell's sides at states; infinite where it has none


class Move(NamedTuple):
    """Its arrays have a row for each state."""

    rate: np.ndarray
    change: np.ndarray


class Moves:
    """Those that can influence the event. States are rows of the chain's whole state."""

    def __init__(self, chain: Chain) -> None:
        self.chain, dynamics = chain, chain.dynamics
        self.read = read = [chain.state[i] for i in chain.relevant]
        self.jumps = [each for each in dynamics.jumps if each.changes.keys() & read]
        drift = {chain.state[i]: dynamics.drift[i] for i in chain.relevant}
        self.drift = {x: each for x, each in drift.items() if each is not ZERO}
        rows = {chain.state[i]: dynamics.noise[i] for i in chain.relevant}
        noises = ({x: row[w] for x, row in rows.items() if w in row} for w in dynamics.noises)
        self.noises = [each for each in noises if each]
        self.flowing = {x for each in (self.drift, *self.noises) for x in each}
        self.sized = sum(bool(each.sizes) for each in self.jumps)

    @property
    def reads_time(self) -> bool:
        changes = (self.drift, *self.noises, *(each.changes for each in self.jumps))
        formulas = [c for each in changes for x, c in each.items() if x in self.read]
        formulas += [self.chain.before or ZERO, *(each.rate for each in self.jumps)]
        formulas += [self.chain.quantity] * (self.chain.goal.kind == "reach")
        return TIME in variables_in(formulas)

    def count(self, nodes: int) -> int:
        """With so many nodes for a random size."""
        return len(self.jumps) + self.sized * (nodes - 1) + 2 * len(self.noises) + bool(self.drift)

    def values(
        self, formulas: Sequence[Expr], states: np.ndarray, time: float, **more: float
    ) -> np.ndarray:
        """[state, formula]."""
        known = self.chain.values | dict(zip(self.chain.state, states.T, strict=True))
        known |= {TIME: time} | {
            x: more[x.value] for x in variables_in(formulas) if x.value in more
        }
        found = np.empty((len(states), len(formulas)))
        for column, each in zip(found.T, evaluate(formulas, known), strict=True):
            column[:] = each
        return found

    def _vectors(
        self, changes: dict[Expr, Expr], states: np.ndarray, time: float, **more: float
    ) -> np.ndarray:
        formulas = [changes.get(x, ZERO) for x in self.chain.state]
        return np.nan_to_num(
            self.values(formulas, states, time, **more), posinf=1e150, neginf=-1e150
        )

    def of_jumps(self, states: np.ndarray, time: float, normals: np.ndarray) -> Iterator[Move]:
        """A random size takes these values of its normal. Any second one is at its median."""
        edges = np.concatenate([[-np.inf], (normals[1:] + normals[:-1]) / 2, [np.inf]])
        shares = np.where(normals < 0, np.diff(cumulative(edges)), -np.diff(cumulative(-edges)))
        rates = self.values([each.rate for each in self.jumps], states, time)
        for jump, rate in zip(self.jumps, np.nan_to_num(rates).clip(0, 1e100).T, strict=True):
            for z, share in zip(normals, shares, strict=True) if jump.sizes else [(0.0, 1.0)]:
                drawn = {
                    x.value: sizes.value_of(law, 0.0 if index else z)
                    for index, (x, law) in enumerate(jump.sizes.items())
                }
                yield Move(rate * share, self._vectors({**jump.changes}, states, time, **drawn))

    def of_the_flow(self, states: np.ndarray, time: float, gaps: Gaps) -> Iterator[Move]:
        """With the same mean and variance, to first order in a cell."""
        for index, changes in enumerate((self.drift, *self.noises)):
            if not changes:
                continue
            way = self._vectors(changes, states, time)
            cells = np.abs(way / gaps(states)).max(axis=1)
            way /= np.maximum(cells, 1e-300)[:, None]
            if index:
                yield from (Move(cells * cells / 2, way * sign) for sign in (1, -1))
            else:
                yield Move(cells / _DRIFTED, way * _DRIFTED)

    def landed(self, states: np.ndarray, time: float) -> np.ndarray:
        """Within their walls, and with their extremes renewed."""
        if not self.chain.dynamics.bounded:
            return states
        state = bounded(self.chain, {x: x for x in self.chain.state}, TIME)
        return self.values([*state.values()], states, time)

    def in_event(self, states: np.ndarray, time: float) -> np.ndarray:
        phi = self.values([self.chain.signed(self.chain.quantity)], states, time)[:, 0]
        return np.asarray(phi > self.chain.goal.level)

    def stopped(self, states: np.ndarray, time: float) -> np.ndarray:
        before = self.chain.before
        return self.values([ZERO if before is None else before], states, time)[:, 0] > 0
