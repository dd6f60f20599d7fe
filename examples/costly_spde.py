"""The stochastic Allen–Cahn equation as a solver that tailsplit can only call.

Does the mean of the field, which starts at −1, end above −0.2? Each call takes 20 inner steps.
Run it with: tailsplit run examples/costly_spde.py --rel-error 0.1 --max-paths 2000
"""

import numpy as np
from scipy.ndimage import laplace

import tailsplit as ts

POINTS, SPACING, TEMPERATURE, DT = 64, 0.125, 0.16, 0.005


def step(t, u, rng):
    for _ in range(20):
        noise = np.sqrt(2 * TEMPERATURE * DT / SPACING) * rng.standard_normal(POINTS)
        u = u + DT * (laplace(u, mode="wrap") / SPACING**2 + u - u**3) + noise
    return u


model = ts.Simulator(step, start=-np.ones(POINTS))
problem = ts.Problem(model, ts.Final(np.mean, above=-0.2), end=2, step=0.1)

if __name__ == "__main__":
    print(ts.estimate(problem, rel_error=0.1, max_paths=2000))
