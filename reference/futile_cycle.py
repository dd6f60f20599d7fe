"""Kuwahara and Mura's enzymatic futile cycle: does the product fall to 25 molecules within 100 s?

As a simulator, by Gillespie's method. It is a yardstick for compiling, and for networks as text.
"""

import numpy as np

import tailsplit as ts

DEADLINE = 100
BIND, RELEASE, CONVERT = 1.0, 1.0, 0.1
# One row for each reaction. The columns are: enzyme, substrate, their complex; and the same for
# the way back, whose substrate is the product.
CHANGES = np.array(
    [
        [-1, -1, 1, 0, 0, 0],
        [1, 1, -1, 0, 0, 0],
        [1, 0, -1, 0, 1, 0],
        [0, 0, 0, -1, -1, 1],
        [0, 0, 0, 1, 1, -1],
        [0, 1, 0, 1, 0, -1],
    ],
    dtype=float,
)


def propensities(n):
    forth = BIND * n[0] * n[1], RELEASE * n[2], CONVERT * n[2]
    back = BIND * n[3] * n[4], RELEASE * n[5], CONVERT * n[5]
    return np.array(forth + back)


def react(t, state, rng):
    """The state is the counts, and then the clock."""
    reached = np.cumsum(propensities(state))
    state[-1] += rng.exponential(1 / reached[-1])
    if state[-1] <= DEADLINE:  # a reaction that would come too late must not happen
        state[:-1] += CHANGES[np.searchsorted(reached, rng.random() * reached[-1])]
    return state


model = ts.Simulator(react, start=np.array([1.0, 50, 0, 1, 50, 0, 0]))
event = ts.Reach(lambda state: state[4], below=25.5, before=lambda state: state[-1] > DEADLINE)
problem = ts.Problem(model, event, step=1)
