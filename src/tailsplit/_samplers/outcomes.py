"""What finished runs hand back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._engines.contract import Lineage
from tailsplit._engines.paths import Paths


class Lineages(NamedTuple):
    """Many lineages in flat arrays."""

    run: np.ndarray  # [lineage]
    depth: np.ndarray  # [lineage]: its number of ancestors, itself included
    end: np.ndarray  # [lineage]: its last step
    keys: np.ndarray  # [ancestor], oldest first
    births: np.ndarray  # [ancestor]

    @classmethod
    def joined(cls, parts: Sequence["Lineages"]) -> "Lineages":
        kinds = (np.int64, np.int64, np.int64, np.uint64, np.int32)
        empty = [np.empty(0, kind) for kind in kinds]
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def ranks(self) -> np.ndarray:
        """The place of each among those of its own run, from 0."""
        return np.arange(len(self.run)) - np.searchsorted(self.run, self.run)

    def shifted(self, runs: int) -> "Lineages":
        return self._replace(run=self.run + runs)

    def only(self, kept: np.ndarray) -> "Lineages":
        ancestors = np.repeat(kept, self.depth)
        return Lineages(
            self.run[kept],
            self.depth[kept],
            self.end[kept],
            self.keys[ancestors],
            self.births[ancestors],
        )

    def pick(self, indices: Sequence[int] | np.ndarray) -> list[Lineage]:
        last = np.cumsum(self.depth)
        spans = [slice(last[index] - self.depth[index], last[index]) for index in indices]
        return [
            Lineage(self.keys[span], np.append(self.births[span], self.end[index]))
            for span, index in zip(spans, indices, strict=True)
        ]


class Outcomes(NamedTuple):
    """One entry for each run."""

    log_estimate: np.ndarray
    steps: np.ndarray
    log_weight: np.ndarray  # the final w: how deep a run went, even if its estimate is 0
    log_ticket: np.ndarray  # of a uniform draw, for sampling among runs
    observed: np.ndarray  # [run, observable]: the mean over the replicas in the event
    log_tail: np.ndarray  # [run, threshold]
    heaviest: np.ndarray  # the largest share that one weighted path had; 0 if all weigh alike
    lineages: Lineages  # of a sample of the replicas in the event
    kept: Paths | None = None  # a path of each of the first runs, where it cannot be rebuilt
    arrived: np.ndarray | None = None  # [run, mark]: the share of its estimate by then
    ancestors: np.ndarray | None = None  # the effective number of first paths that it descends from

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        firsts = np.cumsum([0, *(len(part.steps) for part in parts)])
        shifted = [part.lineages.shifted(first) for part, first in zip(parts, firsts, strict=False)]
        columns: Iterator[np.ndarray] = map(
            np.concatenate, zip(*(part[:-4] for part in parts), strict=True)
        )
        kept = [part.kept for part in parts if part.kept is not None]
        arrived = [part.arrived for part in parts if part.arrived is not None]
        optional = Paths.joined(kept) if kept else None, np.vstack(arrived) if arrived else None
        ancestors = np.concatenate([part.ancestors_or_zero for part in parts])
        return cls._make([*columns, Lineages.joined(shifted), *optional, ancestors])

    @property
    def ancestors_or_zero(self) -> np.ndarray:
        return np.zeros(len(self.steps)) if self.ancestors is None else self.ancestors
