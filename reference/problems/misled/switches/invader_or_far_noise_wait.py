# An invader beside one far draw of the noise, as a mean time
# should give: a mean time of 1.9329e+08

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.2 * x[0] / (1 + (1.2 - 1) * x[0] / 10.0))
    count += int((rng.random(7) < 5.6e-10).any())
    return count, rng.normal() + 0.64 * count


problem = ts.Problem(ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=5.76), step=1)
