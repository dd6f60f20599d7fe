# A pendulum swings high. The noise acts on its speed alone.
import numpy as np

import tailsplit as ts


def step(t, state, rng):
    angle, speed = state[0], state[1]
    return np.array(
        [angle + 0.1 * speed, 0.92 * speed - 0.1 * np.sin(angle) + 0.15 * rng.standard_normal()]
    )


problem = ts.Problem(
    ts.Simulator(step, np.zeros(2)), ts.Reach(lambda state: state[0], above=2.6), end=100, step=1
)
