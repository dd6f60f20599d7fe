"""A stochastic Allen–Cahn equation on a ring of 64 points: does its mean change sign in time?

Run it with: tailsplit run examples/allen_cahn.py
"""

import numpy as np

import tailsplit as ts

POINTS, LENGTH, TEMPERATURE = 64, 8.0, 0.16
SPACING = LENGTH / POINTS


def drift(t, u):
    return (np.roll(u, 1) - 2 * u + np.roll(u, -1)) / SPACING**2 + u - u**3


def diffusion(t, u):
    return np.sqrt(2 * TEMPERATURE / SPACING)  # a number: each point has a noise of its own


model = ts.SDE.from_functions(drift, diffusion, start=-np.ones(POINTS))
problem = ts.Problem(model, ts.Reach(np.mean, above=0), end=2, step=0.005)

if __name__ == "__main__":
    print(ts.estimate(problem))
