"""The set-up of a job: from a problem to a plan, and from a saved plan to its sampler."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tailsplit._base.errors import InputError, UnsettledError, UnsuitableError
from tailsplit._base.policy import SET_UP
from tailsplit._dynamics.stationary.mixing import NO_NOISE
from tailsplit._engines.python.black_box import GLIMPSE, BlackBox
from tailsplit._engines.score import Score
from tailsplit._estimators.questions import question_for
from tailsplit._models.building import score_name
from tailsplit._models.discretise import as_process
from tailsplit._models.model import Can, Model
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._results.findings import OF_A_SAMPLER, ROUTES, Finding, Witness
from tailsplit._results.plan import Method, Plan, Request, Spent, StepSearch, StepTried
from tailsplit._samplers.kinds import KINDS
from tailsplit._samplers.sampler import Sampler
from tailsplit._tuning import selection
from tailsplit._tuning.effort import compiled_for, effort_of, learns
from tailsplit._tuning.search import Choice
from tailsplit._tuning.splitting import unaided
from tailsplit._tuning.step.posed import Settled
from tailsplit._tuning.step.refinement import StepRefinement
from tailsplit._tuning.survey import Survey, survey
from tailsplit._tuning.training.training import glimpse
from tailsplit._tuning.witnesses.chaos import lacks_noise
from tailsplit._workers.threads import Workers

_CHOOSING = "choosing a sampler"
_CUT_SHORT = Finding(ROUTES, "unfinished", "the time limit cut the search for routes short")


class Prepared(NamedTuple):
    plan: Plan
    sampler: Sampler
    survey: Survey
    runs: int | None = None  # to make instead, where the default error would take too long


def blank_plan(problem: Problem, settings: Settings) -> Plan:
    """All that is known before any set-up."""
    goal, name = problem._parsed.goal, score_name(settings)
    barrier = settings.barrier if not callable(settings.barrier) else "function"
    sampler = settings.sampler if settings.sampler in KINDS else None
    request = Request(name, barrier, sampler, settings.replicas, settings.kill)
    method = Method(effort_of(settings), score=name)
    method = replace(method, replicas=settings.replicas or 0, kill=settings.kill or 0)
    method = replace(method, sampler=sampler or method.sampler)
    bias = None if goal.continuous else 0.0
    return Plan(request, method, goal.clock.step, goal.scheme, bias=bias)


def may_learn(plan: Plan, model: Model, score: Score | None, settings: Settings) -> bool:
    """If so, nothing is compiled or surveyed until splitting turns out to be needed."""
    return plan.method.learned is not None if plan.ready else learns(model, score, settings)


def _witnesses(choice: Choice, model: Model) -> tuple[Witness, ...]:
    """In terms of what the runs estimate."""
    return tuple(
        each._replace(log_probability=value)
        for each in choice.witnesses
        if (value := model.goal.asked.log_value_of(each.log_probability)) is not None
    )


def _for_another_sampler(plan: Plan) -> Plan:
    kept = tuple(each for each in plan.findings if each.check not in OF_A_SAMPLER)
    return replace(plan, findings=kept, spent=())


def _checked_again(plan: Plan, choice: Choice) -> Plan:
    """`choice` has the plan's own sampler, so what its checks find holds for the saved runs too."""
    made = {each.check: each for each in choice.findings if each.outcome in ("passed", "failed")}
    findings = tuple(
        made.get(old.check, old) if old.outcome == "missing" else old for old in plan.findings
    )
    known = {each.check for each in findings if each.objects}
    fresh = [each for each in made.values() if each.objects and each.check not in known]
    witnesses = dict.fromkeys(plan.witnesses + _witnesses(choice, choice.sampler.model))
    return replace(plan, findings=findings, witnesses=tuple(witnesses)).finding(*fresh)


