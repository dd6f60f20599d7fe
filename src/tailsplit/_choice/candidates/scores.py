"""The family of scores for splitting, and the size of its runs."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import BUDGETS, SMALL_EFFORT, SMALL_PILOT_RUNS
from tailsplit._choice.candidates.plain import is_best_in_chaos
from tailsplit._choice.candidates.sizes import FEWEST_REPLICAS, replicas_for, splitting
from tailsplit._choice.pilots import Trial
from tailsplit._choice.search import Bid, Choice, Family, Search
from tailsplit._committor.parts import with_deadline
from tailsplit._committor.routes import Route, find_routes
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._model.chain import Chain
from tailsplit._plan.plan import Tried
from tailsplit._problem.settings import Settings

_DISAGREEMENT = 4  # standard errors

Opening = Callable[[], Trial]  # makes the trial that others have to beat


class Challenger(NamedTuple):
    score: Score
    margin: Callable[[Trial], float]  # it wins below this times the cost of the best so far
    persist: bool = False  # whether to try more replicas if most of its runs come to nothing


class Scores(Family[Challenger | Opening]):
    """The first offer opens, and later ones challenge the best so far."""

    name = "scores"
    first: Trial
    best: Trial
    latest: Trial

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        if is_best_in_chaos(search):
            raise UnsuitableError("they plan ahead too, and would take minutes to fail in chaos")
        search.compile()
        runs = BUDGETS[search.model.speed].pilot_runs
        small = search.effort < SMALL_EFFORT
        self.pilots = search.pilots(SMALL_PILOT_RUNS if small else runs, "pilot")
        self.untried: Choice | None = None  # a choice that needs no pilots

    @cached_property
    def chain(self) -> Chain:
        """With any deadline as its end."""
        formulas = self.search.model.formulas
        assert formulas is not None
        return self.search.attempt("a deadline", with_deadline, formulas) or formulas

    @cached_property
    def routes(self) -> list[Route]:
        if self.chain.goal.clock.end is None:
            return []
        search = self.search
        return search.attempt("linearised score", find_routes, self.chain, search.check) or []

    def enter(self, offer: Challenger | Opening) -> None:
        if not isinstance(offer, Challenger):
            self.first = self.best = self.latest = offer()
        else:
            self.latest = self.pilots.trial(offer.score, offer.persist)
            self.best = _better(self.best, self.latest, offer.margin(self.latest))
        trial = self.latest
        note = "" if math.isfinite(trial.spread) else "most of its pilots did not reach the event"
        numbers = trial.log_probability, trial.log_error, trial.cost
        self.search.tried.append(Tried(f"{trial.score.name} score", note, *numbers))

    def bid(self) -> Bid:
        search = self.search
        if self.untried is not None:
            return Bid(math.inf, self.untried)
        best, notes = self.best, list[str]()
        fell_back = search.score is None and best.score.name == "timed"
        if fell_back and (failures := search.failures("score")):
            notes.append(f"auto fell back to the score timed ({failures}).")
        sampler = splitting(
            search.model, best.score, search.settings, replicas_for(best, search.model)
        )
        disputed = any(w.is_above(best.log_probability, best.log_error) for w in search.witnesses)
        why = "it was asked for" if search.score else "it is the best score, and nothing costs less"
        cost = math.inf if disputed else best.cost or math.inf
        return Bid(cost, Choice(sampler, why, tuple(notes)))


def unaided(model: Model, score: Score | None, settings: Settings, reason: str) -> Choice:
    """Splitting with no pilots."""
    notes = (f"{reason}, so auto took the score timed.",) if score is None else ()
    sampler = splitting(model, score or model.scores.timed(), settings, FEWEST_REPLICAS)
    return Choice(sampler, reason[0].lower() + reason[1:], notes)


def _better(holder: Trial, challenger: Trial, margin: float) -> Trial:
    """The challenger wins below `margin` × the holder's cost, unless one of them misses paths.

    A score that overlooks a route gives estimates that look precise and are too low.
    """
    if not math.isfinite(challenger.spread):
        return holder
    doubt = _DISAGREEMENT * math.hypot(holder.log_error, challenger.log_error)
    if challenger.log_probability < holder.log_probability - doubt:
        return holder
    if challenger.log_probability > holder.log_probability + doubt:
        return challenger
    return challenger if challenger.cost < margin * holder.cost else holder
