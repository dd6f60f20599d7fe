"""Take a group of runs from their keys to their outcomes."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from tailsplit._base import limits, randomness
from tailsplit._base.errors import MachineError, StoppedError
from tailsplit._engines.contract import (
    AHEAD,
    HIT,
    OK,
    QUEUED,
    SCORE,
    STATUS,
    STEP,
    STOPPED,
    Jobs,
    Kernel,
    Replicas,
)
from tailsplit._engines.stepper import Arrivals
from tailsplit._engines.vector.lanes import branch
from tailsplit._native.machine import aligned
from tailsplit._samplers.outcomes import Lineages, Outcomes
from tailsplit._samplers.splitting import ranking
from tailsplit._samplers.splitting.chores import Runs
from tailsplit._samplers.splitting.loop import split
from tailsplit._samplers.splitting.records import Records, ancestry

Arrays = tuple[Replicas, Jobs, Runs, Records]
SAMPLED_PER_RUN = 32  # lineages; more would mostly repeat one another's past


def _side_by_side(count: int, width: int) -> Replicas:
    """All that belongs to one replica lies together, since jobs visit replicas at random."""
    block = aligned((count, -(-(2 * width + 2) // 4) * 4))
    words = block.view(np.uint64)
    return Replicas(
        block[:, :width], block[:, width + 2 :][:, :width], words[:, width], words[:, width + 1]
    )


class SplittingGroup:
    def __init__(
        self,
        kernel: Kernel,
        n: int,
        kill: int,
        keys: np.ndarray,
        edges: np.ndarray,
        stop: np.ndarray,
        report: Callable[[float], None],
    ) -> None:
        """`report` hears how many replicas an iteration killed, on average."""
        count = len(keys)
        self.kill, self.shape, self._report = kill, (count, n), report
        self.between: Callable[[], None] = lambda: None
        slots = np.arange(count * n, dtype=np.uint32)
        self.replicas = _side_by_side(count * n, kernel.width)
        self.replicas.key[:] = randomness.words(keys[:, None], np.arange(n)).ravel()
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
            edges=np.concatenate([[-np.inf], edges, [np.inf]]),
            density=1 / (edges[1] - edges[0]),
            mass=np.zeros((count, len(edges) + 1, 2)),
            steps=np.zeros(count, np.int64),
            replays=kernel.replays,
        )
        self.records.tree[:, :n, 0] = np.arange(n)
        self.session = kernel.open(self.replicas, stop)

    def finish(self, name: Callable[[int], str]) -> None:
        brancher, compiled = self.session.brancher, self.session.compiled
        loop = split if compiled else split.py_func  # type: ignore[attr-defined]
        while self.runs.going[0]:
            self._make_room()
            answer = loop(brancher, *self.arrays(), self.kill, 2**62 if compiled else 1)
            self._check(answer, name)
            self.between()
        killed = self.runs.born.sum() - len(self.replicas.key)
        self._report(max(self.kill, float(killed / max(self.runs.iterations[0], 1))))

    def take_first_paths(self, name: Callable[[int], str]) -> None:
        """Under the score `none` they are the whole run, so the loop need not be compiled."""
        lanes, jobs = self.session.brancher, self.jobs
        if not self.session.compiled:
            return self.finish(name)
        count = jobs.number[QUEUED] = len(self.replicas.key)
        jobs.parent[:count] = jobs.child[:count] = np.arange(count)
        jobs.level[:] = np.nan
        while jobs.number[QUEUED] or lanes.busy[0]:
            self._check(branch(lanes, self.replicas, jobs), name)

    def _check(self, answer: int, name: Callable[[int], str]) -> None:
        if answer == STOPPED:
            raise StoppedError
        if answer != OK:
            raise self.session.explain(answer, name(answer // self.shape[1]))

    def arrays(self) -> Arrays:
        return self.replicas, self.jobs, self.runs, self.records

    def restore(self, arrays: Sequence[tuple[object, ...]]) -> None:
        replicas, self.jobs, self.runs, self.records = cast(Arrays, arrays)
        for mine, theirs in zip(self.replicas, replicas, strict=True):
            mine[:] = theirs

    def _make_room(self) -> None:
        tree = self.records.tree
        if self.runs.born.max() + self.shape[1] > tree.shape[1]:
            if tree[0].nbytes > limits.RUN_BYTES // 2:
                raise MachineError(
                    f"a run's family tree outgrew the limit of {limits.RUN_BYTES / 1e9:.0f} GB. "
                    "Use fewer replicas and more runs."
                )
            larger = np.empty((len(tree), 2 * tree.shape[1], 2), np.int32)
            larger[:, : tree.shape[1]] = tree
            self.records = self.records._replace(tree=larger)

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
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
        log_ticket = np.log(randomness.uniforms(randomness.words(self.runs.key, 2**62)))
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
            np.zeros(count),
            self._sample(chosen) if chosen.any() else Lineages.joined([]),
        )

    def arrivals(self) -> Arrivals:
        hits = np.flatnonzero(self.replicas.end[:, STATUS] == HIT)
        run = hits // self.shape[1]
        return Arrivals(self.replicas.end[hits], run, 1 / np.bincount(run)[run])

    def _sample(self, chosen: np.ndarray) -> Lineages:
        """Those with the lowest hash of their key, which is a uniform sample."""
        n = chosen.shape[1]
        tickets = randomness.uniforms(randomness.words(self.replicas.key, 0)).reshape(chosen.shape)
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
            keys=randomness.words(self.runs.key[owner], ancestors),
            births=tree[owner, ancestors, 1],
        )