class Planner:
    """`plan` is always what is known so far, so that a set-up that is stopped can tell of it."""

    _most_levels = math.inf

    def __init__(self, problem: Problem, settings: Settings, workers: Workers, plan: Plan) -> None:
        self.settings, self.workers, self.plan = settings, workers, plan
        self._effort, self._continuous = plan.method.effort, problem._parsed.goal.continuous
        self.question = question_for(problem, settings, self._effort**-0.5, workers)

    def hire(self, workers: Workers) -> None:
        """For further work, once the first workers have been closed."""
        self.workers = workers
        self.question.hire(workers)

    def release(self) -> None:
        """Its job will make no more runs."""

    def prepare(self) -> Prepared:
        self.plan = self.question.begun(self.plan)
        return self._at_the_step(self._settle_the_step() if self._continuous else None)

    def halved(self, failure: Exception) -> Prepared:
        """The plan for half its step, since a path has failed at that. Its bias is no larger."""
        plan = self.plan
        assert plan.search is not None
        self.question.recall(plan)
        failed = StepTried(plan.step, note=f"a path failed: {failure}", scheme=plan.scheme)
        search = replace(plan.search, tried=(*plan.search.tried, failed))
        self.plan = replace(_for_another_sampler(plan), step=plan.step / 2, search=search)
        return self._at_the_step(None)

    def model(self) -> Model:
        """Of a plan that is ready."""
        self.question.recall(self.plan)
        return self._running()[0]

    def _glimpse(self) -> tuple[list[float], int]:
        return glimpse(BlackBox.of(as_process(self.question.problem)[0]), self.workers)

    def fingerprint(self, model: Model, saved: Sequence[float]) -> list[float]:
        """Of the same kind as a saved one."""
        if not saved or saved[0] != GLIMPSE:
            return survey(model, self.workers).fingerprint if saved else []
        if Can.CALL in model.can:
            return glimpse(model.black_box, self.workers)[0]
        return self._glimpse()[0] + survey(model, self.workers).fingerprint

    def sampler(self) -> Sampler:
        """For more runs of a plan that is ready. It must be had, however long that takes.

        A plan holds no committor, so that is searched for again. If another wins, even under
        the same name, `plan` becomes that of the new sampler.
        """
        began, saved, (model, score) = time.perf_counter(), self.plan, self._running()
        method, step, choice = saved.method, saved.method.guide_step, None
        coarse = self.question.at(step, saved.scheme)[0] if step else model
        with suppress(InputError, UnsuitableError):
            choice = selection.rebuilt(method, model, coarse, score, self.workers)
        alike = choice is not None and choice.sampler.name == method.score
        if choice is not None and alike and choice.sampler.digest == method.digest:
            self.plan = _checked_again(saved, choice)
            return choice.sampler
        sound = choice is not None and alike and not any(each.objects for each in choice.findings)
        if choice is None or (choice.learned is None and not sound):
            given = model, score, self.settings, method.effort, None
            choice, step = selection.choose(*given, self.workers, method.coarsest), None
        self.plan = _for_another_sampler(saved)
        self._adopt(choice, step, Spent(_CHOOSING, choice.steps, time.perf_counter() - began))
        if (now := self.plan.method).title != method.title:
            note = (
                f"The saved runs were made by {method.title}, which this release does not choose "
                f"here. The new ones are made by {now.title}; every run weighs the same."
            )
            self.plan = replace(self.plan, notes=(*self.plan.notes, note))
        return choice.sampler

    def _running(self) -> tuple[Model, Score | None]:
        model, score = self.question.at(*self.plan.chain)
        if may_learn(self.plan, model, score, self.settings):
            return model, score
        return compiled_for(model, score, self._effort), score

    def _settle_the_step(self) -> Settled:
        control, question, began = self.workers.control, self.question, time.perf_counter()
        aim = self.settings.rel_error or self.plan.method.effort**-0.5
        model = question.plain(*self.plan.chain)[0]
        refinement = StepRefinement(question, model, aim, self._effort, self.workers, "step")
        finished = False
        with control.part_of_the_time(SET_UP.step_share):
            refinement.refine(self._most_levels)
            finished = True
        settled = refinement.settled(stopped=not finished)
        plan = replace(
            self.plan,
            step=settled.step,
            scheme=settled.scheme,
            observable_bias=settled.observable_bias,
            bias=settled.bias if math.isfinite(settled.bias) else None,
            search=StepSearch(question.first, aim, finished, settled.tried, settled.coarsest),
        )
        choosing, seconds = (
            refinement.choosing,
            time.perf_counter() - began - question.posing.seconds,
        )
        rest = refinement.steps - choosing.steps, seconds - choosing.seconds
        self.plan = plan.finding(*settled.findings).spending(
            Spent(_CHOOSING if model.goal.exact else "the search for a step", *rest),
            Spent(_CHOOSING, choosing.steps, choosing.seconds),
        )
        control.check()
        if settled.vanishing:
            raise UnsettledError(settled.findings[-1].text, settled.findings[-1].check)
        return settled

    def _at_the_step(self, settled: Settled | None) -> Prepared:
        self.plan = self.question.completed(self.plan)
        began, (model, score) = time.perf_counter(), self._running()
        found, choice, built_at = None, None, None
        if settled or not may_learn(self.plan, model, score, self.settings):
            found = survey(model, self.workers)
        if settled and settled.choice and selection.admits(self.settings, settled.choice.sampler):
            carried = replace(settled.choice, steps=0)  # the search for a step has counted them
            choice, built_at = carried.refined(model, self.settings.replicas), settled.built_at
        if settled and not settled.tried:  # the same search has just been cut short
            choice = self._hurried(model, score)
        choice = choice or self._choose(model, score, found)
        steps = choice.steps + (found.steps if found else 0)
        found = (found if settled else choice.survey) or found or survey(model, self.workers)
        if model.goal.traced:
            own, calls = self._glimpse()
            found, steps = replace(found, fingerprint=own + found.fingerprint), steps + calls
        self._adopt(choice, built_at, Spent(_CHOOSING, steps, time.perf_counter() - began))
        if score is None and not self.settings.max_paths:
            self._advise_noise(model.uncompiled())
        return Prepared(self.plan, choice.sampler, found, choice.runs)

    def _advise_noise(self, model: Model) -> None:
        lacks, calls = lacks_noise(model, self.workers.calls)
        notes = (f"T{NO_NOISE[1:]}.",) if lacks else ()
        self.plan = replace(self.plan, notes=self.plan.notes + notes)
        self.plan = self.plan.spending(Spent(_CHOOSING, calls, 0.0))

    def _adopt(self, choice: Choice, built_at: float | None, spent: Spent) -> None:
        sampler = choice.sampler
        sizes = sampler.replicas, sampler.kill
        method = Method(
            self._effort, sampler.kind.name, sampler.name, *sizes, built_at, choice.coarsest
        )
        method = replace(method, learned=choice.learned, digest=sampler.digest)
        plan = replace(self.plan, method=method, ready=True)
        plan = replace(plan, witnesses=_witnesses(choice, sampler.model), tried=choice.tried)
        plan = replace(plan, why=choice.why, notes=choice.notes)
        self.plan = plan.finding(*choice.findings).spending(spent)

    def _choose(self, model: Model, score: Score | None, found: Survey | None) -> Choice:
        control = self.workers.control
        coarsest = self.plan.search.coarsest if self.plan.search else None
        control.watcher.stage("choosing a score" if score is None else "preparing")
        # Where calls are counted or saved, what is learned from them is worth more than a guess.
        # With no time, the guess would be no more than plain Monte Carlo.
        counted = self.settings.max_paths or self.workers.calls.saves
        dear = found is None and (counted or model.goal.timeless)
        with control.part_of_the_time(None if dear else SET_UP.search_share):
            return selection.choose(
                model, score, self.settings, self._effort, found, self.workers, coarsest
            )
        control.check()
        return self._hurried(model, score)

    def _hurried(self, model: Model, score: Score | None) -> Choice:
        choice = unaided(model, score, self.settings, "Set-up ran out of time")
        return choice if score is not None else replace(choice, findings=(_CUT_SHORT,))


class RoughPlanner(Planner):
    """For an estimate that only shows the way: the first step that follows the model will do."""

    _most_levels = 1


class HastyPlanner(RoughPlanner):
    """It also spares the witness by cooling, without which some events are not found."""

    def __init__(self, problem: Problem, settings: Settings, workers: Workers, plan: Plan) -> None:
        super().__init__(problem, settings, workers, plan)
        self._effort = SET_UP.rough_effort
