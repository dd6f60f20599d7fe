"""From a problem and its settings to a plan: the model's form, the score, replicas and kill."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tailsplit._errors import InputError, located, quoted, suggestion
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr, variables_in
from tailsplit._native import program
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised, discretise
from tailsplit._problem.equations import TIME
from tailsplit._problem.models import SDE
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import DEFAULT_REL_ERROR, NAMED_SCORES, Settings
from tailsplit._runs.auto import SMALL_EFFORT, Chooser
from tailsplit._runs.pilots import Pilots, Trial
from tailsplit._runs.survey import Survey
from tailsplit._runs.workers import Workers
from tailsplit._score import named
from tailsplit._score.score import Score

_RUN_VARIANCE = 0.1  # of one run over p²: small enough that the mean of 100 is close to normal
_ROUND_COUNTS = (100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 5000, 7000, 10_000, 20_000)


@dataclass(frozen=True)
class Choice:
    score: Score
    replicas: int
    steps: int  # spent on pilots
    notes: tuple[str, ...] = ()


def score_name(settings: Settings) -> str:
    score = settings.score or "auto"
    return score if isinstance(score, str) else "function"


def realise(problem: Problem, settings: Settings) -> tuple[Discretised, Score | None]:
    """The model in the form that runs, and the score unless it is `auto`."""
    name = score_name(settings)
    own = None
    if settings.barrier is not None:
        own = _barrier(problem, settings.barrier)
    elif name not in NAMED_SCORES:
        own_names = problem._names if isinstance(problem.model, SDE) else {}
        if re.fullmatch(r"[a-zA-Z,]+", str(settings.score)) and name not in own_names:
            raise InputError(
                f"unknown score {quoted(name)}{suggestion(name, [*NAMED_SCORES, *own_names])}: "
                "it is one of auto, timed, plain and none, or a formula. auto picks among the "
                "computed scores; to compare several, repeat the option"
            )
        own = problem._formula("score", settings.score)
    model, own = discretise(problem, own)
    builders: dict[str, Callable[[], Score | None]] = {
        "auto": lambda: None,
        "none": lambda: named.none(model),
        "plain": lambda: named.plain(model),
        "timed": lambda: named.timed(model, own),
    }
    return model, builders.get(name, lambda: named.own(model, name, own))()


def _barrier(problem: Problem, given: Any) -> Any:
    """a(t) as a formula, or as a function of (t, state)."""
    goal, barrier = problem._parsed.goal, problem._formula("barrier", given)
    with located("barrier"):
        if goal.clock.end is None:
            raise InputError("it needs an end time")
        if not isinstance(barrier, Expr):
            last = float(barrier(goal.clock.end))
        elif variables_in([barrier]) - {TIME}:
            raise InputError("it is a formula in t and the parameters, without variables")
        else:
            last = float(evaluate([barrier], problem._parsed.values | {TIME: goal.clock.end})[0])
        if not math.isclose(last, goal.threshold, rel_tol=1e-9, abs_tol=1e-12):
            raise InputError(
                f"it must end at the threshold {goal.threshold:g}, but at T = {goal.clock.end:g} "
                f"it is {last:g}"
            )
    return barrier if isinstance(barrier, Expr) else lambda t, state: barrier(t)


def effort_of(settings: Settings) -> float:
    """About 1 / (the relative error asked for)², in powers of 4: similar jobs choose alike."""
    if settings.runs is None:
        effort = max(settings.rel_error or DEFAULT_REL_ERROR, 1e-9) ** -2
    else:
        effort = settings.runs * (settings.replicas or 200) / 20
    if settings.max_time is not None and settings.max_time < 5:  # too short for a fine grid
        effort = min(effort, 25)
    return float(400 * 4.0 ** round(math.log(effort / 400, 4)))


def choose(
    model: Discretised,
    score: Score | None,
    settings: Settings,
    effort: float,
    survey: Survey,
    workers: Workers,
) -> Choice:
    if score is not None and settings.replicas:
        return Choice(score, settings.replicas, 0)
    native = isinstance(model, Chain)
    pilots = Pilots(model, workers, runs=(32 if effort >= SMALL_EFFORT else 12) if native else 12)
    chooser = Chooser(pilots, survey, effort)
    trial = chooser.exact() if score is None else None
    notes = []
    if trial is None and not _pilots_pay(model, effort, survey):
        return unaided(model, score, settings, "The job is too small for pilot runs to pay")
    if trial is None and score is not None:
        trial = pilots.trial(score)
    elif trial is None:
        trial = chooser.choose()
        if chooser.failures and trial.score.name == "timed":
            reasons = "; ".join(f"{name}: {reason}" for name, reason in chooser.failures.items())
            notes.append(f"auto fell back to the score timed ({reasons}).")
    replicas = settings.replicas or _at_least(_replicas_for(trial, model), settings)
    return Choice(trial.score, replicas, pilots.steps, tuple(notes))


def unaided(model: Discretised, score: Score | None, settings: Settings, reason: str) -> Choice:
    notes = (f"{reason}, so auto took the score timed.",) if score is None else ()
    replicas = settings.replicas or _at_least(100, settings)
    return Choice(score or named.timed(model), replicas, 0, notes)


def _pilots_pay(model: Discretised, effort: float, survey: Survey) -> bool:
    """They cost about as much as a job at 10%, which matters unless the model is quick."""
    if not isinstance(model, Chain):
        return effort >= 2 * SMALL_EFFORT
    path = survey.steps / len(survey.lineages) * (10 + program.size(model.fast_update))
    return effort >= SMALL_EFFORT or path < 300_000


def _at_least(replicas: int, settings: Settings) -> int:
    return max(replicas, 2 * (settings.kill or 0))


def _replicas_for(trial: Trial, model: Discretised) -> int:
    native = isinstance(model, Chain)
    if not math.isfinite(trial.spread):
        return 10_000 if native and trial.score.name == "none" else 1000 if native else 200
    most = 2_000_000 // len(model.state) if isinstance(model, Chain) else 1000
    spread = max(trial.spread, -1.2 * trial.log_probability)
    if trial.score.name == "linearised":
        # What keeps it from the ideal is rare jumps, most of which short pilots do not meet.
        spread *= min(max(trial.ratio / 2.5, 1), 4)
    wanted = min(spread / _RUN_VARIANCE, most)
    return next((count for count in _ROUND_COUNTS if count >= wanted), _ROUND_COUNTS[-1])
