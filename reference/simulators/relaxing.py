# A damped quantity, twenty steps.
import numpy as np

import tailsplit as ts


def step(t, x, rng):
    return 0.9 * x + 0.1**0.5 * rng.standard_normal(1)


problem = ts.Problem(
    ts.Simulator(step, np.zeros(1)), ts.Final(lambda x: x[0], above=3.4), end=20, step=1
)
