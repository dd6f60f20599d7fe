# A traced step whose rare switch acts only in high states
# should give: 1.7912e-07
import tailsplit as ts


def step(t, x, rng):
    return x + rng.normal() + 100.0 * (rng.random() < 1e-5) * (x > 7.5)


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(lambda x: x, above=17), end=10, step=1)
