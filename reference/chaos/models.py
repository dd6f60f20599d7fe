"""Each model is a step of many states at once, and may also be written as equations."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Chaotic(NamedTuple):
    step: Callable  # of (t, states, rng)
    start: list
    steps: int
    quantity: Callable  # of states
    paths: int  # plain ones, that were counted
    written: str = ""  # the first tables of a problem file
    formula: str = ""  # the quantity, in those


def _euler(drift, noise, step, t, x, rng):
    return x + step * drift(t * step, x) + noise * step**0.5 * rng.standard_normal(x.shape)


def _lorenz_63(rho, t, state):
    x, y, z = state.T
    return np.column_stack([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])


def _lorenz_96(t, x):
    return np.roll(x, 1, 1) * (np.roll(x, -1, 1) - np.roll(x, 2, 1)) - x + 8


def _lattice(t, x, rng):
    """Kaneko's coupled maps, with a kick that keeps them within (0, 1)."""
    x = 3.95 * x * (1 - x)
    x = 0.9 * x + 0.05 * (np.roll(x, 1, 1) + np.roll(x, -1, 1))
    return x + 0.02 * x * (1 - x) * rng.uniform(-1, 1, x.shape)


def _rotor(t, state, rng):
    """Chirikov's standard map, with friction."""
    angle, spin = state.T
    spin = 0.7 * spin + 5 * np.sin(angle) + 0.05 * rng.standard_normal(len(spin))
    return np.column_stack([(angle + spin) % (2 * np.pi), spin])


def _written_63(rho, noise):
    return f"""[model]
equations = '''
dx = 10*(y - x)*dt + {noise}*dW1
dy = (x*({rho} - z) - y)*dt + {noise}*dW2
dz = (x*y - 8/3*z)*dt + {noise}*dW3
'''
start = {{ x = 1, y = 1, z = 20 }}
[time]
end = 8
step = 0.01
"""


_WRITTEN_96 = """[model]
equations = "dx[i] = (x[i-1]*(x[i+1] - x[i-2]) - x[i] + 8)*dt + 0.5*dW[i]"
indices = { i = "1..10" }
periodic = true
start = { x = 2 }
[time]
end = 4
step = 0.005
"""
MODELS = {
    "Lorenz-63": Chaotic(
        partial(_euler, partial(_lorenz_63, 28), 1.0, 0.01),
        [1.0, 1.0, 20.0],
        800,
        lambda x: x[:, 2],
        2_000_000,
        _written_63(28, 1),
        "z",
    ),
    "Lorenz-96": Chaotic(
        partial(_euler, _lorenz_96, 0.5, 0.005),
        [2.0] * 10,
        800,
        lambda x: (x * x).mean(axis=1),
        2_000_000,
        _WRITTEN_96,
        "mean(x[i]^2, i)",
    ),
    "coupled maps": Chaotic(
        _lattice, np.linspace(0.1, 0.8, 8).tolist(), 60, lambda x: x.mean(axis=1), 10_000_000
    ),
    "kicked rotor": Chaotic(_rotor, [1.0, 0.0], 60, lambda x: x[:, 1] ** 2, 20_000_000),
}
