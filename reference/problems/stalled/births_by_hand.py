# Births and deaths by hand, with a clock in the state.
# should give: 3.8968e-09
import tailsplit as ts


def step(t, s, rng):
    n, clock = s
    clock += rng.exponential(1 / (40 + n))
    if clock <= 20:
        n += 1 if rng.random() * (40 + n) < 40 else -1
    return n, clock


problem = ts.Problem(
    ts.Simulator(step, start=(40, 0.0)),
    ts.Reach(lambda s: s[0], above=89.5, before=lambda s: s[1] > 20),
    step=1,
)
