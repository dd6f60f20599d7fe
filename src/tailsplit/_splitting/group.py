"""Take a group of runs from their keys to their outcomes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailsplit import _keys, _limits
from tailsplit._errors import InputError, RunError, StoppedError
from tailsplit._kernel.contract import (
    AHEAD,
    HIT,
    OK,
    SCORE,
    STATUS,
    STEP,
    STOPPED,
    Jobs,
    Kernel,
    Replicas,
)
from tailsplit._kernel.lanes import Lanes
from tailsplit._native.machine import aligned
from tailsplit._splitting import ranking
from tailsplit._splitting.loop import Runs, split
from tailsplit._splitting.outcomes import Lineages, Outcomes
from tailsplit._splitting.records import Records, ancestry

SAMPLED_PER_RUN = 32
NO_CURVE = np.array([0.0, 1.0])  # thresholds for runs whose tail curve is not wanted
_GROUP_BYTES = 48_000_000


@dataclass(frozen=True)
class Method:
    replicas: int
    kill: int
    edges: np.ndarray  # thresholds of the tail curve, evenly spaced


def run_bytes(kernel: Kernel, replicas: int) -> int:
    """Memory for one run: two rows, a key, the ranking and a job, and a typical family tree."""
    return replicas * (16 * kernel.width + 96 + 256)


def check_memory(kernel: Kernel, replicas: int) -> None:
    if (needed := run_bytes(kernel, replicas)) > _limits.RUN_BYTES:
        raise InputError(
            f"{replicas:,} replicas of this model need {needed / 1e9:.1f} GB, above the limit of "
            f"{_limits.RUN_BYTES / 1e9:.0f} GB for one run. Use fewer replicas and more runs"
        )


def group_sizes(kernel: Kernel, method: Method, killed: float) -> tuple[int, int]:
    """The fewest runs that keep the lanes full, and the most that are worth taking together.

    `killed` is the number that an iteration kills. A larger group only shares out its set-up.
    """
    room = max(1, _GROUP_BYTES // run_bytes(kernel, method.replicas))
    if kernel.lanes == 1:
        return 1, 1
    fewest = 2 + int(kernel.lanes * (1 + 0.5 * math.log(killed)) / killed)
    return min(fewest, room), min(max(fewest, 16384 // method.replicas), room)


def _side_by_side(count: int, width: int) -> Replicas:
    """All that belongs to one replica lies together, since jobs visit replicas at random."""
    block = aligned((count, -(-(2 * width + 2) // 4) * 4))
    words = block.view(np.uint64)
    return Replicas(
        block[:, :width], block[:, width + 2 :][:, :width], words[:, width], words[:, width + 1]
    )


class Group:
    def __init__(self, kernel: Kernel, method: Method, keys: np.ndarray, stop: np.ndarray) -> None:
        count, n = len(keys), method.replicas
        self.kill, self.shape = method.kill, (count, n)
        slots = np.arange(count * n, dtype=np.uint32)
        self.replicas = _side_by_side(count * n, kernel.width)
        self.replicas.key[:] = _keys.words(keys[:, None], np.arange(n)).ravel()
        self.replicas.serial[:] = slots % n
        parent, child, done = np.zeros((3, count * n + AHEAD), np.uint32)
        self.jobs = Jobs(parent, child, np.empty(count * n), done, np.zeros(2, np.int64))
        self.runs = Runs(
            key=keys,
            log_weight=np.zeros(count),
            born=np.full(count, n, np.int64),
            waiting=np.full(count, n, np.int64),
            ranking=ranking.empty(count, n),
            started=np.zeros(1, np.int64),
            going=np.array([count], np.int64),
            iterations=np.zeros(1, np.int64),
        )
        self.records = Records(
            tree=np.empty((count, 32 * n, 2), np.int32),
            edges=np.concatenate([[-np.inf], method.edges, [np.inf]]),
            density=1 / (method.edges[1] - method.edges[0]),
            mass=np.zeros((count, len(method.edges) + 1, 2)),
            steps=np.zeros(count, np.int64),
            replays=kernel.replays,
        )
        self.records.tree[:, :n, 0] = np.arange(n)
        self.session = kernel.open(self.replicas, stop)

    def finish(
        self, name: Callable[[int], str], between: Callable[["Group"], None] | None = None
    ) -> None:
        """Run to the end. `name` words a run's place for errors; `between` follows iterations."""
        brancher = self.session.brancher
        compiled = isinstance(brancher, Lanes)
        loop: Any = split if compiled else split.py_func  # type: ignore[attr-defined]
        while self.runs.going[0]:
            self._make_room()
            answer = loop(brancher, *self.arrays(), self.kill, 2**62 if compiled else 1)
            if answer == STOPPED:
                raise StoppedError
            if answer != OK:
                raise self.session.explain(answer, name(answer // self.shape[1]))
            if between is not None:
                between(self)

    def killed_per_iteration(self) -> float:
        killed = self.runs.born.sum() - len(self.replicas.key)
        return max(self.kill, float(killed / max(self.runs.iterations[0], 1)))

    def arrays(self) -> tuple[Replicas, Jobs, Runs, Records]:
        return self.replicas, self.jobs, self.runs, self.records

    def restore(self, arrays: tuple[Replicas, Jobs, Runs, Records]) -> None:
        """Go on from the arrays of a group with the same keys, taken between iterations."""
        replicas, self.jobs, self.runs, self.records = arrays
        for mine, theirs in zip(self.replicas, replicas, strict=True):
            mine[:] = theirs

    def _make_room(self) -> None:
        tree = self.records.tree
        if self.runs.born.max() + self.shape[1] > tree.shape[1]:
            if tree[0].nbytes > _limits.RUN_BYTES // 2:
                raise RunError(
                    f"a run's family tree outgrew the limit of {_limits.RUN_BYTES / 1e9:.0f} GB. "
                    "Use fewer replicas and more runs."
                )
            larger = np.empty((len(tree), 2 * tree.shape[1], 2), np.int32)
            larger[:, : tree.shape[1]] = tree
            self.records = self.records._replace(tree=larger)

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
        """A run gives lineages only if its priority is above `cut`, since no others are kept.

        With `or_best`, a run that missed the event gives those of its best replicas.
        """
        count, n = self.shape
        end, log_weight = self.replicas.end, self.runs.log_weight
        hit = (end[:, STATUS] == HIT).reshape(count, n)
        hits = hit.sum(axis=1)
        observed = np.zeros((count, n, observables))
        if observables and hit.any():
            observed[hit] = self.session.observe(end[hit.ravel()])
        with np.errstate(divide="ignore"):
            log_estimate = log_weight + np.log(hits / n)
            log_mass = self.records.mass[:, 1:, 0] + np.log(self.records.mass[:, 1:, 1] / n)
        log_ticket = np.log(_keys.uniforms(_keys.words(self.runs.key, 2**62)))
        chosen = hit & (log_estimate - log_ticket > cut)[:, None]
        if or_best:
            scores = end[:, SCORE].reshape(count, n)
            chosen = np.where(hits[:, None] > 0, hit, scores == scores.max(axis=1)[:, None])
        return Outcomes(
            log_estimate,
            self.records.steps,
            log_weight,
            log_ticket,
            observed.sum(axis=1) / np.maximum(hits, 1)[:, None],
            np.logaddexp.accumulate(log_mass[:, ::-1], axis=1)[:, ::-1],
            self._sample(chosen) if chosen.any() else Lineages.joined([]),
        )

    def _sample(self, chosen: np.ndarray) -> Lineages:
        """Those with the lowest hash of their key, which is a uniform sample."""
        n = chosen.shape[1]
        tickets = _keys.uniforms(_keys.words(self.replicas.key, 0)).reshape(chosen.shape)
        tickets[~chosen] = 2.0
        kept = min(n, SAMPLED_PER_RUN)
        cut = np.partition(tickets, kept - 1, axis=1)[:, kept - 1 : kept]
        slots = np.flatnonzero(chosen & (tickets <= cut))
        runs, serials = slots // n, self.replicas.serial[slots].astype(np.int64)
        tree = self.records.tree
        depth = np.zeros(len(slots), np.int64)
        ancestry(tree, runs, serials, depth, np.empty(0, np.int64))
        ancestors = np.empty(depth.sum(), np.int64)
        ancestry(tree, runs, serials, depth, ancestors)
        owner = np.repeat(runs, depth)
        return Lineages(
            run=runs,
            depth=depth,
            end=self.replicas.end[slots, STEP].astype(np.int64),
            keys=_keys.words(self.runs.key[owner], ancestors),
            births=tree[owner, ancestors, 1],
        )
