# A walk by rng.choice with p, whose rare outcome is listed in the middle
# should give: 4.004e-05
import tailsplit as ts


def step(t, n, rng):
    return max(n + int(rng.choice([-1, 30, 1], p=[0.7, 1e-6, 0.3 - 1e-6])), 0)


problem = ts.Problem(ts.Simulator(step, start=0), ts.Reach(lambda n: n, above=19.5), end=40, step=1)
