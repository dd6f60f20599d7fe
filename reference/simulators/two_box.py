# An ocean of two boxes tips. Each call takes four inner steps, and no polynomial fits its flow.
import numpy as np

import tailsplit as ts


def step(t, state, rng):
    heat, salt = state[0], state[1]
    for _ in range(4):
        flow, kick = 1 + 6 * abs(heat - salt) ** 1.5, 0.02**0.5 * rng.standard_normal(2)
        heat, salt = (
            heat + 0.02 * (5 * (1 - heat) - 0.1 * heat * flow) + 0.1 * kick[0],
            salt + 0.02 * (1 - salt * flow) + 0.13 * kick[1],
        )
    return np.array([heat, salt])


problem = ts.Problem(
    ts.Simulator(step, np.array([0.96, 0.3])),
    ts.Reach(lambda state: state[1], above=0.75),
    end=60,
    step=1,
)
