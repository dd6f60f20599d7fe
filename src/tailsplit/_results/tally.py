"""What is kept of finished runs. It grows by a few numbers per run, and in run order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailsplit._base.randomness import systematic
from tailsplit._samplers.outcomes import Lineages, Outcomes

_RUNS_WITH_PATHS = 200


@dataclass(frozen=True, eq=False)
class Tally:
    chunks: tuple[
        tuple[np.ndarray, ...], ...
    ]  # log estimates, steps, observed, heaviest, ancestors
    edges: np.ndarray  # signed thresholds of the tail curve
    log_tail: np.ndarray  # [2, threshold]: the sums over runs of the curve and of its square
    deepest: float  # the lowest log w that a run got to
    lineages: Lineages
    priority: np.ndarray  # [lineage]: log (its run's estimate / a uniform draw)
    cut: float  # the highest priority that was dropped

    @classmethod
    def empty(cls, observables: int, edges: np.ndarray | None = None) -> Tally:
        edges = np.empty(0) if edges is None else edges
        chunk = (np.empty(0), np.empty(0, np.int64), np.empty((0, observables)), *np.empty((2, 0)))
        curve = np.full((2, len(edges)), -np.inf)
        return cls((chunk,), edges, curve, 0.0, Lineages.joined([]), np.empty(0), -np.inf)

    @cached_property
    def runs(self) -> int:
        return sum(len(chunk[0]) for chunk in self.chunks)

    @cached_property
    def log_estimates(self) -> np.ndarray:
        return np.concatenate([chunk[0] for chunk in self.chunks])

    @cached_property
    def run_steps(self) -> np.ndarray:
        return np.concatenate([chunk[1] for chunk in self.chunks])

    @cached_property
    def observed(self) -> np.ndarray:
        return np.concatenate([chunk[2] for chunk in self.chunks])

    @cached_property
    def heaviest(self) -> np.ndarray:
        return np.concatenate([chunk[3] for chunk in self.chunks])

    @cached_property
    def ancestors(self) -> np.ndarray:
        return np.concatenate([chunk[4] for chunk in self.chunks])

    @property
    def reached(self) -> bool:
        """Whether any run is above 0."""
        return bool(np.isfinite(self.log_estimates).any())

    def first(self, count: int) -> Tally:
        """For the estimate after so many runs. Its curve and lineages are still those of all."""
        columns = self.log_estimates, self.run_steps, self.observed, self.heaviest, self.ancestors
        return replace(self, chunks=(tuple(each[:count] for each in columns),))

    def plus(self, new: Outcomes) -> Tally:
        # Summed one run after another, so that the bits do not depend on the batches.
        terms = np.concatenate(
            [self.log_tail[None], new.log_tail[:, None, : len(self.edges)] * [[1], [2]]]
        )
        priority = (new.log_estimate - new.log_ticket)[new.lineages.run]
        chunk = (new.log_estimate, new.steps, new.observed, new.heaviest, new.ancestors_or_zero)
        deepest = float(new.log_weight.min())
        other = Tally((chunk,), self.edges, terms[0], deepest, new.lineages, priority, -np.inf)
        return replace(self.joined(other), log_tail=np.logaddexp.reduce(terms))

    def joined(self, other: Tally) -> Tally:
        """Pool the runs. Curves on different thresholds cannot be pooled, and leave none."""
        alike = np.array_equal(self.edges, other.edges)
        chunks = (*self.chunks, *other.chunks)
        if len(chunks) > 256:
            chunks = (tuple(map(np.concatenate, zip(*chunks, strict=True))),)
        lineages, priority, cut = self.lineages, self.priority, max(self.cut, other.cut)
        if (other.priority > cut).any() or cut > self.cut:
            lineages = Lineages.joined([lineages, other.lineages.shifted(self.runs)])
            priority = np.append(priority, other.priority)
            ranked = np.unique(priority)
            if len(ranked) > _RUNS_WITH_PATHS:
                cut = max(cut, float(ranked[-1 - _RUNS_WITH_PATHS]))
            lineages, priority = lineages.only(priority > cut), priority[priority > cut]
        return Tally(
            chunks,
            self.edges if alike else np.empty(0),
            np.logaddexp(self.log_tail, other.log_tail) if alike else np.empty((2, 0)),
            min(self.deepest, other.deepest),
            lineages,
            priority,
            cut,
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Indices of lineages, drawn from the law given the event.

        A run weighs as its estimate. Only the runs of highest priority keep their paths, and
        raising their weights to the cut makes up for the rest (Duffield, Lund and Thorup's
        priority sampling). The draw is systematic, so that it repeats paths as little as it can.
        """
        runs = self.lineages.run
        logs = np.maximum(self.log_estimates[runs], self.cut)
        weights = np.exp(logs - logs.max()) / np.bincount(runs)[runs]
        order = np.lexsort((rng.random(len(runs)), runs))
        return rng.permutation(order[systematic(weights[order], count, rng.random())])
