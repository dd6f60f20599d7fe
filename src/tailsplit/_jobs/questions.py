"""What a job asks: a probability, or a mean time. `question_for` tells them apart, once."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

from tailsplit._base.errors import TooLongError, UnsettledError
from tailsplit._choice.realise import realise
from tailsplit._choice.survey import survey
from tailsplit._choice.waiting.excursions import Excursions
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._plan.plan import Plan, Spent
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._samplers.sampler import Visit, visits_along
from tailsplit._statistics.means import Summary
from tailsplit._statistics.waiting import time_from_rate
from tailsplit._workers.threads import Workers

_CYCLE_ERROR, _INVERSE_ERROR = 0.05, 0.25  # of a rough count of excursions; of 1/rate as a time
_ENDLESS = (
    "some paths wait far longer than the rest, so there is a deep trap, or the mean is infinite"
)


def plain_model(
    problem: Problem, settings: Settings, step: float, scheme: str
) -> tuple[Model, Score | None]:
    """The problem's own model, and any score that was given."""
    continuous = problem._parsed.goal.continuous
    return realise(problem._stepped(step, scheme) if continuous else problem, settings)


class Question:
    """A probability, as the model that is run for it at any step and with any scheme."""

    def __init__(
        self, problem: Problem, settings: Settings, rel_error: float, workers: Workers
    ) -> None:
        self.problem, self.settings, self.workers = problem, settings, workers
        self._models: dict[tuple[float, str], tuple[Model, Score | None]] = {}
        self.plain = cache(partial(plain_model, problem, settings))

    def _pose(self, step: float, scheme: str) -> tuple[Model, Score | None]:
        return self.plain(step, scheme)

    def at(self, step: float, scheme: str) -> tuple[Model, Score | None]:
        if (step, scheme) not in self._models:
            self._models[step, scheme] = self._pose(step, scheme)
        return self._models[step, scheme]

    @property
    def first(self) -> tuple[float, str] | None:
        """The step and scheme at which it could first be posed."""
        return next(iter(self._models), None)

    def ordinary(self, step: float, scheme: str) -> Iterable[tuple[Model, Iterable[Visit], int]]:
        model = self.plain(step, scheme)[0]
        found = survey(model, self.workers)
        return [(model, visits_along(model, found.lineages), found.steps)]

    def rung(self, step: float, scheme: str) -> tuple[Model, Score | None]:
        """A user's score serves the search for a step only where tailsplit can compute none."""
        model, score = self.at(step, scheme)
        if model.formulas is None:
            return model.compiled(score)[0], score
        return model, None if model.goal.asked.needs_rare_paths else score

    def answer(self, step: float, scheme: str, runs: Summary) -> Summary:
        return runs

    def own_error(self, step: float, scheme: str) -> float:
        """Of the answer at this step, besides that of the runs."""
        return 0.0

    def recall(self, plan: Plan) -> None:
        """Put the question as it was put when the plan was made."""

    def completed(self, plan: Plan) -> Plan:
        """With what the answer needs besides runs."""
        return plan

    def as_for(
        self, model: Model, chain: tuple[float, str], found: tuple[float, float]
    ) -> tuple[float, float]:
        """A logarithm and its error, found on `chain`, in the terms of what `model` estimates."""
        return found


class WaitingQuestion(Question):
    def __init__(
        self, problem: Problem, settings: Settings, rel_error: float, workers: Workers
    ) -> None:
        super().__init__(problem, settings, rel_error, workers)
        self._excursions = Excursions(rel_error, workers)

    def _pose(self, step: float, scheme: str) -> tuple[Model, Score | None]:
        self.workers.control.watcher.stage("watching ordinary paths")
        model, score = self.plain(step, scheme)
        model = self._excursions.posed(model)
        return model, score if model.goal.asked.needs_rare_paths else model.scores.none()

    def ordinary(self, step: float, scheme: str) -> Iterable[tuple[Model, Iterable[Visit], int]]:
        model = self.plain(step, scheme)[0]
        return ((model, visits, 0) for visits in self._excursions.visits(model))

    def answer(self, step: float, scheme: str, runs: Summary) -> Summary:
        if not self.at(step, scheme)[0].goal.asked.begins_at_home:
            return runs
        return time_from_rate(self._excursions.cycles(self.plain(step, scheme)[0]), runs)

    def own_error(self, step: float, scheme: str) -> float:
        return self._excursions.cycles(self.plain(step, scheme)[0]).rel_error

    def recall(self, plan: Plan) -> None:
        """Home is found at the first step."""
        self.at(*((plan.search and plan.search.first) or plan.chain))

    def completed(self, plan: Plan) -> Plan:
        self.at(*plan.chain)
        cycles, finding = self._excursions.examined(self.plain(*plan.chain)[0])
        paths = self._excursions.paths
        spent, paths.steps = Spent("ordinary and hot paths", paths.steps), 0
        return replace(plan, cycles=cycles).finding(finding).spending(spent)

    def as_for(
        self, model: Model, chain: tuple[float, str], found: tuple[float, float]
    ) -> tuple[float, float]:
        """One of the two may be a rate, and the other a time."""
        sign = model.goal.asked.power * self.at(*chain)[0].goal.asked.power
        return sign * found[0], math.hypot(found[1], _CYCLE_ERROR if sign > 0 else _INVERSE_ERROR)


_QUESTIONS = {"probability": Question, "mean_time": WaitingQuestion}


def question_for(
    problem: Problem, settings: Settings, rel_error: float, workers: Workers
) -> Question:
    return _QUESTIONS[problem._parsed.goal.asked.answer](problem, settings, rel_error, workers)


@contextmanager
def endless_waits_refused(problem: Problem) -> Iterator[None]:
    """A path over the step limit is bad input where the user set that limit, and else a finding."""
    try:
        yield
    except TooLongError:
        if problem._parsed.goal.asked.whole_paths:
            raise
        raise UnsettledError(_ENDLESS) from None
