"""The set-up of splitting: its score, and the size of its runs.

The score `timed` is tried first. The best committors then challenge it, as scores; and where
no guide is trusted, so does one that is fitted to the witnesses' paths.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tailsplit._base.policy import SET_UP, VERDICT
from tailsplit._committors.composition import composer
from tailsplit._committors.instantons.descent import is_gaussian
from tailsplit._dynamics.chain import Chain
from tailsplit._engines.committor import Quality
from tailsplit._engines.score import Score
from tailsplit._formula.arrays import width
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.expr import variables_in
from tailsplit._models.model import Can, Model
from tailsplit._problem.settings import Settings
from tailsplit._results.plan import Tried
from tailsplit._tuning.committors.contest import Contest
from tailsplit._tuning.fallback.scores import fitted_scores
from tailsplit._tuning.pilots import Trial
from tailsplit._tuning.search import Choice, Offer, Tuner
from tailsplit._tuning.sizes import FEWEST_REPLICAS, replicas_for, splitting
from tailsplit._tuning.witnesses.splitting import scores_by_parts

# A ratio is a score's variance over the ideal, which pilots tell to about 25%.
_IDEAL_RATIO = 1.2  # pilots cannot tell this from 1
_GOOD_RATIO = 2  # below this, no further committor is tried
_RATIO_FOR_A_FIT = 3  # a fitted score gets no nearer than about 2, so it is tried only above this
# A challenger wins below so many times the cost of the best so far.
_FAVOURED = 1.5  # the best committor, since pilots flatter `timed`
_DOUBTED = 0.6  # any other
_CHALLENGERS = 2
_QUICK_PATH = 300_000  # instructions in a path, below which pilots take about a second


class _Challenger(NamedTuple):
    score: Score
    margin: float
    quality: Quality = Quality.GLOBAL


class SplittingTuner(Tuner):
    name = "splitting"

    def __init__(self, contest: Contest) -> None:
        self._contest, self._search = contest, (search := contest.search)
        model, score, settings = search.compile(), search.score, search.settings
        small = search.effort < SET_UP.small_effort
        self._pilots = search.pilots(SET_UP.few_runs if small else model.budget.pilot_runs, "pilot")
        self._quality, self._notes = Quality.GLOBAL, list[str]()
        self._untried: Choice | None = None  # a choice that needs no pilots
        self._timed: Trial | None = None
        if score is None and (score := self._gaussian()) is not None:
            self._quality = Quality.EXACT
        if score is not None and settings.replicas:
            sampler = splitting(model, score, settings, settings.replicas)
            why = "its replicas were given, and its score is known"
            self._untried = Choice(sampler, why, quality=self._quality)
        elif self._quality is not Quality.EXACT and not self._pilots_pay():
            reason = "The job is too small for pilot runs to pay"
            self._untried = unaided(model, score, settings, reason)
        elif score is not None:
            self._best = self._noted(self._pilots.trial(score))
            self._witness_the_parts()
        else:
            self._best = self._timed = self._noted(contest.witnesses.split(self._pilots)[0])
            self._challenge()

    def _gaussian(self) -> Score | None:
        search = self._search
        if Can.DIFFERENTIATE not in search.model.can or search.chain.stops:
            return None
        if not is_gaussian(search.chain):
            return None
        found = search.attempt("gaussian", composer.gaussian, search.chain)
        return search.model.scores.ranking(found) if found and found.ranks else None

    def _pilots_pay(self) -> bool:
        """Without them, a whole part of an event could go unseen."""
        model, survey = self._search.model, self._search.survey
        if self._search.effort >= model.budget.least_effort or scores_by_parts(model, survey):
            return True
        return survey.length * model.instructions < _QUICK_PATH

    def _witness_the_parts(self) -> None:
        """A user's score may overlook one of them."""
        if self._search.score is not None and self._search.settings.runs is None:
            for part in scores_by_parts(self._search.model, self._search.survey):
                self._pilots.trial(part)

    def _noted(self, trial: Trial) -> Trial:
        note = "" if trial.even else "most of its pilots did not reach the event"
        numbers = trial.log_probability, trial.log_error, trial.cost
        self._search.tried.append(Tried(f"{trial.score.name} score", note, *numbers))
        return trial

    def _challenge(self) -> None:
        search, timed = self._search, self._best
        if why := self._why_timed_will_do():
            search.tried.append(Tried("further scores", why))
            return
        offers = itertools.chain(self._committors(), self._fits())
        before, challenged = len(search.tried), False
        while (offer := search.attempt("a computed score", next, offers, None)) is not None:
            trial = self._noted(self._pilots.trial(offer.score, persist=not self._best.even))
            self._last, challenged = trial, True
            if _beats(trial, self._best, offer.margin):
                self._best, self._quality = trial, offer.quality
            if self._best is not timed and self._best.ratio < _GOOD_RATIO:
                break
        if not challenged and (Can.FORMULAS in search.model.can or search.tried[before:]):
            self._notes.append(f"auto fell back to the score timed ({search.failures}).")

    def _why_timed_will_do(self) -> str:
        model, timed = self._search.model, self._best
        if timed.ratio < _IDEAL_RATIO and self._search.effort < model.budget.hasty_effort:
            return "the score timed is nearly ideal"
        if -timed.log_probability < SET_UP.hardly_rare:
            return "the event is hardly rare"
        if Can.FORMULAS in model.can and _is_ordered_by_phi(model.formulas):
            return "the event's quantity orders states as the committor does"
        return ""

    def _committors(self) -> Iterator[_Challenger]:
        """The best of each of the best kinds. One that misses a route would mislead here too."""
        contest, kinds = self._contest, set[str]()
        if Can.FORMULAS in self._search.model.can:
            contest.run()
        for trial in contest.ranked:
            committor = trial.committor
            fresh = committor.name not in kinds and len(kinds) < _CHALLENGERS
            if fresh and committor.ranks and not committor.clones and contest.trusts(trial):
                margin = _DOUBTED if kinds else _FAVOURED
                kinds.add(committor.name)
                score = self._search.model.scores.ranking(committor)
                yield _Challenger(score, margin, committor.quality)

    def _fits(self) -> Iterator[_Challenger]:
        lacks = Can.FORMULAS not in self._search.model.can or self._contest.lacks_a_guide
        if self._best.ratio > _RATIO_FOR_A_FIT and lacks:
            scores = fitted_scores(self._contest, self._best)
            with suppress(StopIteration):
                score = next(scores)
                while True:
                    yield _Challenger(score, _DOUBTED if self._best is self._timed else 1)
                    score = scores.send(self._last)

    def offer(self) -> Offer:
        search = self._search
        if self._untried is not None:
            return Offer(math.inf, self._untried)
        best = self._best
        replicas = replicas_for(best, search.model, local=self._quality is Quality.LOCAL)
        sampler = splitting(search.model, best.score, search.settings, replicas)
        why = "it was asked for" if search.score else "it is the best score, and nothing costs less"
        choice = Choice(sampler, why, tuple(self._notes), quality=self._quality)
        choice = replace(choice, unaided=best is self._timed)
        disputed = search.disputes(best.log_probability, best.log_error)
        return Offer(math.inf if disputed else best.cost, choice)


def unaided(model: Model, score: Score | None, settings: Settings, reason: str) -> Choice:
    """Splitting with no pilots."""
    notes = (f"{reason}, so auto took the score timed.",) if score is None else ()
    sampler = splitting(model, score or model.scores.timed(), settings, FEWEST_REPLICAS)
    return Choice(sampler, reason[0].lower() + reason[1:], notes, unaided=score is None)


def _beats(challenger: Trial, holder: Trial, margin: float) -> bool:
    """A score that overlooks a route looks precise and is too low, so a clearly higher one wins."""
    if not challenger.even:
        return False
    lead = challenger.log_probability - holder.log_probability
    if abs(lead) > VERDICT.disagreement * math.hypot(holder.log_error, challenger.log_error):
        return lead > 0
    return challenger.cost < margin * holder.cost


def _is_ordered_by_phi(chain: Chain) -> bool:
    """With one variable, no clock and a linear Φ, the committor only rises with Φ."""
    used = variables_in([chain.phi, *(chain.update[i] for i in chain.relevant)])
    single = width(used - set(chain.normals)) == 1
    return chain.goal.clock.end is None and single and is_affine([chain.phi], chain.state)
