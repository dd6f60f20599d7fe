# reach, simulator, invader
# should give: 5.2782e-11

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.5 * x[0] / (1 + (1.5 - 1) * x[0] / 12.0))
    count += int((rng.exponential(size=18) > 29.83829603).any())
    return count, rng.normal() + 0.47 * count


problem = ts.Problem(
    ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=7.07), end=39, step=1
)
