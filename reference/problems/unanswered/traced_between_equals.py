# A walk that can be traced, with a shock for a narrow range of one draw
# should give: 1.8499e-07
import numpy as np

import tailsplit as ts


def step(t, x, rng):
    return x + rng.normal() + 30 * (np.abs(rng.random() - 0.4) < 5e-9)


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=25), end=20, step=1)
