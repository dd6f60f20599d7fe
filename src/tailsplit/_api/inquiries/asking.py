"""Ask for a sensitivity or a solution. Each takes the options of `estimate`."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from tailsplit._api.estimates import read_options, unless_terminated
from tailsplit._api.inquiries.sensitivity import Sensitivity
from tailsplit._api.inquiries.solution import Solution
from tailsplit._api.studies import seed_of
from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._base.policy import VERDICT
from tailsplit._base.users import Given
from tailsplit._formula.text.tokens import normalise
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import Number, as_number
from tailsplit._results.record import Study

if TYPE_CHECKING:
    from tailsplit._jobs.session import Session

Maker = Callable[..., Problem]
_NO_NAMES = (
    "a model written in Python has no named parameters. In Python, give a function that makes the "
    "Problem, as in {}"
)


def sensitivity(
    problem: Problem | Maker,
    of: str | Iterable[str] | Mapping[str, Number] | None = None,
    mean_time: bool = False,
    **options: Given,
) -> Sensitivity:
    """The derivative of ln p, or of the logarithm of the mean time, in each parameter.

    `of` names some of them, or "T" for the end time. `problem` may be a function that takes the
    parameters as keywords and gives a Problem; `of` then maps their names to their values.
    Each elasticity is found to `rel_error` of itself, or to twice `rel_error` if that is more.
    """
    return unless_terminated(*run_sensitivity(problem, of, mean_time, options))


def solve(
    problem: Problem | Maker,
    parameter: str,
    *,
    probability: Number | None = None,
    mean_time: Number | None = None,
    between: Iterable[Number] | None = None,
    **options: Given,
) -> Solution:
    """The value of a parameter, or of "T", at which the probability or the mean time is as given.

    The search starts from the problem's own value, and keeps `between` two values if they are
    given. `problem` may be a function from the value to a Problem, which needs `between`.
    """
    return unless_terminated(
        *run_solve(problem, parameter, probability, mean_time, between, options)
    )


class _Family:
    """The problem and its settings, at other values of some parameters."""

    def __init__(
        self, make: Maker | Problem, mean_time: bool, options: Mapping[str, Given]
    ) -> None:
        self._make, self._mean_time, self._options = make, mean_time, options
        self.answer = "mean_time" if mean_time else "probability"

    def read(self, changes: Mapping[str, float]) -> tuple[Problem, Settings, "Session"]:
        if callable(self._make):
            return read_options(self._make(changes), self._options)
        fixed = {normalise(str(k)).strip(): v for k, v in (self._options.get("set") or {}).items()}
        return read_options(self._make, {**self._options, "set": fixed | dict(changes)})

    def __call__(self, changes: Mapping[str, float]) -> tuple[Problem, Settings]:
        problem, settings, _ = self.read(changes)
        return problem._awaited() if self._mean_time else problem, settings


def _value_of(problem: Problem, name: str, waiting: bool) -> float | str:
    """Of a parameter or of the end time; or why it has none."""
    own = problem.model._formulas
    if name in problem._parameters:
        return problem._parameters[name]
    if name in own:
        return "it is a list, a law or a table: make the numbers in it parameters of their own"
    end = None if waiting or problem._is_timeless else problem._parsed.goal.clock.end
    if name == "T" and end is not None:
        return end
    known = [*problem._parameters, *(["T"] if end is not None else [])]
    hint = problem._on_a_variable(name) or suggestion(name, known)
    raise InputError(f"there is no parameter {quoted(name)}{hint}")


def run_sensitivity(
    problem: Problem | Maker, of: Given, mean_time: bool, options: Mapping[str, Given]
) -> tuple[Sensitivity, int]:
    found: dict[str, float | str]
    if callable(problem):
        if not isinstance(of, Mapping) or not of:
            raise InputError('with a function for the problem, give its values, as in of={"k": 1}')
        given = {name: as_number(name, value) for name, value in of.items()}
        found = dict(given)
        family = _Family(lambda changes: problem(**given | changes), mean_time, options)
    else:
        if isinstance(of, Mapping):
            options = {**options, "set": {**(options.get("set") or {}), **of}}
        family = _Family(problem, mean_time, options)
        asked = family.read({})[0]
        found = {name: _value_of(asked, name, mean_time) for name in _names(asked, of)}
    values = {name: value for name, value in found.items() if not isinstance(value, str)}
    left_out = {name: why for name, why in found.items() if isinstance(why, str)}
    if not values:
        why = [f"{name}: {why}" for name, why in left_out.items()] or ["the problem has none"]
        raise InputError(f"a sensitivity needs a number under [parameters] ({'; '.join(why)})")
    from tailsplit._studies.gradient import gradient  # these import Numba
    from tailsplit._studies.inquiry import Inquiry

    (centre, settings), session = family({}), family.read({})[2]
    report = {"answer": family.answer, "left_out": left_out}
    study = Study("sensitivity", f"the {family.answer}", (), seed_of(session, settings), report)
    return session.conduct(
        partial(Inquiry, study, centre, partial(gradient, family, values)), Sensitivity
    )


def _names(problem: Problem, of: Given) -> list[str]:
    if of is None:
        if not problem.model._written:
            raise InputError(_NO_NAMES.format('ts.sensitivity(make, of={"k": 1})'))
        return list(problem.model._formulas)
    names = of.split(",") if isinstance(of, str) else list(of) if isinstance(of, Iterable) else []
    if not names or not all(isinstance(each, str) and each.strip() for each in names):
        raise InputError(f'of takes names of parameters, such as "k,s", not {quoted(of)}')
    return list(dict.fromkeys(normalise(each).strip() for each in names))


def run_solve(
    problem: Problem | Maker,
    name: str,
    probability: Number | None,
    mean_time: Number | None,
    between: Given,
    options: Mapping[str, Given],
) -> tuple[Solution, int]:
    if not isinstance(name, str):
        raise InputError(f'solve takes the name of one parameter, such as "u", not {quoted(name)}')
    target, waiting = _target(probability, mean_time), probability is None
    name, ends = normalise(name).strip(), range_of(between)
    if callable(problem):
        if ends is None:
            raise InputError("with a function for the problem, give between=(low, high)")
        family = _Family(lambda changes: problem(changes[name]), waiting, options)
        start = math.nan
    else:
        family = _Family(problem, waiting, options)
        start = _start(family.read({})[0], name, waiting)
    # These import Numba.
    from tailsplit._studies.bracketing import Target, middle
    from tailsplit._studies.inquiry import Inquiry
    from tailsplit._studies.root import Root

    given = {name: middle(*ends)} if ends and callable(problem) else {}
    if ends is not None and not ends[0] <= start <= ends[1]:
        start = middle(*ends)
    (first, settings), session = family(given), family.read(given)[2]
    if (settings.runs or VERDICT.fewest_runs) < VERDICT.fewest_runs:
        raise InputError(
            f"solve needs {VERDICT.fewest_runs} runs or more, since it rests on their errors"
        )
    aim = Target(name, math.log(target), 1 if waiting else -1, start, ends)
    report = {"answer": family.answer, "target": target}
    study = Study("solve", name, (), seed_of(session, settings), report)
    return session.conduct(
        partial(Inquiry, study, first, lambda inquiry: Root(family, aim, inquiry).find()), Solution
    )


def _start(problem: Problem, name: str, waiting: bool) -> float:
    if name != "T" and not problem.model._written:
        raise InputError(_NO_NAMES.format('ts.solve(make, "u", probability=1e-6, between=(1, 9))'))
    if isinstance(start := _value_of(problem, name, waiting), str):
        raise InputError(f"cannot solve for {name}: {start}")
    if name == "T" and name not in problem._parameters and not problem._parsed.goal.continuous:
        raise InputError("cannot solve for the end time of a problem with a step: set dt=auto")
    return start


def _target(probability: Number | None, mean_time: Number | None) -> float:
    if (probability is None) == (mean_time is None):
        raise InputError("solve needs one target: a probability, or a mean time")
    if probability is None:
        if (time := as_number("mean_time", mean_time)) <= 0:
            raise InputError(f"a mean time must be above 0, not {time:g}")
        return time
    if not 0 < (wanted := as_number("probability", probability)) < 1:
        raise InputError(f"a probability must be between 0 and 1, not {wanted:g}")
    return wanted


def range_of(between: Given) -> tuple[float, float] | None:
    if between is None:
        return None
    ends = between.split(",") if isinstance(between, str) else between
    if not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
        raise InputError(f"between takes two values, as in 1,10, not {quoted(between)}")
    low, high = sorted(as_number("between", each) for each in ends)
    if low == high:
        raise InputError(f"between needs two different values, not {low:g} twice")
    return low, high
