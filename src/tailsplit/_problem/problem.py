"""A model, an event and a time grid."""

from __future__ import annotations

import copy
import functools
import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

from tailsplit._base import limits
from tailsplit._base.errors import InputError, located, quoted, suggestion
from tailsplit._base.users import Given, State, UserFunction
from tailsplit._formula.expr import (
    DT,
    END,
    PAST,
    TIME,
    ZERO,
    Expr,
    node,
    parameter,
    rewrite,
    variable,
    variables_in,
    walk,
)
from tailsplit._formula.parts import margin
from tailsplit._formula.text.names import Names
from tailsplit._formula.text.parse import parse_condition, parse_formula
from tailsplit._formula.text.syntax import Tree
from tailsplit._formula.text.tokens import normalise
from tailsplit._problem.events import Always, Event, Final, Quantity, Reach
from tailsplit._problem.goal import SCHEMES, Clock, Goal
from tailsplit._problem.models import SDE, Reactions, Simulator, UserModel
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import WORD, Number, as_count, as_formula, as_number, value_of
from tailsplit._problem.written.jumps import refuse_sizes

NO_END = (
    "the end time is missing: give end under [time]. Without one, a reach event needs before; "
    "or write end = inf for whether it ever holds; or ask how long it takes, with the command "
    "mean-time"
)
INFINITY = "∞"  # as a file keeps it, since no parameter can have this name
Reading = Expr | UserFunction  # a quantity: a formula, or the user's own function


@dataclass(frozen=True)
class Parsed:
    """A problem with its text read."""

    goal: Goal
    quantity: Reading
    before: Reading | None
    observables: dict[str, Reading]
    values: dict[Expr, float]


