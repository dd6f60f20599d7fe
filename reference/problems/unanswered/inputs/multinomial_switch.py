# A rare outcome of a law that cannot be steered
# should give: 1.1167e-04
import tailsplit as ts


def step(t, x, rng):
    return x + 10 * rng.multinomial(1, [2e-5, 1 - 2e-5])[0]


problem = ts.Problem(
    ts.Simulator(step, lambda rng: rng.normal()), ts.Final(lambda x: x, above=4), 4, 1
)
