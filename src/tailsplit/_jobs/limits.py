"""How `max_paths` bounds a job."""

import copy
import math

from tailsplit._base.meter import Meter, Metered
from tailsplit._base.policy import SET_UP
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._results.record import Record


def path_length(problem: Problem) -> int:
    """A path that has no end time, or no step yet, is taken to be of the usual length."""
    goal = problem._parsed.goal
    known = goal.clock.end is not None and not goal.continuous
    return goal.clock.steps if known else SET_UP.usual_length


def meter_for(problem: Problem, settings: Settings, earlier: Record | None) -> Meter:
    limit = (settings.max_paths or math.inf) * path_length(problem)
    return Meter(limit, earlier.steps if earlier else 0)


def metered(problem: Problem, meter: Meter) -> Problem:
    """With a simulator that cannot be called once the bound is met, whoever calls it."""
    if meter.limit == math.inf:
        return problem
    bounded = copy.copy(problem)
    vars(bounded)["model"] = problem.model._calling(lambda step: Metered(step, meter))
    return bounded
