"""The derivative of the logarithm of an answer, by differences between points beside it.

The same difference is taken over twice the width, and with steps four times as long. What either
changes bounds a bias, and is a part of the error. A large one is mended by halving.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from tailsplit._base.wording import percent
from tailsplit._choice.budget import BUDGETS
from tailsplit._jobs.inquiries.points import Points, Reading, Sum, UndefinedError, combined
from tailsplit._statistics.verdict import FEWEST_RUNS

Stencil = Mapping[int, float]  # weights, by the multiple of the width; each is of second order
CENTRAL: Stencil = {-1: -0.5, 1: 0.5}
_STENCILS: tuple[Stencil, ...] = (CENTRAL, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5})
_CORNER: Stencil = {-2: -0.5, -1: 2, 0: -3, 1: 2, 2: -0.5}  # the leap in the slope; 0 if smooth

# The numbers here are judgements, which `make calibrate` holds to its checks.
_CHANGE, _LEAST_CHANGE, _MOST_CHANGE = 0.5, 0.25, 0.9  # nats over a width, which a guide can take
_WIDEST, _FIRST_AT_ZERO = 0.2, 0.01  # of the value; the first width beside a value of 0
_PROBES, _LEAP, _MOST_UNDEFINED = 9, 8, 3
_FIRST_RUNS, _MOST_RUNS = 40, 20_000  # the latter for an error of 5%
_LEAST_GROWTH, _MOST_GROWTH = 1.4, 4
_COARSER, _CLEAR, _MOST_HALVINGS = 4, 4, 5
_SHRINKING = 2.0  # a bias over the width is the change on doubling it, over 3 if all is smooth
_POOR_FIT = 10  # times the variance of the centre's runs, at which points get their own guides


class Derivative(NamedTuple):
    derivative: float
    error_parts: dict[str, float | None]  # absolute; None if it is not known
    width: float
    objections: tuple[str, ...] = ()  # clauses, each of which makes it unreliable
    notes: tuple[str, ...] = ()


def difference(points: Points, stencil: Stencil, width: float, runs: int, steps: float = 1) -> Sum:
    return combined(_terms(points, stencil, width, runs, steps))


def _terms(
    points: Points, stencil: Stencil, width: float, runs: int, steps: float
) -> list[tuple[float, Reading]]:
    return [(w / width, points.at(n * width, runs, steps)) for n, w in stencil.items()]


def _rounded(width: float) -> float:
    return float(f"{width:.2g}")


def _probed(points: Points, log_value: float) -> tuple[Stencil, float]:
    """A stencil that the model allows, and a width over which the answer changes by half a nat."""
    size, found = abs(points.value), None
    widest = _rounded(_WIDEST * size) if size else math.inf
    width = min(_rounded(size * _CHANGE / max(2 * abs(log_value), 1)) or _FIRST_AT_ZERO, widest)
    failures: list[UndefinedError] = []
    for _ in range(_PROBES):
        try:
            stencil, change = _allowed(points, width)
        except UndefinedError as error:
            failures.append(error)
            if found or len(failures) > _MOST_UNDEFINED * (1 if size else 2):
                break
            width = widest = _rounded(width / _LEAP)
            continue
        found = stencil, width
        if _LEAST_CHANGE <= change <= _MOST_CHANGE or (change < _LEAST_CHANGE and width == widest):
            break
        widest = width / 2 if change > _MOST_CHANGE else widest
        width = min(_rounded(width * min(_CHANGE / max(change, 1e-9), _LEAP)), widest)
    if found is None:
        raise failures[0]
    return found


def _allowed(points: Points, width: float) -> tuple[Stencil, float]:
    """The first stencil whose points have estimates, and the largest change over one width."""
    centre, seen, failure = points.at(0, FEWEST_RUNS).log_value, {}, None
    for side in (1, -1):
        try:
            seen[side] = abs(points.at(side * width, FEWEST_RUNS).log_value - centre)
            points.check(2 * side * width)
        except UndefinedError as error:
            failure, _ = error, seen.pop(side, None)
    if not seen:
        assert failure is not None
        raise failure
    return _STENCILS[0 if len(seen) == 2 else 1 if 1 in seen else 2], max(seen.values())


class _Refinement:
    """The width, the step and the runs, of which one is made finer until the error is met."""

    def __init__(self, points: Points, log_value: float, rel_error: float) -> None:
        self.points, self.rel_error = points, rel_error
        self.stencil, self.width = _probed(points, log_value)
        self.runs, self.steps, self.halvings, self._leap = _FIRST_RUNS, 1.0, 0, math.inf
        # An elasticity may be known to twice the relative error. A value of 0 has none.
        self._enough = 2 * rel_error / (abs(points.value) or self.width / _WIDEST)

    def _difference(self, stencil: Stencil, wider: int = 1, coarser: int = 1) -> Sum:
        return difference(self.points, stencil, wider * self.width, self.runs, coarser * self.steps)

    def measure(self) -> Derivative:
        self.terms = _terms(self.points, self.stencil, self.width, self.runs, self.steps)
        self.main = main = combined(self.terms)
        self.wide = _gap(main, self._difference(self.stencil, wider=2))
        self.corner = self._difference(_CORNER) if self.stencil is CENTRAL else Sum(0, 0)
        self.coarse, step = Sum(0, 0), 0.0
        if (shrinking := self.points.lender.shrinking(_COARSER)) is None:
            step = math.nan
        elif shrinking:
            self.coarse = _gap(main, self._difference(self.stencil, coarser=_COARSER))
            step = abs(self.coarse.value) / (shrinking - 1)
        parts: dict[str, float | None] = {
            "sampling": main.std_error,
            "differencing": abs(self.wide.value) / _SHRINKING,
            "step": None if math.isnan(step) else step,
        }
        objections = [text for _, reading in self.terms for text in reading.objections]
        if any(reading.uneven for _, reading in self.terms):
            objections.append("the runs beside its value are too uneven for an error bar")
        return Derivative(main.value, parts, self.width, tuple(dict.fromkeys(objections)))

    @property
    def allowed(self) -> float:
        return max(self.rel_error * abs(self.main.value), self._enough)

    def fits_poorly(self) -> bool:
        centre = self.points.at(0, self.runs, self.steps).pulls.var()
        return any(r.pulls.var() > _POOR_FIT * max(centre, 0.05) for _, r in self.terms)

    def mend_a_bias(self, found: Derivative) -> bool:
        """Whether one was clear and large, so that the width or the step is now half of it."""
        large = {k for k, v in found.error_parts.items() if (v or 0) > self.allowed / 2}
        leap = abs(self.corner.value) if _is_clear(self.corner) else 0.0
        if leap > self.allowed and leap > self._leap / 2:  # a smooth curve would show an eighth
            below, above = (found.derivative + sign * self.corner.value / 2 for sign in (-1, 1))
            raise UndefinedError(
                f"the answer has a corner there: its slope leaps from {below:.2g} to {above:.2g}"
            )
        if leap > self.allowed or ("differencing" in large and _is_clear(self.wide)):
            self.width, self._leap = self.width / 2, leap or math.inf
            self.runs *= _MOST_GROWTH if leap else 1  # so that a corner stays as clear
        elif "step" in large and _is_clear(self.coarse):
            self.steps /= 2
        else:
            return False
        self.halvings += 1
        if self.halvings > _MOST_HALVINGS:
            raise UndefinedError("the differences do not settle as they get finer, as at a leap")
        return True

    def add_runs(self, error: float) -> bool:
        """Unless they would take too long, or most of the error is one that they do not lessen."""
        patience = BUDGETS[self.points.lender.job.model.speed].patience
        scale = max((0.05 / self.rel_error) ** 2, 1)
        spent = _COARSER * sum(reading.steps for _, reading in self.terms)
        if self.runs >= _MOST_RUNS * scale or spent > patience * scale:
            return False
        if any(len(reading.pulls) < self.runs for _, reading in self.terms):
            return False  # a limit of the user's has ended a point
        lasting = math.hypot(*(weight * reading.lasting for weight, reading in self.terms))
        if error > self.allowed and lasting > 0.95 * self.main.std_error:
            return False
        growth = min(max(1.1 * (error / self.allowed) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
        self.runs = math.ceil(self.runs * growth)
        return True


def _gap(one: Sum, other: Sum) -> Sum:
    return Sum(other.value - one.value, math.hypot(one.std_error, other.std_error))


def _is_clear(found: Sum) -> bool:
    return abs(found.value) > _CLEAR * found.std_error > 0


def error_of(parts: Mapping[str, float | None]) -> float:
    return math.hypot(*(each or 0 for each in parts.values()))


def derivative(points: Points, log_value: float, rel_error: float) -> Derivative:
    """Raises UndefinedError if there is none."""
    refinement, failures = _Refinement(points, log_value, rel_error), 0
    while True:
        try:
            found = refinement.measure()
        except UndefinedError:  # a path has failed at a point further out, or in a later run
            if (failures := failures + 1) > _MOST_UNDEFINED:
                raise
            refinement.width /= 2
            continue
        if not points.own_guides and refinement.fits_poorly():
            points.own_guides = True
        elif not refinement.mend_a_bias(found):
            error = error_of(found.error_parts)
            uneven = any(reading.uneven for _, reading in refinement.terms)
            if (error <= refinement.allowed and not uneven) or not refinement.add_runs(error):
                break
    if error <= refinement.allowed:
        return found
    note = f"its error stays {error / refinement.allowed:.2g} times that of {percent(rel_error)}"
    return found._replace(notes=(f"{note}, since more runs would not help or would take long",))
