# Market noise, and twenty safe counterparties that each may default, drawn from rng.random
# should give: 1.106e-06 ± 0.1%
import tailsplit as ts


def step(t, loss, rng):
    loss += rng.normal()
    for u in rng.random(20):
        if u < 1e-8:
            loss += 25
    return loss


problem = ts.Problem(ts.Simulator(step, start=0.0), ts.Final(lambda x: x, above=30), end=30, step=1)
