"""How `max_paths` bounds a job."""

import copy
import math
from dataclasses import replace

from tailsplit._base.meter import Meter, Metered
from tailsplit._choice.survey import USUAL_LENGTH
from tailsplit._problem.models import Simulator
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._statistics.record import Record


def meter_for(problem: Problem, settings: Settings, earlier: Record | None) -> Meter:
    """A path that has no end time, or no step yet, is taken to be of the usual length."""
    goal = problem._parsed.goal
    known = goal.clock.end is not None and not goal.continuous
    length = goal.clock.steps if known else USUAL_LENGTH
    return Meter((settings.max_paths or math.inf) * length, earlier.steps if earlier else 0)


def metered(problem: Problem, meter: Meter) -> Problem:
    """With a simulator that cannot be called once the bound is met, whoever calls it."""
    if meter.limit == math.inf or not isinstance(problem.model, Simulator):
        return problem
    bounded = copy.copy(problem)
    vars(bounded)["model"] = replace(problem.model, step=Metered(problem.model.step, meter))
    return bounded
