"""One estimate. The engine is imported only when there is work for it."""

from __future__ import annotations

import os
import signal
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from tailsplit._api.mean_times import MeanTime
from tailsplit._api.result import Result
from tailsplit._base.errors import InputError, quoted
from tailsplit._base.users import Given
from tailsplit._jobs.work import Work
from tailsplit._native.garbage import seldom_collected
from tailsplit._problem.events import Quantity
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import Number

if TYPE_CHECKING:
    from distributed import Client

    from tailsplit._jobs.session import Session

T = TypeVar("T")
_ANSWERS: dict[str, type[Result | MeanTime]] = {"probability": Result, "mean_time": MeanTime}
_SESSION_OPTIONS = ("workers", "client", "scheduler", "out", "resume", "watcher")


def estimate(
    problem: Problem,
    *,
    sampler: str | None = None,
    score: Quantity | None = None,
    barrier: Quantity | None = None,
    replicas: int | None = None,
    kill: int | None = None,
    runs: int | None = None,
    rel_error: float | None = None,
    max_time: float | None = None,
    max_paths: int | None = None,
    seed: int | str | None = None,
    step_check: bool | None = None,
    set: Mapping[str, Number] | None = None,
    observe: Mapping[str, Quantity] | None = None,
    replay: bool | None = None,
    workers: int | None = None,
    client: Client = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Estimate the probability of a problem's event. Options beat the problem's `method`.

    sampler: "auto" (the default), "splitting" or "guided". Giving replicas, kill, a barrier or a
        score other than "auto" selects splitting.
    score: "auto" (the default), "timed", "plain", "none", a formula, or a function of (t, state).
    barrier: with "timed", the moving threshold a(t).
    replicas, kill: the replicas in one run, and the least number killed per iteration.
    runs, rel_error: stop at so many runs, or at this standard error / estimate (default 0.05).
    max_time: stop after so many seconds, and report what is known.
    max_paths: stop before the steps exceed so many whole paths' worth, set-up included.
    seed: drawn and reported if not given. The same seed gives the same bits on any workers.
    step_check: False skips the rough estimate for the SDE itself that a problem with a step gets.
    set: other values for parameters, "T" or "dt".
    observe: further quantities to average over the event, by name.
    replay: overrides a Simulator's own setting.
    workers, client, scheduler: local cores, or a Dask client, or a Dask scheduler's address.
    out, resume: save to this file as the job goes; go on from it if it exists.

    Ctrl-C returns the runs that have finished, with `interrupted` set.
    """
    return unless_terminated(*run_one(**locals()))


def mean_time(problem: Problem, **options: Given) -> MeanTime:
    """The mean time until a `Reach` event first holds. It takes the options of `estimate`.

    The problem's end time, if it has one, is ignored.
    """
    return unless_terminated(*run_mean_time(problem, **options))


def run_mean_time(problem: Problem, **options: Given) -> tuple[MeanTime, int]:
    problem, settings, session = read_options(problem, options)
    awaited = problem._awaited()
    return session.run([lambda: (awaited, settings)], lambda works: MeanTime(*works))


def answer_of(work: Work) -> Result | MeanTime:
    return _ANSWERS[work.record.goal.asked.answer](work)


def run_one(problem: Problem, **options: Given) -> tuple[Result, int]:
    """The result, and the signal that cut it short, if any."""
    problem, settings, session = read_options(problem, options)
    return session.run([lambda: (problem, settings)], lambda works: Result(*works))


def unless_terminated(outcome: T, number: int) -> T:
    """After SIGTERM the work is saved, and the program ends as it was told to."""
    if number == signal.SIGTERM:
        raise SystemExit(128 + number)
    return outcome


def read_options(
    problem: Problem, options: Mapping[str, Given]
) -> tuple[Problem, Settings, Session]:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {quoted(problem)}; tailsplit.load reads a file")
    given = {name: value for name, value in options.items() if value is not None}
    if "set" in given:
        problem = problem.set(given.pop("set"))
    if "observe" in given:
        replace(problem, observe=given["observe"])  # checks it
        changed, observed = problem._changed, {**(problem.observe or {}), **given.pop("observe")}
        problem = replace(problem, observe=observed)
        vars(problem)["_changed"] = changed
    if (replay := given.pop("replay", None)) is not None and problem.model._steps_itself:
        problem = replace(problem, model=problem.model._replaying(replay))
    where = {name: given.pop(name) for name in _SESSION_OPTIONS if name in given}
    settings = Settings().updated(problem.method or {}).updated(given)

    with seldom_collected():
        from tailsplit._jobs.session import Session  # imports Numba

    return problem, settings, Session(**where)
