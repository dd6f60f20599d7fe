"""A scheme for a drift that is stiff in one place, as at a wall or at the end of a bridge.

It takes the second-order step, unless the drift changes within that by as much as the noise moves
the path. Then the noise comes first, and the drift follows by the implicit midpoint rule. That rule
is stable at any stiffness, and mirrors a path in a hard wall, which leaves a bias of first order.

Each variable solves m = y + θ·b(y)·dt/2 with θ·b(y) = b(m), by bisection in log θ.
"""

import math
from functools import reduce

import numpy as np

from tailsplit._base.users import State, UserFunction
from tailsplit._formula.expr import (
    DT,
    TIME,
    ZERO,
    Expr,
    lift,
    substitute,
    total,
    variables_in,
    where,
)
from tailsplit._model.dynamics import Coefficients, Dynamics
from tailsplit._model.process import NotFiniteError, Prepare
from tailsplit._model.schemes.scheme import Step
from tailsplit._model.schemes.second_order import SecondOrder

_STIFF = 0.5  # the change of drift × dt within a step, in deviations of its noise
_FIRST = 2.0**-7
_FACTORS = tuple(2.0 ** (4 / 2**halving) for halving in range(9))  # θ from 2^-15 to 2, to 1%


class Implicit:
    name, order = "implicit", 2  # where the drift is smooth; a wall lowers it
    slack = 2.0  # a mirror and a wall agree in law, but not path by path

    def step(self, dynamics: Dynamics) -> Step:
        usual, variables = SecondOrder().step(dynamics), dynamics.variables
        drift = dict(zip(variables, dynamics.drift, strict=True))
        variance = {
            x: total([c * c for c in row.values()])
            for x, row in zip(variables, dynamics.noise, strict=True)
        }
        damped = [
            x for x in variables if variance[x] is not ZERO and variables_in([drift[x]]) - {TIME}
        ]
        if not damped:
            return usual

        def drift_at(state: dict[Expr, Expr], time: Expr) -> dict[Expr, Expr]:
            return dict(zip(drift, substitute(dynamics.drift, state | {TIME: time}), strict=True))

        guess, kicks = SecondOrder().predicted(dynamics)
        later, half = drift_at(guess, TIME + DT), TIME + 0.5 * DT
        changes = [(later[x] - drift[x], variance[x]) for x in damped]
        mild = reduce(Expr.__and__, (d * d * DT <= _STIFF**2 * v for d, v in changes))

        kicked = {x: x + kicks[x] for x in variables}
        push, share = drift_at(kicked, half), dict.fromkeys(damped, lift(_FIRST))
        for factor in _FACTORS:
            middle = {x: y + share.get(x, 1.0) * push[x] * (0.5 * DT) for x, y in kicked.items()}
            there = drift_at(middle, half)
            for x in damped:
                short = (there[x] - share[x] * push[x]) * push[x] > 0
                share[x] = share[x] * where(short, factor, 1 / factor)
        moved = [
            y + (share[x] * push[x] if x in share else there[x]) * DT for x, y in kicked.items()
        ]

        def chosen(smooth: list[Expr]) -> list[Expr]:
            return [where(mild, a, b) for a, b in zip(smooth, moved, strict=True)]

        return Step(usual.sources, chosen(usual.moved), chosen(usual.sketch))

    def function(self, coefficients: Coefficients, dt: float, prepare: Prepare) -> UserFunction:
        drift, diffusion = prepare(coefficients.model.drift), prepare(coefficients.model.diffusion)
        kick, variance = prepare(coefficients.kick()), prepare(coefficients.variance())
        root = math.sqrt(dt)

        def step(t: float, x: State, rng: np.random.Generator) -> State:
            # Each gets a copy, which it may change.
            slope = np.asarray(drift(t, x + 0.0)) + 0.0
            sigma = np.asarray(diffusion(t + dt / 2, x + 0.0))
            kicked, spread = x + kick(sigma, rng) * root, variance(sigma)
            change = np.asarray(drift(t + dt, kicked + slope * dt)) - slope
            moved = kicked + (slope + change / 2) * dt
            mild = (change * change * dt <= _STIFF**2 * spread) | (spread == 0)
            if not np.asarray(mild).ravel().all():
                push = np.asarray(drift(t + dt / 2, kicked + 0.0)) + 0.0
                share = _FIRST + 0 * push
                for factor in _FACTORS:
                    there = np.asarray(drift(t + dt / 2, kicked + share * push * (dt / 2)))
                    share = share * factor ** (2.0 * ((there - share * push) * push > 0) - 1)
                moved = kicked + share * push * dt
            if not np.isfinite(np.asarray(moved).ravel()).all():
                raise NotFiniteError(moved)
            return moved

        return prepare(step)
