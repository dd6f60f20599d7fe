# The average of a traced step with a rare switch
# should give: 1.1730e-06
import tailsplit as ts


def step(t, x, rng):
    return x + rng.normal() + 1000.0 * (rng.random() < 1e-7)


problem = ts.Problem(ts.Simulator(step, 0.0), ts.Average(lambda x: x, above=10), end=10, step=1)
