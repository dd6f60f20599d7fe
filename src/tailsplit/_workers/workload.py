"""All that a worker needs for a batch of runs, and the batch itself."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from tailsplit._base import randomness
from tailsplit._engines.python.walker import portable
from tailsplit._samplers import passages
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import NO_CURVE, Group, Keeping, Sampler
from tailsplit._workers.parcel import ALONE, opened

Batch = tuple[Outcomes, float]  # and the seconds that they took


@dataclass(eq=False)
class Workload:
    sampler: Sampler
    root_key: int
    edges: np.ndarray = field(default_factory=lambda: NO_CURVE)  # evenly spaced
    pilot: bool = False
    observing: bool = True  # whether the observables are wanted
    cut: float = -np.inf  # below this priority, lineages would be dropped: it only saves work
    keeping: Keeping | None = None  # other paths than a sampler would keep by itself

    def group(self, first: int, count: int, stop: np.ndarray) -> Group:
        return self.sampler.group(
            randomness.run_keys(self.root_key, first, count), self.edges, stop
        )

    def finish(self, group: Group, first: int) -> Outcomes:
        group.finish(lambda i: f"{'pilot run' if self.pilot else 'run'} {first + i + 1}")
        model = self.sampler.model
        wanted = self.observing or model.goal.asked.needs_observables
        observables = model.observables if wanted else 0
        found = group.outcomes(observables, self.cut, self.pilot)
        return found if self.pilot else passages.timed(found, model, group.arrivals)

    def batch(self, first: int, count: int, stop: np.ndarray) -> Batch:
        """Runs `first` … `first + count - 1`."""
        began, parts, last = time.perf_counter(), [], first + count
        while first < last:
            size = (last - first) // max(1, (last - first) // self.sampler.group_sizes()[1])
            parts.append(self.finish(self.group(first, size, stop), first))
            first += size
        return Outcomes.joined(parts), time.perf_counter() - began


def remote_batch(parcel: bytes, first: int, count: int) -> Batch:
    try:
        workload = cast(Workload, opened(parcel))
        with nullcontext() if workload.sampler.model.threads else ALONE:
            return workload.batch(first, count, np.zeros(1, np.uint8))
    except Exception as error:
        raise portable(error) from error.__cause__
