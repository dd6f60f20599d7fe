# A rare category lies between two common ones in a simulator's start
# should give: 1.1033e-05
import tailsplit as ts


def start(rng):
    return rng.normal() + rng.choice([0, 9, 1], p=[0.7, 1e-5, 0.3 - 1e-5])


problem = ts.Problem(
    ts.Simulator(lambda t, x, rng: x, start), ts.Final(lambda x: x, above=5.5), 4, 1
)
