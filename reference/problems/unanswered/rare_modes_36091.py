# An invader beside far noise, as a mean time, whose runs are very uneven
# should give: a mean time of 5.5621e+10

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.5 * x[0] / (1 + (1.5 - 1) * x[0] / 13.0))
    count += int((rng.random(8) < 2.1e-12).any())
    return count, rng.normal() + 0.47 * count


problem = ts.Problem(ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=6.71), step=1)
