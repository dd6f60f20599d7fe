# A walk with a rare shock drawn by rng.integers
# should give: 4.004e-05
import tailsplit as ts


def step(t, n, rng):
    if rng.integers(10**6) == 0:
        return n + 30
    return n + 1 if rng.random() < 0.3 else max(n - 1, 0)


problem = ts.Problem(ts.Simulator(step, start=0), ts.Reach(lambda n: n, above=19.5), end=40, step=1)
