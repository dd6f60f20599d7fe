"""A chain on arrays as a model."""

from dataclasses import replace

import numpy as np

from tailsplit._base.policy import CALLS_BUDGET, SET_UP, VECTOR_BUDGET
from tailsplit._dynamics.chain import Chain
from tailsplit._formula.arrays import as_rows
from tailsplit._formula.evaluate import evaluate
from tailsplit._models.formulas import FormulaModel
from tailsplit._models.model import Can

_PATIENCE = 4  # times the usual, since its users expect minutes
_SAMPLE_VARIABLES = 40_000


class ArrayModel(FormulaModel):
    can = Can.FORMULAS | Can.COOL | Can.SWEEP

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self.schemes, bulk = {chain.scheme.name: 1}, max(self.instructions / SET_UP.usual_step, 1)
        patience, runs = _PATIENCE * VECTOR_BUDGET.patience / bulk, CALLS_BUDGET.first_look
        self.budget = replace(VECTOR_BUDGET, first_look=runs, patience=patience, bulk=bulk)

    @property
    def of_normals(self) -> None:
        return None

    def affordable_paths(self, length: int, spent: int) -> tuple[int, bool]:
        return _SAMPLE_VARIABLES // self.size, False

    def _outline(self, states: np.ndarray) -> np.ndarray:
        outline = self.chain.outline
        return as_rows(outline, evaluate(outline, self.chain.known(states, 0)), states.shape[:-1])
