# A chain in Python with a second well on the way to the event
# should give: a mean time of 2.6339e+06
import tailsplit as ts


def step(t, x, rng):
    x = float(x)
    return x + 0.1 * (x - x * x * x) + 0.075 * rng.normal()


problem = ts.Problem(ts.Simulator(step, -1.0), ts.Reach(lambda x: x, above=1.5), step=1)
