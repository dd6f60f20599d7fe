"""The most likely path to the event, from Hamilton's equations.

H = Σ rate·(E exp(p·jump) − 1) + p·drift + ½ Σ (p·noise)². At the end, p points up the slope of Φ.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.jumps.moves import Moves
from tailsplit._committors.jumps.size_nodes import gauss_hermite
from tailsplit._dynamics.jumps import sizes
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import ONE, TIME, Expr, node, substitute, total, variable, variables_in

_MOST_VARIABLES, _MOST_NUMBERS = 100, 4e6
_POINTS, _TOLERANCE, _MOST_TRIES = 33, 0.03, 16
TIMES = 256


class Path(NamedTuple):
    """At even times from the start to the end, in the variables that matter."""

    span: float
    states: np.ndarray  # [time, variable]
    momenta: np.ndarray  # the slope of log u
    action: np.ndarray  # [time]: still to come
    variance: np.ndarray  # [time]: of log u, still to come


class Hamilton:
    def __init__(self, moves: Moves, start: np.ndarray, units: np.ndarray) -> None:
        """`start` is a whole state, and `units` tells how far each of its variables moves."""
        chain, self.x = moves.chain, moves.read
        if len(self.x) > _MOST_VARIABLES:
            raise UnsuitableError(f"more than {_MOST_VARIABLES} variables matter")
        if moves.scheduled:
            raise UnsuitableError("its likeliest path would break at a set time")
        self.p = [variable(f"#momentum {i}") for i in range(len(self.x))]
        self.chain, self.start, self.units = chain, start[chain.relevant], units[chain.relevant]
        self.known = chain.values | dict(zip(chain.state, start, strict=True))
        noises = [(x := self._along(each)) * x for each in moves.noises]
        terms, spreads = [self._along(moves.drift), total(noises) * 0.5], noises
        for jump in moves.jumps:
            for normals, share in zip(*gauss_hermite(len(jump.sizes)), strict=True):
                laws = zip(jump.sizes.items(), normals.tolist(), strict=True)
                drawn = {x: sizes.size_of(law, z) for (x, law), z in laws}
                gain = substitute([self._along({**jump.changes})], drawn)[0]
                factor, rate = node("exp", node("min", gain, 50)), jump.rate * float(share)
                terms.append(rate * (factor - 1))
                spreads.append(rate * factor * gain * gain)
        self.energy, self.spread = total(terms), total(spreads)
        slopes = pull_back([self.energy], [ONE], [*self.p, *self.x])
        self.flow = [*slopes[: len(self.x)], *(-each for each in slopes[len(self.x) :])]

    def _along(self, changes: dict[Expr, Expr]) -> Expr:
        return total([p * changes[x] for x, p in zip(self.x, self.p, strict=True) if x in changes])

    def _at(self, formulas: list[Expr], time: np.ndarray | float, y: np.ndarray) -> np.ndarray:
        known = self.known | dict(zip([*self.x, *self.p], y, strict=True)) | {TIME: time}
        return np.array(np.broadcast_arrays(*evaluate(formulas, known), y[0])[:-1])

    def path(self, phi: Expr, span: float, check: Callable[[], None]) -> Path:
        """To where `phi` meets the threshold. That is raised by steps from the usual value."""
        from scipy.integrate import solve_bvp, solve_ivp

        if not variables_in([phi]) & {*self.x}:
            raise UnsuitableError("the event reads no variable")
        size, begin = len(self.x), self.chain.goal.clock.start
        scales, ending = (
            np.append(self.units, 1 / self.units),
            [phi, *pull_back([phi], [ONE], self.x)],
        )

        def slopes(s: np.ndarray, y: np.ndarray, *_: object) -> np.ndarray:
            check()
            found = self._at(self.flow, begin + span * s, (y.T * scales).T)
            return np.asarray((found.T * span / scales).T)

        def misses(first: np.ndarray, last: np.ndarray, push: np.ndarray) -> np.ndarray:
            value, *slope = self._at(ending, begin + span, last * scales)
            momenta = last[size:] - push[0] * np.array(slope) * self.units / gap
            return np.hstack([first[:size] - self.start / self.units, momenta, (value - aim) / gap])

        mesh, first = np.linspace(0, 1, _POINTS), np.append(self.start / self.units, np.zeros(size))
        usual = solve_ivp(slopes, (0, 1), first, "LSODA", mesh, rtol=1e-4)
        if not usual.success:
            raise UnsuitableError("the path with no noise could not be followed")
        guess, push, done, stride = usual.y, np.zeros(1), 0.0, 0.25
        level = self.chain.goal.level
        if not (gap := level - self._at([phi], begin + span, guess[:, -1] * scales)[0]) > 0:
            raise UnsuitableError("the path with no noise ends in the event")
        most = int(np.clip(_MOST_NUMBERS / (2 * size) ** 2, 2 * _POINTS, 2000))
        for _ in range(_MOST_TRIES):
            aim = level - gap * (1 - (share := min(done + stride, 1.0)))
            found = solve_bvp(slopes, misses, mesh, guess, push, tol=_TOLERANCE, max_nodes=most)
            if not found.success or not found.p[0] > 0:
                stride /= 3
                continue
            if share == 1:
                return self._measured(found.sol(np.linspace(0, 1, TIMES + 1)).T * scales, span)
            mesh, guess, push, done, stride = found.x, found.y, found.p, share, 2 * stride
        raise UnsuitableError("no most likely path was found")

    def _measured(self, rows: np.ndarray, span: float) -> Path:
        size, times = len(self.x), self.chain.goal.clock.start + np.linspace(0, span, len(rows))
        energy, spread, *speeds = self._at(
            [self.energy, self.spread, *self.flow[:size]], times, rows.T
        )
        rates = np.array([(rows[:, size:] * np.transpose(speeds)).sum(axis=1) - energy, spread])
        parts = (rates[:, 1:] + rates[:, :-1]).clip(0) * (span / TIMES / 2)
        action, variance = np.pad(parts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        if not math.isfinite(action[0] + variance[0]):
            raise UnsuitableError("the most likely path is not finite")
        return Path(span, rows[:, :size], rows[:, size:], action, variance)
