# Defaults beside market noise, which is the sum of many draws
# should give: 5.1682e-11

import tailsplit as ts


def step(t, x, rng):
    x += rng.normal(size=19).sum() / 19**0.5
    for fails in rng.random(22) < 5.6e-13:
        if fails:
            x += 17.5
    return x


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=17.7), end=7, step=1)
