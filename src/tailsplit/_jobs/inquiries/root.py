"""The value of a parameter at which the answer meets a target.

Rough estimates find the way there. Newton's method then goes on with ordinary jobs, and the last of
those is made at the value that is reported, so that it checks it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, ModelError
from tailsplit._base.wording import scientific
from tailsplit._formula.expr import walk
from tailsplit._jobs.inquiries.bracketing import Bracketing, Guess, Sample
from tailsplit._jobs.inquiries.derivative import CENTRAL, difference
from tailsplit._jobs.inquiries.inquiry import Inquiry
from tailsplit._jobs.inquiries.lending import Lender
from tailsplit._jobs.inquiries.points import (
    Family,
    Points,
    Sum,
    UndefinedError,
    changed_between,
    why_only_whole,
)
from tailsplit._jobs.planner import RoughPlanner
from tailsplit._problem.models import SDE
from tailsplit._statistics.estimate import Estimate
from tailsplit._statistics.waiting import Wait, numbers_of

# The numbers here are judgements, which `make calibrate` holds to its checks.
_ROUGH_RUNS, _ROUGH_SECONDS = 12, 30.0  # a value that takes longer counts as having no estimate
_ROUGH_BIAS = 0.01  # of the logarithm, which the first step that follows the model may leave
_MOST_SAMPLES, _MOST_JOBS, _SCANNED = 30, 7, 5
_SLOPE_RUNS, _CHANGE, _SLOPE_LASTS = 40, 0.5, 2.0  # the last two in nats
_BEND = 0.1  # the doubt in a slope that was taken up to that far away
_SETTLED = 4  # errors of an estimate, from within which one more move is the last
_CLEAR, _NORMAL = 4, 1.96


class Target(NamedTuple):
    name: str
    log_value: float
    rarer: int  # the sign of a change in the logarithm that makes the event rarer
    start: float
    between: tuple[float, float] | None

    def height(self, log_value: float) -> float:
        """About the logarithm of the action, which is often a power of the parameter."""
        if self.rarer < 0:
            return math.asinh(20 * log_value) - math.asinh(20 * self.log_value)
        return math.asinh((log_value - self.log_value) / 4 + 3) - math.asinh(3)


class Root:
    """It reports what it `tried`, any `value` with its `std_error`, `objections` and `notes`."""

    def __init__(self, family: Family, target: Target, inquiry: Inquiry) -> None:
        self._family, self._target, self._inquiry = family, target, inquiry
        self._name, self._report = target.name, inquiry.report
        self._report |= {"tried": [], "value": None, "objections": [], "notes": []}
        self._leaps = why_only_whole(family, target.name, target.start)
        if self._leaps and target.start % 1:
            target = target._replace(start=round(target.start))
        self._search = Bracketing(target.start, target.between, bool(self._leaps))

    def find(self) -> None:
        search, guess = self._search, None
        value: float | None = search.inside(search.start)
        while value is not None and len(search.samples) < _MOST_SAMPLES:
            self._roughly(value)
            if (guess := search.guess()) is not None:
                break
            value = search.following()
        if self._leaps and (brackets := search.brackets()) and guess is None:
            low, high = brackets[0]
            guess = Guess(low.value, math.copysign(1, high.gap))
        if guess is not None and (self._settle_whole if self._leaps else self._settle)(guess):
            self._inquiry.complete()
            self._look_for_others()
        else:
            self._report["objections"].append(self._none_found())

    def _label(self, value: float) -> str:
        return f"{self._name} = {value:.12g}"

    def _roughly(self, value: float) -> None:
        label = f"{self._label(value)}, roughly"
        try:
            problem, settings = self._family({self._name: value})
            slow = not isinstance(problem.model, SDE)
            seconds = settings.max_time or (None if slow else _ROUGH_SECONDS)
            settings = replace(settings, runs=_ROUGH_RUNS, rel_error=None, max_time=seconds)
            settings = replace(settings, seed=randomness.root(self._inquiry.seed, label) >> 1)
            numbers = numbers_of(self._inquiry.estimate(label, problem, settings, RoughPlanner))
        except (InputError, ModelError) as error:
            if not self._search.samples:
                raise
            self._note(value, None, str(error))
        else:
            self._note(value, numbers, "rough")
        self._inquiry.retire()

    def _note(self, value: float, numbers: Estimate | Wait | None, remark: str) -> Sample:
        log_value, error = math.nan, math.nan
        if numbers is not None and numbers.runs:
            log_value, error = numbers._log_mean, numbers.rel_error or 0.0
            if math.isnan(log_value):  # no excursion reached the event
                log_value = math.inf
            if remark == "rough" and math.isfinite(log_value):
                error = math.hypot(error, _ROUGH_BIAS * log_value)
        elif numbers is not None:
            remark = " ".join(numbers.warnings[:1] + numbers.warnings[2:3])
        gap = log_value - self._target.log_value
        sample = Sample(value, gap, self._target.height(log_value), error)
        self._search.add(sample)
        self._report["tried"].append([value, log_value, error, remark])
        return sample

    def _precisely(self, value: float) -> tuple[Sample, Estimate | Wait]:
        """By an ordinary job, which is the result until there is another."""
        label, inquiry = self._label(value), self._inquiry
        problem, settings = self._family({self._name: value})
        seed = randomness.root(inquiry.seed, label) >> 1
        self._job = inquiry.job(label, problem, replace(settings, seed=seed))
        inquiry.lead(label)
        inquiry.retire()
        numbers = numbers_of(inquiry.make(label))
        return self._note(value, numbers, ""), numbers

    def _slope(self, value: float, rough: float) -> Sum:
        lender, width = Lender(self._job, self._label(value)), float(f"{_CHANGE / abs(rough):.2g}")
        points = Points(self._inquiry, lender, self._family, self._name, value)
        for _ in range(3):
            try:
                found = difference(points, CENTRAL, width, _SLOPE_RUNS)
            except UndefinedError:
                width /= 4
                continue
            if abs(found.value) * width < 3 * _CHANGE:
                return found
            width = float(f"{_CHANGE / abs(found.value):.2g}")
        return Sum(rough, abs(rough) / 4)

    def _settle(self, guess: Guess) -> bool:
        value, slope, taken_at, error = guess.value, Sum(guess.slope, 0), math.inf, None
        for _ in range(_MOST_JOBS):
            sample, numbers = self._precisely(value)
            if numbers.rel_error is None:
                return False
            if error is not None and abs(sample.gap) <= _CLEAR * math.hypot(error, sample.error):
                self._report |= {"value": value, "std_error": error / abs(slope.value)}
                return True
            if abs((value - taken_at) * slope.value) > min(_SLOPE_LASTS, self._depth / 4):
                slope, taken_at = self._slope(value, slope.value), value
            if abs(slope.value) < _CLEAR * slope.std_error or not slope.value:
                return False
            wanted = value - sample.gap / slope.value
            doubt = math.hypot(slope.std_error / slope.value, _BEND) * sample.gap
            near = abs(sample.gap) <= max(_SETTLED * sample.error, 0.02) and numbers.reliable
            near |= abs(doubt) <= sample.error / 2
            error = math.hypot(sample.error, doubt) if near else None
            self._report["objections"] = [] if numbers.reliable else [_SHAKY.format(value)]
            if (
                self._target.between
                and not self._target.between[0] <= wanted <= self._target.between[1]
            ):
                if value == self._search.inside(wanted):
                    return False
                wanted, error = self._search.inside(wanted), None
            value = _to_the_digits(wanted, (sample.error or 1e-9) / abs(slope.value))
        return False

    @property
    def _depth(self) -> float:
        """How far the logarithm can move before the curve bends: a probability stops at 1."""
        return -self._target.log_value if self._target.rarer < 0 else math.inf

    def _settle_whole(self, guess: Guess) -> bool:
        """The whole value at which the event is first rare enough."""
        safer, seen = math.copysign(1, guess.slope * self._target.rarer), dict[float, Sample]()
        value = guess.value
        for _ in range(_MOST_JOBS):
            seen[value], numbers = self._precisely(value)
            if not numbers.reliable:
                self._report["objections"].append(_SHAKY.format(value))
            is_safe = seen[value].gap * self._target.rarer >= 0
            if (following := value + (-safer if is_safe else safer)) in seen:
                break
            if self._search.inside(following) != following or numbers.rel_error is None:
                return False
            value = following
        else:
            return False
        safe, other = (value, following) if is_safe else (following, value)
        self._inquiry.lead(self._label(safe))
        ends = [
            safe,
            *([other] * _may_be_0(seen[other])),
            *([safe + safer] * _may_be_0(seen[safe])),
        ]
        self._report |= {"value": safe, "std_error": (max(ends) - min(ends)) / 2}
        self._report["interval"] = [min(ends), max(ends)]
        beside = scientific(seen[other].gap + self._target.log_value, 3)
        self._report["notes"].append(
            f"{self._name} takes whole values, so this is the first at which the event is rare "
            f"enough. At {other:g} the answer is {beside}."
        )
        return True

    def _look_for_others(self) -> None:
        search = self._search
        if search.between is not None:
            while (value := search.unscanned(_SCANNED)) is not None:
                self._roughly(value)
        elif (value := search.turning_back()) is not None and not self._is_a_mirror(value):
            self._roughly(value)
        found = self._report["value"]
        spans = [(a.value, b.value) for a, b in search.crossings()]
        if others := [(a, b) for a, b in spans if not a <= found <= b]:
            where = ", and ".join(f"between {a:.4g} and {b:.4g}" for a, b in others)
            self._report["objections"].append(
                f"There are several solutions: {self._name} also meets the target {where}. "
                "Choose one with between."
            )

    def _is_a_mirror(self, value: float) -> bool:
        """The sign of a noise means nothing."""
        found = self._report["value"]
        if value * found > 0:
            return False
        one, other = (
            self._family({self._name: found * k})[0] for k in (1, 1 + (not self._leaps) / 1e6)
        )
        if not isinstance(one.model, SDE):
            return True
        rows = one.model._parsed.increments.values()
        noise = [c for row in rows for name, c in row.items() if name != "dt"]
        return bool(changed_between(one, other) & set(walk(noise)))

    def _none_found(self) -> str:
        samples, best, target = self._search.samples, self._search.best, self._target
        self._report["objections"].clear()
        span = f"from {samples[0].value:.4g} to {samples[-1].value:.4g}"
        words = f"No solution was found among {len(samples)} values of {self._name} {span}."
        if best is None:
            return f"{words} None gave an estimate above 0."
        closest = f"{scientific(best.gap + target.log_value, 3)}, at {best.value:.4g}"
        for low, high in self._search.brackets()[:1]:
            return (
                f"{words} The answer passes the target between {low.value:.6g} and "
                f"{high.value:.6g}, but leaps there or cannot be estimated. "
                f"The closest is {closest}."
            )
        hint = "" if target.between else " To search another range, give between."
        return f"{words} The closest answer is {closest}.{hint}"


_SHAKY = "The value rests on the estimate at {:.6g}, which is not reliable."


def _may_be_0(sample: Sample) -> bool:
    return abs(sample.gap) < _NORMAL * sample.error


def _to_the_digits(value: float, error: float) -> float:
    """That its error deserves, and two more."""
    return round(value, 2 - math.floor(math.log10(error)))
