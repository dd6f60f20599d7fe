# An invader beside far noise, whose weights have a heavy tail
# should give: 6.6593e-09

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.6 * x[0] / (1 + (1.6 - 1) * x[0] / 18.0))
    count += int((rng.random(16) < 6.1e-11).any())
    return count, rng.normal() + 0.18 * count


problem = ts.Problem(
    ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=6.46), end=53, step=1
)
