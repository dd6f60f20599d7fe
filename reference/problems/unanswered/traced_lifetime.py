# A walk that can be traced, with a shock at a rare early time
# should give: 1.8499e-07
import numpy as np

import tailsplit as ts


def step(t, x, rng):
    return x[0] + rng.normal() + np.where((t <= x[1]) & (x[1] < t + 1), 30, 0), x[1]


problem = ts.Problem(
    ts.Simulator(step, lambda rng: (0.0, rng.exponential(1e8))),
    ts.Final(lambda x: x[0], above=25),
    end=20,
    step=1,
)
