"""Cloning for a model that can only be called: what it reads of a path, and its fit as a proposal.

The recent past of the event's quantity stands in for the rates that formulas would give.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailsplit._committors.cloning.fit import Fit
from tailsplit._committors.cloning.formulas import FEW_VARIABLES
from tailsplit._engines.python.draws import Slots
from tailsplit._engines.python.ensemble import Ensemble
from tailsplit._engines.python.guided import Pushes
from tailsplit._problem.goal import Goal

_FADING = np.array([1 / 4, 1 / 16])  # in each step, of two running means
# A path holds its log u, the quantity now and one step ago, those means, and its readings.
_NOW, _LAST, _MEANS, READINGS = 1, 2, slice(3, 5), slice(5, None)
OF_THE_QUANTITY = 5  # the first features: that, and four of its recent changes


def count_of_readings(numbers: int) -> int:
    """For a state with so many numbers, the quantity included."""
    state = numbers - 1
    return 2 + OF_THE_QUANTITY + state + (state * (state + 1) // 2 if state <= FEW_VARIABLES else 0)


@dataclass(frozen=True, eq=False)
class Cloning:
    fit: Fit
    goal: Goal
    span: float  # of the problem's own time
    ratio: int = 1  # for an SDE: how many of its steps make one of the fit's
    slots, is_tilted = (Slots(), Slots()), False

    @property
    def name(self) -> str:
        return self.fit.name

    def as_text(self) -> str:
        return self.fit.as_text()

    def finer(self, ratio: int) -> "Cloning":
        return replace(self, ratio=self.ratio * ratio)

    def start_pushes(self, keys: np.ndarray) -> None:
        return None

    def start_log_weights(self, draws: np.ndarray) -> np.ndarray:
        return np.zeros(len(draws))

    def pushes(self, held: np.ndarray, keys: np.ndarray, step: int) -> Pushes:
        return None, None

    def looks_at(self, step: int) -> bool:
        return step % self.ratio == 0

    def weighs_at(self, step: int) -> bool:
        """At other looks, log u stays as it was."""
        firsts, step = self.fit.firsts, step // self.ratio
        return bool((step - firsts[firsts.searchsorted(step, "right") - 1]) % self.fit.leg == 0)

    def look(
        self, ensemble: Ensemble, log_weights: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        phi = np.nan_to_num(ensemble.numbers[:, :1], posinf=0, neginf=0)
        if not ensemble.step:
            held = np.zeros(
                (len(phi), READINGS.start + count_of_readings(ensemble.numbers.shape[1]))
            )
            held[:, _NOW : READINGS.start] = phi
        now, last, means = held[:, [_NOW]], held[:, [_LAST]], held[:, _MEANS]
        if self.weighs_at(ensemble.step):
            held[:, READINGS] = self._readings(
                ensemble, np.hstack([phi - now, now - last, phi - means])
            )
            held[:, 0] = self.fit.log_u(held[:, READINGS], ensemble.step // self.ratio)
        held[:, _NOW : READINGS.start] = np.hstack([phi, now, means + _FADING * (phi - means)])
        return held[:, 0].copy(), held

    def _readings(self, ensemble: Ensemble, changes: np.ndarray) -> np.ndarray:
        numbers, step = ensemble.numbers, self.fit.step / self.ratio
        summed = self.goal.kind == "average"
        total = ensemble.total * step if summed else numbers[:, 0] * self.span
        rows, columns = np.triu_indices(
            size if (size := numbers.shape[1] - 1) <= FEW_VARIABLES else 0
        )
        products = numbers[:, 1 + rows] * numbers[:, 1 + columns]
        own = (numbers[:, :1], changes) if summed else (changes, numbers[:, :1])
        found = [total, np.full(len(total), ensemble.step * step), *own, numbers[:, 1:], products]
        return np.nan_to_num(np.column_stack(found), posinf=0, neginf=0)