@dataclass(frozen=True, eq=False)
class Problem:
    """What is asked: the probability of `event` for `model`, stepped from `start` to `end`.

    With no `step`, or "auto", the answer is for the SDE itself. With one, it is for the chain that
    `scheme` makes: "euler" (the default) or "second-order".

    `end` may be left out for a mean time, and for `Reach` with `before`; then `max_steps` bounds a
    path. With `math.inf`, `Reach` asks whether the event ever holds. `observe` names quantities to
    average over the event. `method` holds defaults for `estimate`'s options.
    """

    model: UserModel
    event: Event
    end: Number | None = None
    step: Number | None = None
    _: KW_ONLY
    start: Number = 0
    observe: Mapping[str, Quantity] | None = None
    method: Mapping[str, Given] | None = None
    max_steps: int = limits.DEFAULT_MAX_STEPS
    scheme: str | None = None
    _parsed: Parsed = field(init=False, repr=False)
    _changed: tuple[str, ...] = field(init=False, repr=False, default=())  # parameters, by `set`
    _trace: Given = field(init=False, repr=False, default=None)  # a simulator's chain, in one job

    def __post_init__(self) -> None:
        if not isinstance(self.model, UserModel):
            raise InputError(f"model must be an SDE or a Simulator, not {quoted(self.model)}")
        if not isinstance(self.event, Event):
            raise InputError(
                f"event must be Final, Average, Reach or Always, not {quoted(self.event)}"
            )
        with located("method"):
            Settings().updated(self.method or {})
        object.__setattr__(self, "_parsed", self._parse())
        if self._parsed.goal.continuous and self._reads_step:
            raise InputError(
                "dt is used as a number, so the model changes with its step and has no continuous "
                "limit. Give a step; or write white noise as dW, which holds its own sqrt(dt)"
            )

    def set(self, values: Mapping[str, Number] | None = None, /, **named: Number) -> Problem:
        """A copy with other values for parameters, `T` or `dt`."""
        changes = {normalise(str(k)).strip(): v for k, v in {**(values or {}), **named}.items()}
        own = self.model._formulas if isinstance(self.model, SDE) else {}
        end = changes.pop(END.value, self.end)  # the end time, even where a parameter is called T
        for name in changes:
            if name not in (known := [*own, "T", "dt"]):
                meant = {"step": "dt", "end": "T"}.get(name, name)
                raise InputError(f"cannot set {quoted(name)}{suggestion(meant, known)}")
        end, step = end if "T" in own else changes.pop("T", end), changes.pop("dt", self.step)
        model = self.model
        if changes and isinstance(model, SDE):
            model = type(model)(model.equations, model.start, own | changes, **model._options)
        scheme = None if _is_auto(step) else self.scheme
        changed = replace(self, model=model, end=end, step=step, scheme=scheme)
        vars(changed)["_changed"] = (*self._changed, *changes)
        return changed

    def _stepped(self, step: float, scheme: str = SCHEMES[1]) -> Problem:
        """The question about the SDE itself, as it is put at one step."""
        parsed, stepped = self._parsed, copy.copy(self)
        clock = parsed.goal.clock
        clock = Clock.over(clock.start, clock.end, step, clock.steps)
        goal = replace(parsed.goal, clock=clock, scheme=scheme, continuous=True)
        vars(stepped)["_parsed"] = replace(parsed, goal=goal, values=parsed.values | {DT: step})
        return stepped

    def _as_saved(self, saved: Goal) -> Problem:
        """The question as it was put for saved runs."""
        alike = self._with_goal(as_of_format_2=saved.as_of_format_2)
        return alike._until(saved.clock.end) if saved.ever else alike

    def _until(self, horizon: float | None) -> Problem:
        """The question of whether the event ever holds, as it is put for paths that end."""
        clock = self._parsed.goal.clock
        if horizon == clock.end:
            return self
        step = clock.step
        if horizon is not None and self._parsed.goal.continuous:
            step = (horizon - clock.start) / max(round((horizon - clock.start) / step), 1)
        until = self._with_goal(clock=Clock.over(clock.start, horizon, step, self._most_steps))
        vars(until)["_parsed"] = replace(until._parsed, values=self._parsed.values | {DT: step})
        return until

    def _with_goal(self, **changes: Given) -> Problem:
        parsed, other = self._parsed, copy.copy(self)
        vars(other)["_parsed"] = replace(parsed, goal=replace(parsed.goal, **changes))
        return other

    def _awaited(self) -> Problem:
        """The question of how long it takes until the event first holds."""
        if not isinstance(self.event, Reach) or self.event.before is not None:
            raise InputError("a mean time needs a reach event, without before")
        goal, clock = self._parsed.goal, "t" if isinstance(self.model, SDE) else _time
        step = None if goal.continuous else goal.clock.step
        awaited = replace(self, end=None, step=step, observe={"time": clock})
        parsed = replace(awaited._parsed, goal=replace(awaited._parsed.goal, cycle=0.0))
        vars(awaited).update(_parsed=parsed, _changed=self._changed)
        return awaited

    @property
    def _reads_step(self) -> bool:
        """Whether `dt` is used as a number, which leaves no SDE to speak of."""
        texts = [self.event.condition, self.event.above, self.event.below]
        if any(isinstance(text, str) and "dt" in WORD.findall(text) for text in texts):
            return True
        parsed = self._parsed
        formulas = [parsed.quantity, parsed.before, *parsed.observables.values()]
        if isinstance(self.model, SDE):
            formulas += self.model._parsed.formulas
        return DT in walk(each for each in formulas if isinstance(each, Expr))

    @property
    def _is_endless(self) -> bool:
        """Whether `end` says that it is infinite."""
        word = self.end.strip() if isinstance(self.end, str) else None
        if word is None:
            return isinstance(self.end, float) and self.end == math.inf
        own = self.model._formulas if isinstance(self.model, SDE) else ()
        known = ("inf", "+inf", "infinity", "math.inf", "np.inf", INFINITY)
        return word.lower() in known and word.lstrip("+") not in own

    @property
    def _is_timeless(self) -> bool:
        static = isinstance(self.model, SDE) and not self.model._moves
        return static and self.end is None and isinstance(self.event, Final)

    @property
    def _jumps(self) -> bool:
        return isinstance(self.model, SDE) and bool(self.model._parsed.jumps)

    def _condition(self, text: str) -> tuple[Expr, Tree]:
        """Only a model that jumps can land on a value."""
        condition, tree = parse_condition(text, self._names)
        tests = walk([condition], lambda each: each.op in ("and", "or", "not"))
        equalities = {
            each: _as_bound(each, isinstance(self.model, Reactions))
            for each in tests
            if each.op == "eq"
        }
        rows = self.model._parsed.increments.items() if isinstance(self.model, SDE) else ()
        flowing = {variable(x) for x, row in rows if any(c is not ZERO for c in row.values())}
        if equalities and (not self._jumps or variables_in(equalities) & {TIME, *flowing}):
            raise InputError("it needs a comparison with >, >=, < or <=, and not == or !=")
        [condition] = rewrite(
            [condition], lambda e: equalities.get(e, e), lambda e: e.op in ("and", "or", "not")
        )
        return self._defined(condition), tree

    @property
    def _most_steps(self) -> int:
        return as_count("max_steps", self.max_steps, 1, limits.STEPS)

    @property
    def _parameters(self) -> dict[str, float]:
        return self.model.parameters if isinstance(self.model, SDE) else {}

    @property
    def _names(self) -> Names:
        if not isinstance(self.model, SDE):
            raise InputError("a model written in Python has no named variables: use a function")
        return self.model._parsed.names

    def _formula(self, what: str, text: Given) -> Reading:
        """Parse a formula about this problem; a function passes through."""
        if callable(text):
            return text
        with located(what):
            return self._defined(as_formula(text, self._names))

    def _defined(self, formula: Expr) -> Expr:
        refuse_sizes([formula])
        if self._is_timeless and {TIME, PAST} & set(walk([formula])):
            raise InputError("this problem has no time: give end under [time]")
        if (self.end is None or self._is_endless) and END in walk([formula]):
            raise InputError("T is the end time, and this problem has none")
        return formula

    def _clock(self) -> Clock:
        if _is_auto(self.step) and isinstance(self.model, Simulator):
            raise InputError(
                "the time step is missing, and a simulator has no continuous limit that tailsplit "
                "could take: give step, the time that one call of its function covers"
            )
        if isinstance(self.model, Reactions) and not _is_auto(self.step):
            raise InputError("reactions are simulated exactly, and have no step: leave it out")
        if self._is_timeless:
            return Clock(0.0, 1.0, 1, 1.0)
        if self.end is None and not isinstance(self.event, Reach):
            raise InputError(NO_END)
        if self._is_endless and not isinstance(self.event, Reach):
            raise InputError(
                f"end = inf goes with reach, not with {self.event._kind}, which needs an end time"
            )
        start = as_number("start", self.start, self._parameters)
        ends = self.end is not None and not self._is_endless
        end = as_number("end", self.end, self._parameters) if ends else None
        known = ({} if end is None else {"T": end}) | self._parameters
        if _is_auto(self.step):  # it stands in until one is chosen
            step = 1.0 if end is None or end <= start else end - start
        else:
            step = as_number("step", self.step, known)
        return Clock.over(start, end, step, self._most_steps)

    def _scheme(self) -> str:
        usual = SCHEMES[_is_auto(self.step)]
        name = (
            usual if self.scheme is None else re.sub("[ _]", "-", str(self.scheme).strip().lower())
        )
        if name not in SCHEMES:
            raise InputError(f"unknown scheme {quoted(self.scheme)}{suggestion(name, SCHEMES)}")
        if _is_auto(self.step) and name != usual:
            raise InputError(f"the scheme {name} needs a step; with none, tailsplit chooses both")
        if isinstance(self.model, Simulator) and name != usual:
            raise InputError("a simulator takes its own steps, so it has no scheme")
        return name

    def _parse(self) -> Parsed:
        clock = self._clock()
        values = {parameter(name): value for name, value in self._parameters.items()}
        values |= {DT: clock.step} | ({} if clock.end is None else {END: clock.end})
        if isinstance(self.model, SDE):
            self._check_coefficients(self.model, values)
        with located(self.event._kind):
            quantity, goal = self._goal(clock, values)
        goal = replace(goal, scheme=self._scheme(), continuous=_is_auto(self.step))
        goal = replace(goal, ever=self._is_endless, jumps=self._jumps)
        if self._is_timeless:
            goal = replace(goal, scheme=SCHEMES[0], continuous=False, timeless=True)
        before = getattr(self.event, "before", None)
        if isinstance(self.event, Always):
            goal, before = replace(goal, kind="final", always=True), _opposite(quantity, goal)
        if isinstance(before, str):
            with located("before"):
                before = self._condition(before)[0]
        if not isinstance(self.observe or {}, Mapping):
            raise InputError('observe must map names to quantities, as in {"height": "z"}')
        observables = {}
        for name, text in (self.observe or {}).items():
            if not isinstance(name, str) or not name.isprintable() or not name.strip():
                raise InputError(f"observe: {quoted(name)} cannot name a quantity")
            observables[name] = self._formula(f"observe {quoted(name)}", text)
        return Parsed(goal, quantity, before, observables, values)

    def _check_coefficients(self, model: SDE, values: dict[Expr, float]) -> None:
        increments = model._parsed.increments
        if self.end is None or self._is_endless:
            with located("equations"):
                for each in walk(model._parsed.formulas):
                    if each is END:
                        self._defined(each)
        for name, terms in increments.items():
            for differential, coefficient in terms.items():
                if not coefficient.varies:
                    with located(f"the coefficient of {differential} in d{name}"):
                        value_of(coefficient, values)

    def _goal(self, clock: Clock, values: dict[Expr, float]) -> tuple[Reading, Goal]:
        event = self.event
        bound = event.below if event.above is None else event.above
        if bound is not None:
            known = {"dt": clock.step} | ({} if clock.end is None else {"T": clock.end})
            known |= self._parameters
            threshold = as_number("threshold", bound, known)
            sign = 1.0 if event.below is None else -1.0
            if isinstance(event.condition, str):
                label = event.condition
                quantity: Reading = self._defined(parse_formula(label, self._names))
            else:
                quantity, name = event.condition, getattr(event.condition, "__name__", "")
                label = name if WORD.fullmatch(name) else "Φ"
            return quantity, Goal(event._kind, sign, threshold, True, clock, label)
        assert isinstance(event.condition, str)
        condition, tree = self._condition(event.condition)
        if not condition.varies:
            raise InputError(f"{quoted(event.condition)} holds no variable of the model")
        if tree.kind != "comparison" or len(tree.parts) > 2 or tree.words[0] in ("==", "!="):
            if event._kind == "average":
                raise InputError("it takes the mean of one formula, and so needs one comparison")
            label = f"the margin of ({' '.join(tree.text.split())})"
            return margin(condition), Goal(event._kind, 1.0, 0.0, True, clock, label)
        sides, comparison = [" ".join(side.text.split()) for side in tree.parts], tree.words[0]
        left, right = condition.args[:: 1 if comparison.startswith(">") else -1]
        sign = 1.0 if comparison.startswith(">") else -1.0
        if left.varies and right.varies:
            quantity, threshold, label = left - right, 0.0, f"{sides[0]} - ({sides[1]})"
        elif left.varies:
            quantity, threshold, label = left, value_of(right, values), sides[0]
        else:
            quantity, threshold, label, sign = right, value_of(left, values), sides[1], -sign
        return quantity, Goal(event._kind, sign, threshold, "=" not in comparison, clock, label)


def _opposite(quantity: Reading, goal: Goal) -> Reading:
    """The condition that the event does not hold."""
    sign, level = goal.sign, goal.level
    if isinstance(quantity, Expr):
        signed, threshold = quantity if sign > 0 else -quantity, sign * goal.threshold
        return signed <= threshold if goal.strict else signed < threshold

    @functools.wraps(quantity)
    def fails(*arguments: Given) -> Given:
        return sign * quantity(*arguments) <= level

    return fails


def _time(t: float, state: State) -> float:
    return t


def _is_auto(step: Given) -> bool:
    return step is None or (isinstance(step, str) and step.strip().lower() == "auto")


def _as_bound(equality: Expr, counts: bool) -> Expr:
    """The same condition, with a side that tells how far it is from holding."""
    gap = equality.args[0] - equality.args[1]
    return (gap if counts and gap.op == "variable" else node("abs", gap)) <= 0
