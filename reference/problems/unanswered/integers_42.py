# A rare switch on one value of rng.integers
# should give: 1.0381e-06
import tailsplit as ts


def step(t, x, rng):
    return x + rng.normal() + (100.0 if rng.integers(10**7) == 42 else 0.0)


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=17), end=10, step=1)
