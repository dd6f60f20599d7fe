# A second rare draw is made only in a mode that a first one leads to
# should give: 2.4171e-08
import tailsplit as ts


class Plant:
    def __init__(self):
        self.guarded, self.damage = True, 0.0


def step(t, plant, rng):
    plant.damage += rng.normal()
    if not plant.guarded and rng.exponential() > 9:
        plant.damage += 40
    if rng.random() < 1e-6:
        plant.guarded = False
    return plant


model = ts.Simulator(step, Plant())
problem = ts.Problem(model, ts.Final(lambda plant: plant.damage, above=27), end=20, step=1)
