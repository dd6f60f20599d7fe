"""The check of a grid: a rough estimate on half its points, at the same step."""

import math
import time
from dataclasses import replace

from tailsplit._base.errors import InputError, ModelError, StoppedError, UnsettledError
from tailsplit._base.policy import SET_UP
from tailsplit._estimators.questions import question_for
from tailsplit._jobs.step_check import ROUGH_ERROR, Rationed
from tailsplit._models.model import Model
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._results.plan import Plan, Spent
from tailsplit._results.record import Record
from tailsplit._tuning import selection
from tailsplit._tuning.pilots import Pilots
from tailsplit._tuning.step.level import Level
from tailsplit._workers.threads import Workers

_ERROR, _DOUBLINGS = 0.1, 4  # that its runs aim at; and how often they may double for that


def grid_checked(record: Record, problem: Problem, model: Model, workers: Workers) -> Record:
    if any(part.plan.grid_checked for part in record.parts):
        return record
    plan, began = replace(record.plan, grid_checked=True), time.perf_counter()
    rationed, why = Rationed(workers, max(record.steps, model.budget.patience / 4)), ""
    try:
        if any(map(callable, (problem.event.condition, getattr(problem.event, "before", None)))):
            raise InputError("the event is a function, which would read other points there")
        coarser = replace(problem, model=problem.model._on_half_the_points())
        coarser = (
            coarser._awaited() if model.goal.cycle is not None else coarser._as_saved(model.goal)
        )
        plan = replace(plan, on_half_the_points=_estimate(coarser, plan, model, rationed))
    except (StoppedError, ModelError, InputError, UnsettledError) as error:
        workers.control.check()
        why = str(error).rstrip(".") or "it would take too long"
    notes = (f"The grid could not be checked on half its points: {why}.",) if why else ()
    spent = Spent("the grid check", rationed.spent, time.perf_counter() - began)
    return record.with_plan(replace(plan, notes=plan.notes + notes).spending(spent))


def _estimate(problem: Problem, plan: Plan, own: Model, workers: Workers) -> tuple[float, float]:
    """A logarithm and its error, in the terms of what the runs of `own` estimate."""
    question = question_for(problem, Settings(), ROUGH_ERROR, workers)
    question.recall(plan)
    model, score = question.at(*plan.chain)
    given = Settings(), SET_UP.rough_effort, None, workers, plan.method.coarsest
    choice = selection.choose(model, score, *given)
    level = Level(Pilots(model, workers, 0, "grid"), choice, plan.step)
    for _ in range(_DOUBLINGS):
        if (level.summary.rel_error or math.inf) > _ERROR:
            level.add(len(level.logs))
    if (summary := level.summary).rel_error is None:
        raise ModelError("no path reached the event there")
    return question.as_for(own, plan.chain, (summary.log_mean, summary.rel_error))
