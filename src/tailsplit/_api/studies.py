"""Run studies. Each takes the options of `estimate`."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from tailsplit._api.comparison import AT_ANY_TIME, Comparison
from tailsplit._api.estimates import read_options, unless_terminated
from tailsplit._api.mean_times import MeanTime, MeanTimes
from tailsplit._api.rate import Rate
from tailsplit._api.result import Result
from tailsplit._api.study import Results, Sweep
from tailsplit._base import randomness
from tailsplit._base.errors import InputError, quoted
from tailsplit._base.users import Given
from tailsplit._formula.expr import END
from tailsplit._jobs.work import Work
from tailsplit._problem.events import Final, Quantity, Reach
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import Number, as_number
from tailsplit._results.record import Label, Study

if TYPE_CHECKING:
    from tailsplit._jobs.session import Session

DEFAULT_SCORES = ("plain", "timed", "auto")
_KINDS: dict[str, type[Results]] = {"compare": Comparison, "sweep": Sweep, "rate": Rate}
AnyStudy = Results | MeanTimes


def compare(
    problem: Problem, scores: Sequence[Quantity] = DEFAULT_SCORES, **options: Given
) -> Comparison:
    """Estimate one problem with each score. A `barrier` goes with the score "timed"."""
    return cast(Comparison, unless_terminated(*run_comparison(problem, scores, options)))


def sweep(
    problem: Problem | Callable[[float], Problem],
    over: str | Mapping[str, Iterable[Number]],
    values: Iterable[Number] | None = None,
    *,
    mean_time: bool = False,
    **options: Given,
) -> Given:
    """Estimate for each value of a parameter, "T" or "dt": `sweep(problem, "a", [2.8, 3.0])`.

    `problem` may be a function from the value to a Problem, which suits Python models. It gives
    a Sweep, or with `mean_time` a MeanTimes.
    """
    if isinstance(over, Mapping) and len(over) == 1 and values is None:
        [(over, values)] = over.items()
    if not isinstance(over, str) or values is None:
        raise InputError('a sweep needs one name and its values, as in sweep(problem, "a", [1, 2])')
    kind = "mean time" if mean_time else "sweep"
    return unless_terminated(*run_sweep(kind, problem, over, values, options))


def rate_function(problem: Problem, times: Iterable[Number], **options: Given) -> Rate:
    """The large-deviation rate −lim (ln p) / T, from estimates at several end times."""
    return cast(Rate, unless_terminated(*run_sweep("rate", problem, "T", times, options)))


def assembled(study: Study, works: Sequence[Work]) -> AnyStudy:
    if study.kind == "mean time":
        return MeanTimes(study, tuple(map(MeanTime, works)))
    return _KINDS[study.kind](study, tuple(map(Result, works)))


def run_comparison(
    problem: Problem, scores: Sequence[Quantity], options: Mapping[str, Given]
) -> tuple[AnyStudy, int]:
    scores = [scores] if isinstance(scores, str) else list(scores)
    if not scores or options.get("score") is not None:
        raise InputError('compare takes a list of scores, such as ["timed", "auto"]')
    problem, settings, session = read_options(problem, options)
    if options.get("barrier") is not None and "timed" not in scores:
        raise InputError("a barrier goes with the score timed, which is not among those compared")
    tasks = [(problem, settings.updated({"score": score})) for score in scores]
    labels: list[Label] = []
    for _, each in tasks:
        name = str(getattr(each.score, "__name__", each.score))
        labels.append(name if name not in labels else f"{name} #{len(labels) + 1}")
    if isinstance(event := problem.event, Final) and not problem._is_timeless:
        sometime = Reach(event.condition, event.before, above=event.above, below=event.below)
        tasks.append(
            (replace(problem, event=sometime, observe=None), settings.updated({"score": "auto"}))
        )
        labels.append(AT_ANY_TIME)
    return _run("compare", "score", labels, tasks.__getitem__, session)


def run_sweep(
    kind: str,
    problem: Problem | Callable[[float], Problem],
    over: str,
    values: Iterable[Number],
    options: Mapping[str, Given],
) -> tuple[AnyStudy, int]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {over} must be a list, not {quoted(values)}")
    values = list(values)
    if over == "dt" and any(str(value).strip().lower() == "auto" for value in values):
        raise InputError("a sweep takes numbers only: run dt=auto as a job of its own")
    labels = [as_number(over, value) for value in values]
    if len(set(labels)) < len(labels):
        raise InputError(f"a value of {over} is listed twice")
    if len(labels) < (2 if kind == "rate" else 1):
        raise InputError(
            "a rate needs two horizons or more" if kind == "rate" else f"{over} has no values"
        )
    hidden = kind == "rate" and "T" in getattr(problem, "_parameters", ())
    if over in (fixed := options.get("set") or {}) and not hidden:
        raise InputError(f"{over} is both set and varied")
    if over == "dt" and isinstance(problem, Problem) and problem.model._steps_itself:
        raise InputError(
            "a simulator's step function never sees dt, so this would only change the number of "
            "steps. Sweep a function from dt to the Problem instead"
        )

    def point(value: float) -> tuple[Problem, Settings, "Session"]:
        if callable(problem):
            return read_options(problem(value), options)
        return read_options(
            problem, {**options, "set": {**fixed, END.value if kind == "rate" else over: value}}
        )

    def task(index: int) -> tuple[Problem, Settings]:
        asked, settings, _ = point(labels[index])
        return asked._awaited() if kind == "mean time" else asked, settings

    return _run(kind, over, labels, task, point(labels[0])[2])


def seed_of(session: "Session", settings: Settings) -> int:
    """That of a study: as it was given, or saved, or else a new one."""
    stored, seed = session.stored(), settings.seed
    saved = stored[0].seed if stored and stored[0] else None
    if None not in (seed, saved) and seed != saved:
        raise InputError(f"cannot resume with seed = {seed}: the saved study has seed = {saved}")
    return next(each for each in (seed, saved, secrets.randbits(63)) if each is not None)


def _run(
    kind: str,
    over: str,
    labels: Sequence[Label],
    task: Callable[[int], tuple[Problem, Settings]],
    session: "Session",
) -> tuple[AnyStudy, int]:
    """Each job gets a seed of its own, so that the errors of the results are independent."""
    seed = seed_of(session, task(0)[1])
    study = Study(kind, over, tuple(labels), seed)

    def seeded(index: int) -> tuple[Problem, Settings]:
        problem, settings = task(index)
        return problem, replace(
            settings, seed=randomness.root(seed, f"point {labels[index]!r}") >> 1
        )

    tasks = [partial(seeded, index) for index in range(len(labels))]
    return session.run(tasks, partial(assembled, study), study)
