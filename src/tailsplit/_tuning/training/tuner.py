"""The set-up of guided runs for a model that can only be called.

A surrogate is learned from its calls. Its committor guides a pilot, whose calls teach the next.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base import switches
from tailsplit._base.errors import (
    InputError,
    MachineError,
    StoppedError,
    StorageError,
    UnsuitableError,
)
from tailsplit._base.policy import GRADES, SET_UP, VERDICT
from tailsplit._committors.on_surrogate import quadrature
from tailsplit._engines.contract import HIT
from tailsplit._engines.failures import TIES
from tailsplit._models.surrogate.learning import learned
from tailsplit._results.findings import WITNESS, Finding, Witness
from tailsplit._results.plan import Learned, Tried
from tailsplit._results.statistics.means import summarise
from tailsplit._samplers.guided.by_calls import GuidedByCalls
from tailsplit._tuning.pilots import variance_per_path
from tailsplit._tuning.search import Choice, Offer, Search, Tuner
from tailsplit._tuning.training import markov
from tailsplit._tuning.training.fit import finding_on, is_close, unchecked
from tailsplit._tuning.training.on_surrogate import CommittorFor, Forecast, by_cells, tried_on
from tailsplit._tuning.training.training import Training

_ROUNDS, _HOTTER = 4, 1.5  # surrogates; and the growth of the heat while no path has arrived
_FEWEST_PILOT_RUNS = 4
_FEWEST_REPLICAS, _STEERING_REPLICAS, _CLONING_REPLICAS = 8, 48, 256  # in a pilot run
_AS_FORECAST = 3  # a variance of so many times the surrogate's own agrees with that
_RUN_VARIANCE, _REPLICAS = 0.22, (16, 8192)
_RUNS_TO_JUDGE = 24  # that what is left of max_paths must allow
_SPLITTING = 4  # its least cost in paths, over (ln p)²
_PATHS_FOR_SPLITTING = 50_000  # that its pilots and runs take at least
_SLOW_CALLS, _COMPILED_GAIN = 4e6, 30  # about a minute in Python; and how much faster Numba is
_PRICE, _PRICE_IN_PATHS = 100_000, 4000  # twice the calls of a Markov model and its pilot
_LONG_PATH = 500  # steps, with which learning takes ten seconds or more
_SEEN_BY_SPLITTING = math.exp(-VERDICT.unseen_weight)  # a chance in one path
_TIED = 0.2  # the share of paths in the event on which `before` holds too, that is worth a warning


def replicas_for(variance: float) -> int:
    return int(np.clip(variance / _RUN_VARIANCE, *_REPLICAS))


class Trial(NamedTuple):
    """A pilot on the simulator itself."""

    forecast: Forecast
    variance: float  # relative, per path, of runs that grow as planned
    length: float  # the calls of a run, over its replicas
    log_probability: float
    fit: Finding
    ties: bool
    close: bool

    @property
    def findings(self) -> tuple[Finding, ...]:
        return *self.forecast.findings, self.fit

    @property
    def trusted(self) -> bool:
        return math.isfinite(self.variance) and not any(each.objects for each in self.findings)

    @property
    def cost(self) -> float:
        return self.variance * self.length


class SurrogateTuner(Tuner):
    """Its costs are in calls."""

    name = "learned models"

    def __init__(
        self, search: Search, committor_for: CommittorFor, splitting: Callable[[], Tuner]
    ) -> None:
        self._search, self._committor_for, self._trials = search, committor_for, list[Trial]()
        self._meter = search.workers.control.meter
        self._failed, self._left = False, self._meter.left
        allowed = SET_UP.training_share * self._left
        self._training = Training(search.model.black_box, search.workers, allowed)
        search.spenders.append(self._training)
        if self._training.is_common and not search.forced:
            raise UnsuitableError("the event is hardly rare")
        rival = splitting().offer() if self._is_slow_to_learn() else None
        if rival is not None and rival.cost * search.effort < _COMPILED_GAIN * _SLOW_CALLS:
            raise UnsuitableError("Numba compiles it, and splitting is quicker than learning")
        ways, rough = [self._learn, self._learn_by_cells], self._is_rough()
        for learn in ways[::-1] if rough else ways:
            enough = any(each.trusted for each in self._trials)
            if enough and (rough or not self._could_save()):
                break
            why = "a limit cut them short"
            with search.workers.control.part_of_the_time(SET_UP.spare_share if enough else None):
                why = learn()
            if why:
                search.tried.append(Tried("further learned models", why))

    def _could_save(self) -> bool:
        """Whether a Markov model may repay its calls. With hidden noise, it could only copy too."""
        calls = min(each.cost for each in self._trials if each.trusted) * self._search.effort
        return (
            not self._training.hidden and calls > _PRICE + _PRICE_IN_PATHS * self._training.length
        )

    def _is_rough(self) -> bool:
        """Whether it has leaps, and is too large for a formula of its step to be integrated."""
        box = self._training.box
        return bool(self._training.leaps) and not quadrature.can_take(
            box.layout.size, len(box.slots)
        )

    def _learn_by_cells(self) -> str:
        search, guides = self._search, markov.guides(self._training)
        search.workers.control.watcher.stage("learning from the simulator's calls")
        for _ in range(0 if markov.NAME in switches.left_out() else _ROUNDS):
            if not (guide := search.attempt(markov.NAME, next, guides, None)):
                break
            if why := self._pilot(by_cells(guide), _CLONING_REPLICAS // 2):
                return why
            if any(each.trusted and each.variance < GRADES.bad for each in self._trials[:-1]):
                break  # it was only a challenger
            if any(x.trusted and x.close and x.variance < GRADES.bad for x in self._trials[-1:]):
                break
        return ""

    def _learn(self) -> str:
        """Paths explore until one has come as far as the event. After that, the pilots do.

        Returns why it gave up, if it did.
        """
        search, training, heat, forecast = self._search, self._training, 1.0, None
        rough = training.leaps and training.left == math.inf  # a Markov model will then do better
        for _ in range(_ROUNDS // 2 if rough else _ROUNDS):
            search.workers.control.watcher.stage("learning from the simulator's calls")
            if forecast is None or not training.has_arrived:
                if not search.attempt("a learned model", training.explore, heat):
                    break
                heat *= 1 if training.has_arrived else _HOTTER
            forecast = search.attempt("a learned model", self._forecast)
            if forecast is not None and (why := self._pilot(forecast)):
                return why
            if self._is_settled():
                break
        return ""

    def _forecast(self) -> Forecast:
        training, search = self._training, self._search
        surrogate = learned(training.box, training.training_set(), training.starts)
        found = tried_on(surrogate, search.model.goal, self._committor_for, search.workers)
        if training.is_partly_hidden:  # a quadrature takes all noise to be steered
            return found._replace(variance=max(found.variance, GRADES.fair))
        return found

    def _is_slow_to_learn(self) -> bool:
        """Where Numba can compile the simulator, so that splitting may be done sooner."""
        return self._training.length > _LONG_PATH and self._may_yield()

    def _may_yield(self) -> bool:
        return not (self._search.forced or self._training.leaps) and self._search.compiles

    def _yields_to_numba(self, cost: float) -> bool:
        """Calls are cheap once they are compiled, and only splitting can make them so."""
        return cost * self._search.effort > _SLOW_CALLS and self._may_yield()

    def _pilot(self, forecast: Forecast, fewest: int = _FEWEST_REPLICAS) -> str:
        """Returns why no pilot is worth making, if none is."""
        training, foreseen = self._training, forecast.variance
        if self._yields_to_numba(foreseen * forecast.length):
            return "Numba compiles the simulator, and guiding it would be slow"
        seen = min((each.variance for each in self._trials), default=0)
        most = _CLONING_REPLICAS if forecast.proposal.clones else _STEERING_REPLICAS
        replicas = int(np.clip(max(foreseen, min(seen, 4 * foreseen)), fewest, most))
        paths = training.left / training.length
        runs = int(np.clip(paths / replicas, _FEWEST_PILOT_RUNS, SET_UP.few_runs))
        if (replicas := int(min(replicas, paths / runs))) < 2:
            return "max_paths leaves no calls for another pilot"
        sampler = self._sampler(forecast, replicas)
        try:
            found = training.pilot(sampler, forecast.proposal, runs)
        except (StoppedError, MachineError, StorageError):
            raise
        except Exception as error:  # one wild proposal may have left the model's domain; not two
            if self._failed:
                raise
            self._failed = True
            self._search.tried.append(Tried(f"{sampler.name} runs", f"a path failed: {error}"))
            return ""
        summary, trail = summarise(found.log_estimate), training.trails[-1]
        fit = finding_on(forecast, summary, training)
        # So few runs tell it only to a factor of two. Where they agree, the surrogate knows better.
        variance = max(variance_per_path(found.log_estimate, replicas), foreseen)
        if variance < _AS_FORECAST * foreseen:
            variance = math.sqrt(variance * foreseen)
        ties = bool(trail.stopped[trail.status == HIT].sum() > _TIED * (trail.status == HIT).sum())
        length, close = max(float(found.steps.mean()) / replicas, 1), is_close(forecast, summary)
        self._trials.append(Trial(forecast, variance, length, summary.log_mean, fit, ties, close))
        self._tell(f"{sampler.name} runs", self._trials[-1], summary.rel_error, runs)
        return ""

    def _tell(self, name: str, trial: Trial, rel_error: float | None, runs: int) -> None:
        proposal = trial.forecast.proposal
        note = f"{proposal.description}, {proposal.name} guide"
        note = "; ".join([note, *(each.text for each in trial.findings if each.objects)])
        self._search.tried.append(Tried(name, note, trial.log_probability, rel_error, trial.cost))
        if rel_error is not None and runs >= SET_UP.few_runs:
            self._search.estimates.append(Witness(name, trial.log_probability, rel_error))

    def _sampler(self, forecast: Forecast, replicas: int) -> GuidedByCalls:
        model = self._search.model.uncompiled()
        return GuidedByCalls(model, forecast.proposal, replicas, forecast.length, forecast.growth)

    def _is_settled(self) -> bool:
        """Whether a further surrogate is not worth its calls."""
        if not self._trials or not (last := self._trials[-1]).trusted:
            return False
        earlier = [each for each in self._trials[:-1] if each.trusted]
        if not any(each.close for each in (*earlier, last)):
            return len(earlier) > 1
        enough = max(_AS_FORECAST * last.forecast.variance, GRADES.good)
        return bool(earlier) or last.variance < enough

    def offer(self) -> Offer | None:
        forced = self._search.forced
        best = min(self._trials, key=lambda t: (not t.trusted, not t.close, t.cost), default=None)
        if best is None:
            if forced:
                reasons = "; ".join(each.note for each in self._search.tried)
                raise InputError(f"no model could be learned ({reasons}): use splitting")
            return None
        if forced or self._left / self._training.length < _PATHS_FOR_SPLITTING:
            why = "it was asked for" if forced else "max_paths allows no splitting"
            return Offer(best.cost, self._choice(best, why), True)
        if not best.trusted:
            return None
        if self._yields_to_numba(best.cost):
            return Offer(_COMPILED_GAIN * best.cost, self._choice(best, "it costs least"))
        cheap = best.variance * best.forecast.growth.work < _SPLITTING * best.log_probability**2
        return Offer(best.cost, self._choice(best, "it takes the fewest calls"), cheap)

    def _choice(self, trial: Trial, why: str) -> Choice:
        search, training = self._search, self._training
        forecast, findings = (
            trial.forecast._replace(length=trial.length),
            (*trial.findings, training.draws),
        )
        wanted, work = replicas_for(trial.variance), _RUNS_TO_JUDGE * forecast.growth.work
        affordable = self._meter.left / (work * training.length)
        replicas = search.settings.replicas or max(2, int(min(wanted, affordable)))
        if affordable < min(wanted, trial.variance / _RUN_VARIANCE) / 2:
            text = (
                f"max_paths allows too few paths for this simulator, which needs about "
                f"{wanted * work + 100:,.0f}"
            )
            findings += (Finding("the number of paths", "unfinished", text),)
        text = forecast.proposal.surrogate.as_text()
        saved = Learned(text, forecast.length, forecast.growth.steps)
        survey = replace(training.survey, typical=training.typical)
        notes: tuple[str, ...] = (
            (TIES,) if trial.ties and not search.model.goal.asked.begins_at_home else ()
        )
        if training.is_partly_hidden:
            notes += (f"{training.draws.text.capitalize()}.",)
        sampler = self._sampler(forecast, replicas)
        return Choice(sampler, why, notes, findings, learned=saved, survey=survey)

    def objections(self) -> tuple[Finding, ...]:
        return self._training.draws, *self._on_splitting()

    def _on_splitting(self) -> tuple[Finding, ...]:
        """It may miss a route too. Leaps tell of that, and so does a surrogate that fits."""
        if any(each.trusted for each in self._trials):
            return ()
        length, estimates = self._training.length, self._search.estimates
        rare = [x for x in self._training.leaps if x.in_a_path(length) < _SEEN_BY_SPLITTING]
        if chance := unchecked(rare, length, max((x.lowest for x in estimates), default=-math.inf)):
            text = (
                f"a far draw from rng.{rare[0].law} changes the state in a way that splitting "
                f"would hardly see. With a chance of up to {chance:.1e} a path, it may matter"
            )
            return (Finding(WITNESS, "failed", text),)
        fitting = [each for each in self._trials if not each.fit.objects]
        return tuple(f for each in fitting[-1:] for f in each.findings if f.objects)
