"""The estimates that the search for a solution makes, and its account of them."""

import math
from dataclasses import replace

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, ModelError
from tailsplit._jobs.inquiries.bracketing import Sample, Target
from tailsplit._jobs.inquiries.inquiry import Inquiry
from tailsplit._jobs.inquiries.lending import Lender
from tailsplit._jobs.inquiries.points import Family, Points
from tailsplit._jobs.planner import HastyPlanner, RoughPlanner
from tailsplit._problem.models import SDE
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._statistics.estimate import Estimate
from tailsplit._statistics.waiting import Wait, numbers_of

# The numbers here are judgements, which `make calibrate` holds to its checks.
_ROUGH_RUNS, _ROUGH_SECONDS = 12, 30.0  # a value that takes longer counts as having no estimate
_ROUGH_BIAS = 0.01  # of the logarithm, which the first step that follows the model may leave
_USELESS = 0.5  # a relative error


class Trials:
    """It reports what it `tried`: each value, with a logarithm, an error and a remark."""

    def __init__(self, family: Family, target: Target, inquiry: Inquiry) -> None:
        self._family, self._target, self._inquiry = family, target, inquiry
        self._tried = inquiry.report["tried"] = []
        self._hasty = True

    def label(self, value: float) -> str:
        return f"{self._target.name} = {value:.12g}"

    def _task(self, value: float, label: str) -> tuple[Problem, Settings]:
        problem, settings = self._family({self._target.name: value})
        return problem, replace(settings, seed=randomness.root(self._inquiry.seed, label) >> 1)

    def rough(self, value: float) -> Sample:
        """A value that the model refuses has no estimate, unless it is the user's own."""
        try:
            numbers = self._rough_estimate(value)
        except (InputError, ModelError) as error:
            if not self._tried:
                raise
            return self._noted(value, math.nan, math.nan, str(error))
        finally:
            self._inquiry.retire()
        return self._read(value, numbers, _ROUGH_BIAS, "rough")

    def _rough_estimate(self, value: float) -> Estimate | Wait:
        """Once haste has left one useless, all later ones take the full search for a sampler."""
        label = f"{self.label(value)}, {'hastily' if self._hasty else 'roughly'}"
        problem, settings = self._task(value, label)
        seconds = settings.max_time or (_ROUGH_SECONDS if isinstance(problem.model, SDE) else None)
        settings = replace(settings, runs=_ROUGH_RUNS, rel_error=None, max_time=seconds)
        planning = HastyPlanner if self._hasty else RoughPlanner
        numbers = numbers_of(self._inquiry.estimate(label, problem, settings, planning))
        useless = numbers.rel_error is None or numbers.rel_error > _USELESS
        if self._hasty and numbers.runs and useless:
            self._hasty = False
            return self._rough_estimate(value)
        return numbers

    def precise(self, value: float) -> tuple[Sample, Estimate | Wait]:
        """By an ordinary job, which is the result until there is another."""
        label, inquiry = self.label(value), self._inquiry
        self._job = inquiry.job(label, *self._task(value, label))
        inquiry.lead(label)
        inquiry.retire()
        numbers = numbers_of(inquiry.make(label))
        return self._read(value, numbers, 0, ""), numbers

    def beside(self, value: float) -> Points:
        """That of the last ordinary job."""
        lender = Lender(self._job, self.label(value))
        return Points(self._inquiry, lender, self._family, self._target.name, value)

    def _read(self, value: float, numbers: Estimate | Wait, bias: float, remark: str) -> Sample:
        if not numbers.runs:
            against = (each.text for each in numbers._findings if each.outcome == "failed")
            why = next(against) if numbers._record.stopped == "refused" else "it took too long"
            return self._noted(value, math.nan, math.nan, why)
        if numbers.rel_error is None and not math.isfinite(numbers._log_mean):
            never = math.isnan(numbers._log_mean)  # no excursion reached the event
            return self._noted(value, math.inf if never else -math.inf, math.nan, remark)
        error = math.hypot(numbers.rel_error or 0, bias * numbers._log_mean)
        return self._noted(value, numbers._log_mean, error, remark)

    def _noted(self, value: float, log_value: float, error: float, remark: str) -> Sample:
        self._tried.append([value, log_value, error, remark])
        gap, height = log_value - self._target.log_value, self._target.height(log_value)
        return Sample(value, gap, height, 0.0 if math.isnan(error) else error)
