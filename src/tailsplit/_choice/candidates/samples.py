"""The states that place the grid of a guide."""

import math

import numpy as np

from tailsplit._choice.candidates.guides import Guides
from tailsplit._committor.domain import Samples
from tailsplit._committor.guides.atlas import Atlas, routes_in
from tailsplit._committor.reduction import Reduction
from tailsplit._kernel.paths import stacked

_STEERED_PATHS, _STEERED_RUNS = 32, 2


def samples_for(guides: Guides, view: Reduction, atlases: list[Atlas]) -> Samples:
    typical, rare, every = guides.states
    if (best := guides.best) is not None and math.isfinite(best.spread):
        # Steered paths arrive where the witness's may have fallen short.
        steered, steps = best.sampler.states(_STEERED_PATHS, every, 0, _STEERED_RUNS)
        guides.pilots.steps += steps
        rare = [*rare, steered]
    routes = routes_in(atlases)
    landmarks = np.zeros((sum(len(each.states) for each in routes), typical.shape[2]))
    if routes:
        landmarks[:, guides.bounded.relevant] = np.vstack([each.states for each in routes])
    usual, found, marks = map(view.project, (typical, stacked(rare), landmarks))
    return Samples(usual, found, every, marks)
