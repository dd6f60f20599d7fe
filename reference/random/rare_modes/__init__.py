"""Random problems in which something that no ordinary path does carries much of the answer."""

import numpy as np

from reference.random.problems import one_of
from reference.random.rare_modes import networks, simulators, sizes

KINDS = {
    networks.repairable: 0.2,
    networks.like_units: 0.08,
    networks.standby: 0.07,
    networks.slow_mode: 0.1,
    networks.invader: 0.08,
    networks.second_well: 0.07,
    sizes.claims: 0.1,
    sizes.batches: 0.05,
    simulators.defaults: 0.08,
    simulators.units: 0.07,
    simulators.regimes: 0.05,
    simulators.outbreaks: 0.05,
}


def problem(seed):
    return one_of(KINDS, np.random.default_rng([seed, 33]))
