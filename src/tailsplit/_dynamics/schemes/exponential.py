"""Cox and Matthews's exponential scheme of second order, for arrays.

With the stiff linear part L of the drift f, and the step h:

    a = x + φ₁(hL)·h·f(x) + noise,    x' = a + φ₂(hL)·h·(f(a) − f(x) − L·(a − x)).

White noise is damped so that each mode gains the variance that L alone would give it. So the step
is exact in law where f = L·x, however stiff. With L = 0 it is Heun's.
"""

from dataclasses import dataclass

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._base.users import UserFunction
from tailsplit._dynamics.dynamics import Coefficients, Dynamics
from tailsplit._dynamics.process import Prepare
from tailsplit._dynamics.schemes.noise import Gaussian, kick, normals_for
from tailsplit._dynamics.schemes.scheme import Step
from tailsplit._dynamics.stiff import Stiff
from tailsplit._formula.arrays import applied, digest, white_noise
from tailsplit._formula.expr import DT, TIME, ZERO, Expr, node, substitute, total

_SMALL = 1e-3  # below which a series is the more precise


def _phi(z: np.ndarray, order: int) -> np.ndarray:
    """(eᶻ − 1)/z, or (eᶻ − 1 − z)/z²."""
    small = np.abs(z) < _SMALL
    safe = np.where(small, 1, z)
    second = np.where(small, 1 / 2 + z * (1 / 6 + z / 24), (np.expm1(safe) - safe) / safe**2)
    return np.asarray(
        second if order == 2 else np.where(small, 1 + z * second, np.expm1(safe) / safe)
    )


class _Weights:
    """A function of hL, as an operator on the step. `order` 0 is that for white noise."""

    takes, is_linear = (1,), False

    def __init__(self, rates: np.ndarray, order: int, part: str) -> None:
        self._rates, self._order, self._part, self.size = rates, order, part, len(rates)

    def __repr__(self) -> str:
        return f"weights {self._order} {self._part} {digest(self._rates)}"

    def __call__(self, *args: np.ndarray) -> np.ndarray:
        z = self._rates[:, None] * args[0]
        z = z if self._rates.imag.any() else z.real
        if self._order:
            return np.asarray(getattr(_phi(z, self._order), self._part))
        return np.asarray(getattr(np.sqrt(_phi(2 * z.real, 1)) * np.exp(0.5j * z.imag), self._part))

    def pulled(self, result: Expr, weight: Expr, index: int) -> Expr:
        raise TypeError("the step is no variable")


def _weighted(stiff: Stiff, order: int, modes: Expr) -> Expr:
    real, imaginary = (applied(_Weights(stiff.rates, order, x), DT) for x in ("real", "imag"))
    return stiff.basis.times(real, imaginary if stiff.rates.imag.any() else ZERO, modes)


def _damped(stiff: Stiff | None, name: str, deviation: Expr) -> Expr:
    if stiff is None:
        return deviation
    order = int(white_noise(name) is None)
    return stiff.basis.back(_weighted(stiff, order, stiff.basis.forward(deviation)))


@dataclass(unsafe_hash=True)
class Exponential:
    """Under the name "second-order" it knows no stiff part."""

    name: str = "exponential"
    order: int = 2
    slack: float = 1.0
    of_an_sde: bool = True

    def step(self, dynamics: Dynamics) -> Step:
        stiff = dynamics.stiff if self.name == Exponential.name else {}
        root, normals = node("sqrt", DT), normals_for(dynamics.noises)
        rows = [
            {name: substitute([c], {TIME: TIME + DT * 0.5})[0] * root for name, c in row.items()}
            for row in dynamics.noise
        ]
        smooth, white = (
            [
                total(
                    [kick(x, c, normals[x]) for x, c in row.items() if own == bool(white_noise(x))]
                )
                for row in rows
            ]
            for own in (False, True)
        )
        stiffs = [stiff.get(x) for x in dynamics.variables]
        moved = _moved(dynamics, stiffs, smooth, white)
        both = [a + b for a, b in zip(smooth, white, strict=True)]
        deviations = [
            {name: _damped(own, name, c) for name, c in row.items()}
            for own, row in zip(stiffs, rows, strict=True)
        ]
        forced = _moved(dynamics, stiffs, both, [ZERO] * len(both))
        return Step([*map(Gaussian, normals.values())], moved, moved, deviations, forced)

    def function(self, coefficients: Coefficients, dt: float, prepare: Prepare) -> UserFunction:
        raise InputError("the exponential scheme needs a model that runs as arrays")


def _moved(
    dynamics: Dynamics, stiffs: list[Stiff | None], smooth: list[Expr], white: list[Expr]
) -> list[Expr]:
    guess, moves = {}, []
    for x, f, own, a, b in zip(
        dynamics.variables, dynamics.drift, stiffs, smooth, white, strict=True
    ):
        if own is None:
            move = a + b + f * DT
        else:
            move = _weighted(own, 1, own.basis.forward(f * DT + a))
            move += _weighted(own, 0, own.basis.forward(b))
        guess[x] = x + (move if own is None else own.basis.back(move))
        moves.append(move)
    moved, later = [], substitute(dynamics.drift, guess | {TIME: TIME + DT})
    for a, f, g, own, move in zip(
        guess.values(), dynamics.drift, later, stiffs, moves, strict=True
    ):
        if own is None:
            moved.append(a if f is g else a + (g - f) * (0.5 * DT))
        elif own.whole:
            moved.append(a)
        else:
            rest = own.basis.forward(g - f) - own.basis.times(*own.parts, move)
            moved.append(a + own.basis.back(_weighted(own, 2, rest) * DT))
    return moved
