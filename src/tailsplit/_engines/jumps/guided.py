"""The stepper of a model with jumps. Its steps are those from jump to jump."""

import numpy as np

from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.jumps.eventwise import eventwise
from tailsplit._dynamics.jumps.substep import substep
from tailsplit._engines.committor import Committor
from tailsplit._engines.contract import STATE
from tailsplit._engines.jumps import slices
from tailsplit._engines.paths import Paths
from tailsplit._engines.vector.guided.kernel import GuidedKernel

_SHOWN_STEPS = 2048  # of a committor's span; with more, paths are thinned


class GuidedJumps(GuidedKernel):
    def __init__(self, outer: Chain, committor: Committor, most: int) -> None:
        self._outer, moved = outer, substep(outer, committor.jumps)
        super().__init__(eventwise(outer, moved, most), committor, moved.log_odds)

    def steps_between(self, every: int) -> int:
        return max(1, self.committor.looks.span // _SHOWN_STEPS)

    def as_shown(self, states: np.ndarray, ends: np.ndarray, every: int) -> np.ndarray:
        return slices.with_last(states, ends[:, STATE : self.weight])

    def paths(self, states: np.ndarray, every: int, most: int | None) -> Paths:
        return slices.shown(self._outer, self.chain, states, every, most)
