# An invader, beside one far draw of the noise that few cells of a Markov model have tried
# should give: 3.2256e-11

import tailsplit as ts


def step(t, x, rng):
    count = rng.poisson(1.7 * x[0] / (1 + (1.7 - 1) * x[0] / 14.0))
    count += int((rng.random(5) > 1 - 5.3e-13).any())
    return count, rng.normal() + 0.76 * count


problem = ts.Problem(
    ts.Simulator(step, (0, 0.0)), ts.Reach(lambda x: x[1], above=7.13), end=20, step=1
)
