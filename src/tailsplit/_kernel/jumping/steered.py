"""The stepper of a model with jumps. Its steps are those from jump to jump."""

from dataclasses import replace

import numpy as np

from tailsplit._kernel.contract import STATE
from tailsplit._kernel.guide import Guide
from tailsplit._kernel.jumping import slices
from tailsplit._kernel.paths import Paths
from tailsplit._kernel.vector.steered import SteeredKernel
from tailsplit._model.chain import Chain
from tailsplit._model.jumps.eventwise import eventwise
from tailsplit._model.jumps.substep import NOW, substep

_SHOWN_STEPS = 2048  # of a guide's span; with more, paths are thinned


class SteeredJumps(SteeredKernel):
    def __init__(self, outer: Chain, guide: Guide, most: int) -> None:
        assert guide.of_jumps is not None
        self._outer, moved = outer, substep(outer, guide.of_jumps)
        guide = replace(guide, log_u=guide.of_jumps.log_u({}, NOW))
        super().__init__(eventwise(outer, moved, most), guide, moved.log_odds)

    def steps_between(self, every: int) -> int:
        return max(1, self.guide.looks.span // _SHOWN_STEPS)

    def as_shown(self, states: np.ndarray, ends: np.ndarray, every: int) -> np.ndarray:
        return slices.with_last(states, ends[:, STATE : self.weight])

    def paths(self, states: np.ndarray, every: int, most: int | None) -> Paths:
        return slices.shown(self._outer, self.chain, states, every, most)
