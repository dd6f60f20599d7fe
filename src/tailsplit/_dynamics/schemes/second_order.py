"""Platen's explicit scheme of weak order 2, which is Heun's where the noise is additive.

Each Lévy area is stood in for by a product of two further normals, which has the moments that the
order needs.
"""

import math
from collections.abc import Mapping

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError
from tailsplit._base.users import State, UserFunction
from tailsplit._dynamics.dynamics import Coefficients, Dynamics
from tailsplit._dynamics.process import NotFiniteError, Prepare
from tailsplit._dynamics.schemes.noise import Gaussian, normal
from tailsplit._dynamics.schemes.scheme import Step
from tailsplit._formula.expr import (
    DT,
    TIME,
    ZERO,
    Expr,
    node,
    substitute,
    total,
    variables_in,
    walk,
)

_ROOT = node("sqrt", DT)
Column = dict[Expr, Expr]  # of one noise: its coefficient for each variable that it moves


class SecondOrder:
    name, order, slack = "second-order", 2, 1.0
    of_an_sde = True

    def predicted(self, dynamics: Dynamics) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
        """By variable: Euler's step, and the noise of that."""
        noise = _Noise(dynamics)
        return noise.guess, {x: total(noise.euler.get(x, [])) for x in dynamics.variables}

    def step(self, dynamics: Dynamics) -> Step:
        variables, drift, noise = dynamics.variables, dynamics.drift, _Noise(dynamics)
        later = substitute(drift, noise.guess | {TIME: TIME + DT})
        sketch = [
            x + total(noise.first.get(x, [])) + (now + then) * (0.5 * DT)
            for x, now, then in zip(variables, drift, later, strict=True)
        ]
        moved = [
            new + total(noise.second.get(x, [])) for x, new in zip(variables, sketch, strict=True)
        ]
        return Step([*map(Gaussian, [*noise.normals, *noise.areas.values()])], moved, sketch)

    def function(self, coefficients: Coefficients, dt: float, prepare: Prepare) -> UserFunction:
        """Heun's step for the drift alone, so of order 1 where the noise depends on the state."""
        drift, diffusion = prepare(coefficients.model.drift), prepare(coefficients.model.diffusion)
        shape, noise_shape, root = coefficients.shape, coefficients.noise_shape, math.sqrt(dt)
        kick = prepare(coefficients.kick())

        def step(t: float, x: State, rng: np.random.Generator) -> State:
            # Each gets a copy, which it may change.
            slope = np.asarray(drift(t, x + 0.0)) + 0.0
            sigma = np.asarray(diffusion(t + dt / 2, x + 0.0))
            if np.asarray(slope).shape != shape or sigma.shape != noise_shape:
                raise InputError("drift or diffusion returned another shape than at the start")
            guess = x + slope * dt + kick(sigma, rng) * root
            moved = guess + (np.asarray(drift(t + dt, guess + 0.0)) - slope) * (dt / 2)
            if not np.isfinite(np.asarray(moved).ravel()).all():
                raise NotFiniteError(moved)
            return moved

        return prepare(step)


class _Noise:
    """The terms of the noise, by variable: Euler's, and those of first and second degree."""

    def __init__(self, dynamics: Dynamics) -> None:
        by_name: dict[str, Column] = {name: {} for name in dynamics.noises}
        for x, row in zip(dynamics.variables, dynamics.noise, strict=True):
            for name, coefficient in row.items():
                by_name[name][x] = coefficient
        columns = list(by_name.values())
        drift = dict(zip(dynamics.variables, dynamics.drift, strict=True))
        self.columns, self.normals = columns, [normal(index) for index in range(len(columns))]
        self.ahead = {x: x + slope * DT for x, slope in drift.items()}
        self.areas: dict[int, Expr] = {}
        self.euler: dict[Expr, list[Expr]] = {}
        self.first: dict[Expr, list[Expr]] = {}
        self.second: dict[Expr, list[Expr]] = {}
        work = 0
        movers: dict[Expr, list[int]] = {}
        for index, column in enumerate(columns):
            for x in column:
                movers.setdefault(x, []).append(index)
        for index, column in enumerate(columns):
            for x, coefficient in column.items():
                read = variables_in([coefficient]) - {TIME}
                others = sorted({other for y in read for other in movers.get(y, [])} - {index})
                work += len(others) * len(walk([coefficient]))
                if work > limits.EXPANDED / 8:
                    raise InputError(
                        "too many noises depend on one another's variables for the scheme of "
                        "second order: give a step, for Euler's"
                    )
                self._add(x, coefficient, index, read, others)
        self.guess = {x: self.ahead[x] + total(self.euler.get(x, [])) for x in drift}

    def _add(self, x: Expr, b: Expr, own: int, read: set[Expr], others: list[int]) -> None:
        z = self.normals[own]

        def probed(index: int, base: Mapping[Expr, Expr]) -> list[Expr]:
            kicks = {y: self.columns[index].get(y, ZERO) * _ROOT for y in read}
            return [
                substitute(
                    [b], {**base, **{y: base.get(y, y) + sign * k for y, k in kicks.items()}}
                )[0]
                for sign in (1.0, -1.0)
            ]

        up, down = probed(own, {y: self.ahead[y] for y in read} | {TIME: TIME + DT})
        mean = b if up is down is b else (up + down + 2 * b) * 0.25
        squares = [] if up is down else [(up - down) * (z * z - 1)]
        for other in others:
            up, down = probed(other, {})
            mean += (up + down - 2 * b) * 0.25
            area = self._area(own) * self._area(other)
            squares.append(
                (up - down) * (z * self.normals[other] + (area if own < other else -area))
            )
        self.euler.setdefault(x, []).append(b * _ROOT * z)
        self.first.setdefault(x, []).append(mean * _ROOT * z)
        self.second.setdefault(x, []).append(total(squares) * (0.25 * _ROOT))

    def _area(self, index: int) -> Expr:
        return self.areas.setdefault(index, normal(len(self.normals) + len(self.areas)))
