# A walk with a shock at a rare early time, drawn by rng.exponential at the start
# should give: 4.004e-05
import tailsplit as ts


def step(t, s, rng):
    n, life = s
    if t + 1 >= life:
        return n + 30, life
    return (n + 1 if rng.random() < 0.3 else max(n - 1, 0)), life


model = ts.Simulator(step, start=lambda rng: (0, rng.exponential(1e6)))
problem = ts.Problem(model, ts.Reach(lambda s: s[0], above=19.5), end=40, step=1)
