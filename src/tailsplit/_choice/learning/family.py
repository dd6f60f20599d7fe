"""The family of learned models. Each steers a pilot, whose calls teach the next."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import (
    InputError,
    MachineError,
    StoppedError,
    StorageError,
    UnsuitableError,
)
from tailsplit._choice.learning.fit import finding_on, is_close
from tailsplit._choice.learning.rehearsal import GuideFor, Rehearsed, rehearsed
from tailsplit._choice.learning.school import School
from tailsplit._choice.pilots import spread_of
from tailsplit._choice.search import Bid, Choice, Family, Search
from tailsplit._committor.surrogate.learning import learned
from tailsplit._kernel.contract import HIT
from tailsplit._kernel.failures import TIES
from tailsplit._plan.findings import Finding, Witness
from tailsplit._plan.plan import Learned, Tried
from tailsplit._samplers.steered.sampler import Steered
from tailsplit._statistics.means import summarise

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_ROUNDS, _HOTTER = 4, 1.5
_PILOT_RUNS, _FEWEST_PILOT_RUNS = 12, 4
_FEWEST_REPLICAS, _STEERING_REPLICAS, _CLONING_REPLICAS = 8, 48, 256  # in a pilot run
_AS_REHEARSED, _GOOD_SPREAD = 3, 6  # times the rehearsal's spread, or below this, is good enough
_RUN_VARIANCE, _REPLICAS = 0.22, (16, 8192)
_SHARE, _RUNS_TO_JUDGE = 0.45, 24  # of max_paths for the set-up; and what the rest must allow
_SPLITTING = 4  # its least cost in paths, over (ln p)²
_PATHS_FOR_SPLITTING = 50_000  # that its pilots and runs take at least
_SLOW_CALLS, _COMPILED_GAIN = 4e6, 30  # about a minute in Python; and how much faster Numba is
_TIED = 0.2  # of the paths in the event


def replicas_for(spread: float) -> int:
    return int(np.clip(spread / _RUN_VARIANCE, *_REPLICAS))


class Trial(NamedTuple):
    rehearsed: Rehearsed
    spread: float  # of runs that grow as planned
    length: float  # the calls of a run, over its replicas
    log_probability: float
    findings: tuple[Finding, ...]
    ties: bool
    close: bool

    @property
    def trusted(self) -> bool:
        return math.isfinite(self.spread) and not any(each.objects for each in self.findings)

    @property
    def cost(self) -> float:
        return self.spread * self.length


class Learning(Family[Rehearsed]):
    """Its costs are in calls."""

    name = "learned models"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        assert search.model.box is not None
        self._meter, self._trials = search.workers.control.meter, list[Trial]()
        self._failed = False
        self._forced, self._left = search.settings.sampler == "guided", self._meter.left
        self.school = School(search.model.box, search.workers, _SHARE * self._left)
        search.spenders.append(self.school)
        if self.school.is_common and not self._forced:
            raise UnsuitableError("the event is hardly rare")

    @property
    def best(self) -> Trial | None:
        return min(self._trials, key=lambda t: (not t.trusted, not t.close, t.cost), default=None)

    def _yields_to_numba(self, cost: float) -> bool:
        """Calls are cheap once they are compiled, and only splitting can make them so."""
        slow = cost * self.search.effort > _SLOW_CALLS and not self._forced
        return slow and self.search.compile().speed == "compiled"

    def enter(self, offer: Rehearsed) -> None:
        foreseen = offer.spread
        if self._yields_to_numba(foreseen * offer.length):
            return self._close("Numba compiles the simulator, and steering it would be slow")
        seen = min((each.spread for each in self._trials), default=0)
        most = _CLONING_REPLICAS if offer.steering.surrogate.step.hidden else _STEERING_REPLICAS
        replicas = int(np.clip(max(foreseen, min(seen, 4 * foreseen)), _FEWEST_REPLICAS, most))
        paths = self.school.left / self.school.length
        runs = int(np.clip(min(paths / replicas, _PILOT_RUNS), _FEWEST_PILOT_RUNS, None))
        if (replicas := int(min(replicas, paths / runs))) < 2:
            return self._close("max_paths leaves no calls for another pilot")
        sampler = self._sampler(offer, replicas)
        try:
            found = self.school.pilot(sampler, runs)
        except (StoppedError, MachineError, StorageError):
            raise
        except Exception as error:  # a wild guide may have left the model's domain, but not two
            if self._failed:
                raise
            self._failed = True
            self.search.tried.append(Tried(f"{sampler.committor} runs", f"a path failed: {error}"))
            return
        summary, trail = summarise(found.log_estimate), self.school.trails[-1]
        findings = (*offer.findings, finding_on(offer, summary, self.school.lessons()))
        # So few runs tell it only to a factor of two. Where they agree, the rehearsal knows better.
        spread = max(spread_of(found.log_estimate, replicas), foreseen)
        spread = math.sqrt(spread * foreseen) if spread < _AS_REHEARSED * foreseen else spread
        ties = trail.stopped[trail.status == HIT].sum() > _TIED * (trail.status == HIT).sum()
        length = max(float(found.steps.mean()) / replicas, 1)
        close = is_close(offer, summary)
        trial = Trial(offer, spread, length, summary.log_mean, findings, bool(ties), close)
        self._trials.append(trial)
        self._tell(f"{sampler.committor} runs", trial, summary.rel_error, runs)

    def _close(self, why: str) -> None:
        self.closed = why
        self.search.tried.append(Tried("further learned models", why))

    def _tell(self, name: str, trial: Trial, rel_error: float | None, runs: int) -> None:
        step = trial.rehearsed.steering.surrogate.step
        guide = trial.rehearsed.steering.name
        note = f"a model of {len(step.moved)} variable{'s' * (len(step.moved) > 1)}, {guide} guide"
        note = "; ".join([note, *(each.text for each in trial.findings if each.objects)])
        self.search.tried.append(Tried(name, note, trial.log_probability, rel_error, trial.cost))
        if rel_error is not None and runs >= _PILOT_RUNS:
            self.search.witnesses.append(Witness(name, trial.log_probability, rel_error))

    def _sampler(self, offer: Rehearsed, replicas: int) -> Steered:
        model = self.search.model.uncompiled()
        return Steered(model, offer.steering, replicas, offer.length, offer.growth)

    def is_settled(self) -> bool:
        """Whether a further model is not worth its calls."""
        if not self._trials or not (last := self._trials[-1]).trusted:
            return False
        foreseen = last.rehearsed.spread
        earlier = [each for each in self._trials[:-1] if each.trusted]
        if not any(each.close for each in (*earlier, last)):
            return len(earlier) > 1
        return bool(earlier) or last.spread < max(_AS_REHEARSED * foreseen, _GOOD_SPREAD)

    def bid(self) -> Bid | None:
        if (best := self.best) is None:
            if self._forced:
                reasons = "; ".join(each.note for each in self.search.tried)
                raise InputError(f"no model could be learned ({reasons}): use splitting")
            return None
        if self._forced or self._left / self.school.length < _PATHS_FOR_SPLITTING:
            why = "it was asked for" if self._forced else "max_paths allows no splitting"
            return Bid(best.cost, self._choice(best, why), True)
        if not best.trusted:
            return None
        if self._yields_to_numba(best.cost):
            return Bid(_COMPILED_GAIN * best.cost, self._choice(best, "it costs least"))
        cheap = best.spread * best.rehearsed.growth.work < _SPLITTING * best.log_probability**2
        return Bid(best.cost, self._choice(best, "it takes the fewest calls"), cheap)

    def _choice(self, trial: Trial, why: str) -> Choice:
        offer, findings = trial.rehearsed._replace(length=trial.length), trial.findings
        wanted = replicas_for(trial.spread)
        affordable = self._meter.left / (_RUNS_TO_JUDGE * self.school.length * offer.growth.work)
        replicas = self.search.settings.replicas or max(2, int(min(wanted, affordable)))
        if affordable < min(wanted, trial.spread / _RUN_VARIANCE) / 2:
            text = (
                f"max_paths allows too few paths for this simulator, which needs about "
                f"{_RUNS_TO_JUDGE * wanted * offer.growth.work + 100:,.0f}"
            )
            findings += (Finding("the number of paths", "unfinished", text),)
        saved = Learned(offer.steering.surrogate.as_text(), offer.length, offer.growth.steps)
        survey = replace(self.school.survey, typical=self.school.typical)
        notes = (TIES,) * (trial.ties and not self.search.model.goal.asked.begins_at_home)
        return Choice(
            self._sampler(offer, replicas), why, notes, findings, learned=saved, survey=survey
        )

    def objections(self) -> tuple[Finding, ...]:
        """Splitting may miss a route too. A model that fits the calls tells of that."""
        if any(each.trusted for each in self._trials):
            return ()
        fitting = [each for each in self._trials if not each.findings[-1].objects]
        return tuple(f for each in fitting[-1:] for f in each.findings if f.objects)


def models(learning: Learning, guide_for: GuideFor) -> Iterator[Rehearsed]:
    """Paths explore until one has come as far as the event. After that, the pilots do."""
    school, search, heat, offer = learning.school, learning.search, 1.0, None

    def build() -> Rehearsed:
        surrogate = learned(school.box, school.lessons(), school.starts)
        return rehearsed(surrogate, search.model.goal, guide_for, search.workers)

    for _ in range(_ROUNDS):
        search.workers.control.watcher.stage("learning from the simulator's calls")
        if offer is None or not school.has_arrived:
            school.explore(heat)
            heat *= 1 if school.has_arrived else _HOTTER
        if (offer := search.attempt("a learned model", build)) is not None:
            yield offer
        if learning.closed or learning.is_settled():
            return
