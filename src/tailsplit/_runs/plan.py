"""All that a worker needs for a batch of runs, and the batch itself."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailsplit import _keys
from tailsplit._kernel.contract import Kernel
from tailsplit._kernel.python import PythonKernel
from tailsplit._kernel.vector import VectorKernel
from tailsplit._kernel.walker import portable
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._runs.parcel import opened
from tailsplit._score.score import FormulaScore, FunctionScore, Score
from tailsplit._splitting.group import Group, Method, group_sizes
from tailsplit._splitting.outcomes import Outcomes

_lock = threading.Lock()


def _kernel(model: Discretised, score: Score) -> Kernel:
    if isinstance(model, Chain):
        assert isinstance(score, FormulaScore)
        return VectorKernel(model, score)
    assert isinstance(score, FunctionScore)
    return PythonKernel(model, score)


@dataclass(eq=False)
class Plan:
    model: Discretised
    score: Score
    method: Method
    root_key: int
    pilot: bool = False
    # Two hints that save work and change no result:
    cut: float = -np.inf  # the priority below which a run's lineages would be dropped
    _killed: float = 0.0  # per iteration, as last seen
    _built: Kernel | None = None

    @property
    def kernel(self) -> Kernel:
        with _lock:
            self._built = self._built or _kernel(self.model, self.score)
            return self._built

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None}

    @property
    def group_sizes(self) -> tuple[int, int]:
        return group_sizes(self.kernel, self.method, self._killed or self.method.kill)

    def group(self, first: int, count: int, stop: np.ndarray) -> Group:
        return Group(self.kernel, self.method, _keys.run_keys(self.root_key, first, count), stop)

    def finish(
        self, group: Group, first: int, between: Callable[[Group], None] | None = None
    ) -> Outcomes:
        group.finish(lambda i: f"{'pilot ' * self.pilot}run {first + i + 1}", between)
        self._killed = group.killed_per_iteration()
        return group.outcomes(
            0 if self.pilot else len(self.model.observables), self.cut, self.pilot
        )

    def batch(self, first: int, count: int, stop: np.ndarray) -> tuple[Outcomes, float]:
        """Runs `first` … `first + count - 1`, and the seconds that they took."""
        began, parts, last = time.perf_counter(), [], first + count
        while first < last:
            size = (last - first) // max(1, (last - first) // self.group_sizes[1])
            parts.append(self.finish(self.group(first, size, stop), first))
            first += size
        return Outcomes.joined(parts), time.perf_counter() - began


def remote_batch(parcel: bytes, first: int, count: int) -> tuple[Outcomes, float]:
    try:
        plan: Plan = opened(parcel)
        return plan.batch(first, count, np.zeros(1, np.uint8))
    except Exception as error:
        raise portable(error) from error.__cause__
