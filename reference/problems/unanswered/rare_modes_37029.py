# mean time, simulator, slow mode
# should give: a mean time of 8.7369e+07

import tailsplit as ts


def step(t, x, rng):
    queue, slow = x
    if queue and rng.random() < (0.47 if slow else 0.9):
        queue -= 1
    queue += int((rng.random(11) < 0.03).sum())
    slow = rng.random() > 0.0085 if slow else (rng.exponential(size=8) > 15.53030899).any()
    return queue, int(slow)


problem = ts.Problem(ts.Simulator(step, (0, 0)), ts.Reach(lambda x: x[0], above=13.5), step=1)
