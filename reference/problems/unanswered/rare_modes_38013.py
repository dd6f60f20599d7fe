# reach, simulator, slow mode
# should give: 1.1461e-06

import tailsplit as ts


def step(t, x, rng):
    queue, slow = x
    if queue and rng.random() < (0.27 if slow else 0.9):
        queue -= 1
    queue += int((rng.random(2) < 0.22).sum())
    slow = rng.random() > 0.049 if slow else (rng.random(1) < 1.2e-06).any()
    return queue, int(slow)


problem = ts.Problem(
    ts.Simulator(step, (0, 0)), ts.Reach(lambda x: x[0], above=12.5), end=50, step=1
)
