# A rare failure lies just behind a rare safe trip, on the same draw
# should give: 1.0381e-06

import tailsplit as ts


def step(t, x, rng):
    u = rng.random()
    if u < 1e-6:  # a safe trip
        return -100.0
    if u < 1.1e-6:  # a dangerous failure
        return x + 100.0
    return x + rng.normal()


problem = ts.Problem(
    ts.Simulator(step, 0.0),
    ts.Reach(lambda x: x, above=17, before=lambda x: x < -50),
    end=10,
    step=1,
)
