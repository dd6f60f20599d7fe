# Four switches, each beyond 7.2 deviations, which a formula for the step places wrongly
# should give: 1.3680e-11

import tailsplit as ts


def step(t, x, rng):
    x += rng.normal(size=6).sum() / 6**0.5
    return x + 28.1 * (rng.normal(size=4) > 7.248954802).sum()


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=31.5), end=22, step=1)
