"""Short trial runs that measure a score. They have keys of their own, and never enter an estimate.

Their keys do not depend on the seed, so every job on a problem makes the same choices.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailsplit import _keys
from tailsplit._kernel.contract import Lineage
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._runs.plan import Plan
from tailsplit._runs.workers import Workers
from tailsplit._score.score import Score
from tailsplit._splitting.group import NO_CURVE, Method
from tailsplit._splitting.outcomes import Outcomes


@dataclass(frozen=True)
class Trial:
    score: Score
    spread: float  # replicas × the variance of one run / p²; at best −ln p. Infinite if unknown
    log_probability: float
    log_error: float  # the standard error of that
    work: float  # steps per replica
    rare: list[Lineage]

    @property
    def cost(self) -> float:
        """In steps, not seconds: a choice made by the clock would not repeat."""
        return self.spread * self.work

    @property
    def ratio(self) -> float:
        return (
            self.spread / max(-self.log_probability, 1.0)
            if math.isfinite(self.spread)
            else math.inf
        )


class Pilots:
    def __init__(self, model: Discretised, workers: Workers, runs: int) -> None:
        self.model, self.workers, self.runs = model, workers, runs
        self.replicas = 128 if isinstance(model, Chain) else 50
        self.steps = self._count = 0

    def trial(self, score: Score, persist: bool = False) -> Trial:
        """With `persist`, try again with more replicas if most runs come to nothing."""
        trial = self._trial(score, self.replicas, self.runs)
        if persist and not math.isfinite(trial.spread):
            return self._trial(score, 8 * self.replicas, max(4, self.runs // 4))
        return trial

    def _trial(self, score: Score, replicas: int, runs: int) -> Trial:
        self._count += 1
        method = Method(replicas, replicas // 10, NO_CURVE)
        plan = Plan(self.model, score, method, _keys.root(self._count, "pilot"), pilot=True)
        found = Outcomes.joined(list(self.workers.runs(plan, 0, runs)))
        self.steps += int(found.steps.sum())
        work = max(found.steps.mean() / replicas, 1.0)
        logs, lineages = found.log_estimate[np.isfinite(found.log_estimate)], found.lineages
        good = np.isfinite(found.log_estimate[lineages.run]) | (len(logs) == 0)
        # A few from each run, since the paths of one run share their past.
        rank = np.arange(len(good)) - np.searchsorted(lineages.run, lineages.run)
        rare = lineages.pick(np.flatnonzero(good & (rank < max(2, 64 // max(len(logs), 1))))[:96])
        if len(logs) < max(3, runs // 4):
            return Trial(score, math.inf, -math.inf, math.inf, work, rare)
        # The variance itself is too noisy, and for a poor score far too low. That of the logarithm
        # is steady, and tells it for a log-normal law.
        share, scatter = len(logs) / runs, float(logs.var(ddof=1))
        relative = max(scatter, math.expm1(min(scatter, 2.0))) / share + (1 - share) / share
        log_mean = float(np.logaddexp.reduce(logs) - math.log(runs))
        return Trial(score, replicas * relative, log_mean, math.sqrt(relative / runs), work, rare)
