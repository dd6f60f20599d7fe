# mean time, simulator, slow mode
# should give: a mean time of 4.7057e+07

import tailsplit as ts


def step(t, x, rng):
    queue, slow = x
    if queue and rng.random() < (0.48 if slow else 0.9):
        queue -= 1
    queue += int((rng.random(4) < 0.084).sum())
    slow = rng.random() > 0.0063 if slow else (rng.exponential(size=6) > 15.24262691).any()
    return queue, int(slow)


problem = ts.Problem(ts.Simulator(step, (0, 0)), ts.Reach(lambda x: x[0], above=12.5), step=1)
