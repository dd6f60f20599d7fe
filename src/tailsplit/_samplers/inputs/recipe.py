"""All that the set-up of runs over inputs has found, as data."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailsplit._samplers.inputs.mixture import Component, Mixture
from tailsplit._samplers.inputs.subsets import Stair

PREFIX = "inputs:"


@dataclass(frozen=True, eq=False)
class Recipe:
    mixture: Mixture | None
    log_probability: float  # roughly
    stairs: Sequence[Stair] = ()
    chains: int = 0  # of subset simulation, where it has a mixture beside it
    log_cut: float = math.inf  # the weight from which it counts a point
    floor: float = -math.inf  # the lowest signed threshold whose tail the runs can tell

    @cached_property
    def guarded(self) -> Mixture | None:
        return self.mixture and self.mixture.guarded()

    def as_text(self) -> str:
        parts = self.mixture and [[x.tolist() for x in each] for each in self.mixture.components]
        mixture = self.mixture and [parts, self.mixture.odds.tolist()]
        rest = self.log_probability, self.stairs, self.chains, self.log_cut, self.floor
        return PREFIX + json.dumps([mixture, *rest])

    @classmethod
    def from_text(cls, text: str) -> "Recipe":
        mixture, log_p, stairs, *rest = json.loads(text.removeprefix(PREFIX))
        if mixture:
            parts = [Component(*map(np.array, each)) for each in mixture[0]]
            parts = [x._replace(axes=x.axes.reshape(-1, len(x.mean))) for x in parts]
            mixture = Mixture(parts, np.array(mixture[1]))
        return cls(mixture, log_p, [Stair(*each) for each in stairs], *rest)
