# The paper's Lorenz chain, as a simulator.
import numpy as np

import tailsplit as ts


def step(t, state, rng):
    x, y, z = state[0], state[1], state[2]
    return np.array(
        [
            x + 0.03 * (y - x) + 0.3 * rng.standard_normal(),
            y + 0.01 * (26 * x - y - x * z),
            z + 0.01 * (x * y - z),
        ]
    )


def radius(state):
    return (3 * state[0] ** 2 + state[1] ** 2 + (state[2] - 29) ** 2) / 841


problem = ts.Problem(
    ts.Simulator(step, np.array([5.5, 5.5, 25.5])), ts.Final(radius, above=1), end=500, step=1
)
