# One draw from Gumbel's law, far in its tail
# should give: 2.0612e-09
import tailsplit as ts

problem = ts.Problem(
    ts.Simulator(lambda t, x, rng: rng.gumbel(), 0.0),
    ts.Final(lambda x: x, above=20),
    end=1,
    step=1,
)
