# An invader beside far noise, as a mean time, whose weights have a heavy tail
# should give: a mean time of 3.5574e+09

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.5 * x[0] / (1 + (1.5 - 1) * x[0] / 17.0))
    count += int((rng.normal(size=9) > 6.466951087).any())
    return count, rng.normal() + 0.28 * count


problem = ts.Problem(ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=6.47), step=1)
