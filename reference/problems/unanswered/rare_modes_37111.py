# reach, simulator, invader
# should give: 3.5353e-10

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.6 * x[0] / (1 + (1.6 - 1) * x[0] / 38.0))
    count += int((rng.exponential(size=4) > 26.53240883).any())
    return count, rng.normal() + 0.22 * count


problem = ts.Problem(
    ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=7.28), end=58, step=1
)
