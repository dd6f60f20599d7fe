"""A model as a list of moves, each with a rate. Drift and noise become small jumps."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.laws import cumulative
from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.jumps import sizes
from tailsplit._dynamics.jumps.substep import bounded
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import TIME, ZERO, Expr, variables_in
from tailsplit._problem.written.jumps import Jump

_DRIFTED = 1 / 3  # of a cell, by which the drift moves at a time
_FURTHEST, _BULK = 10.0, 2.5  # of a size's normal: as far as it is tried, and as far as densely
_APART = 0.04  # two sizes that are kept differ by half a cell, and this share of the size
Normals = Sequence[np.ndarray]  # for each jump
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

    @property
    def reads_time(self) -> bool:
        changes = (self.drift, *self.noises, *(each.changes for each in self.jumps))
        formulas = [c for each in changes for x, c in each.items() if x in self.read]
        formulas += [self.chain.before or ZERO, *(each.rate for each in self.jumps)]
        if self.chain.goal.kind == "reach":
            formulas.append(self.chain.quantity)
        return TIME in variables_in(formulas)

    def count(self, normals: Normals) -> int:
        return sum(map(len, normals)) + 2 * len(self.noises) + bool(self.drift)

    def telling_normals(self, states: np.ndarray, gap: float, gaps: Gaps) -> Normals:
        """For each jump, values of its normal that lead to different cells from these states."""
        found, every = [], np.arange(-_FURTHEST, _FURTHEST + gap / 2, gap)
        states, time = states[:: 1 + len(states) // 16], self.chain.goal.clock.start
        for jump in self.jumps:
            kept, last = [0.0] if not jump.sizes else [], np.inf
            for z in every.tolist() if jump.sizes else ():
                cells = np.abs(now := self._changes(jump, z, states, time) / gaps(states))
                if (np.abs(now - last) > 0.5 + _APART * cells).any() or (
                    abs(z) < _BULK and z - kept[-1] > 0.3
                ):
                    kept.append(z)
                    last = now
            found.append(np.array(kept))
        return found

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

    def _changes(self, jump: Jump, z: float, states: np.ndarray, time: float) -> np.ndarray:
        """Any second random size is at its median."""
        laws = enumerate(jump.sizes.items())
        drawn = {x.value: sizes.value_of(law, 0.0 if index else z) for index, (x, law) in laws}
        return self._vectors({**jump.changes}, states, time, **drawn)

    def of_jumps(self, states: np.ndarray, time: float, normals: Normals = ()) -> Iterator[Move]:
        """A random size takes these values of its normal, or else its quartiles."""
        rates = self.values([each.rate for each in self.jumps], states, time)
        normals = normals or [np.array([-0.7, 0.7] if each.sizes else [0.0]) for each in self.jumps]
        rates = np.nan_to_num(rates).clip(0, 1e100)
        for jump, rate, own in zip(self.jumps, rates.T, normals, strict=True):
            edges = np.concatenate([[-np.inf], (own[1:] + own[:-1]) / 2, [np.inf]])
            shares = np.where(own < 0, np.diff(cumulative(edges)), -np.diff(cumulative(-edges)))
            for z, share in zip(own.tolist(), shares, strict=True):
                yield Move(rate * share, self._changes(jump, z, states, time))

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
