"""The Euler–Maruyama scheme. Saved paths are rebuilt with it, so keep its order of operations."""

import math

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._base.users import State, UserFunction
from tailsplit._dynamics.dynamics import Coefficients, Dynamics
from tailsplit._dynamics.process import NotFiniteError, Prepare
from tailsplit._dynamics.schemes.noise import Gaussian, kick, normals_for
from tailsplit._dynamics.schemes.scheme import Step
from tailsplit._formula.expr import DT, node, total


class Euler:
    name, order, slack = "euler", 1, 1.0
    of_an_sde = True

    def step(self, dynamics: Dynamics) -> Step:
        root, normals = node("sqrt", DT), normals_for(dynamics.noises)
        rows = zip(dynamics.variables, dynamics.drift, dynamics.noise, strict=True)
        moved = [
            x
            + total([kick(name, c * root, normals[name]) for name, c in noise.items()])
            + drift * DT
            for x, drift, noise in rows
        ]
        return Step([*map(Gaussian, normals.values())], moved, moved)

    def function(self, coefficients: Coefficients, dt: float, prepare: Prepare) -> UserFunction:
        drift, diffusion = prepare(coefficients.model.drift), prepare(coefficients.model.diffusion)
        shape, noise_shape, root = coefficients.shape, coefficients.noise_shape, math.sqrt(dt)
        noise = prepare(coefficients.kick())

        def step(t: float, x: State, rng: np.random.Generator) -> State:
            # Each gets a copy, which it may change.
            slope, sigma = np.asarray(drift(t, x + 0.0)), np.asarray(diffusion(t, x + 0.0))
            if slope.shape != shape or sigma.shape != noise_shape:
                raise InputError("drift or diffusion returned another shape than at the start")
            moved = x + slope * dt + noise(sigma, rng) * root
            if not np.isfinite(np.asarray(moved).ravel()).all():
                raise NotFiniteError(moved)
            return moved

        return prepare(step)
