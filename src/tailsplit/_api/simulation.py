"""Ordinary paths, for a look at a model before any question about its tail."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from tailsplit._base.errors import InputError, quoted
from tailsplit._base.users import Given
from tailsplit._problem.events import Final
from tailsplit._problem.file import to_tables
from tailsplit._problem.models.kinds import UserModel
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.slips import slips_in, slips_in_the_model
from tailsplit._problem.values import Number, as_count, as_number

if TYPE_CHECKING:
    from xarray import Dataset

Times = Iterable[Number] | Number | None


def simulate(
    problem: Problem | UserModel, n: int = 20, times: Times = None, seed: int | str | None = None
) -> Dataset:
    """`n` ordinary paths over (path, time), as `Result.paths` gives rare ones. No event stops them.

    times: those to show, or only the last. By default they cover the problem's span. A bare model
        needs them, and starts at 0. A bare Simulator is called once between two of them.
    """
    found, notes = simulated(problem, n, times, seed)
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return found


def simulated(
    given: Problem | UserModel, n: int, times: Times, seed: int | str | None, asked: bool = True
) -> tuple[Dataset, list[str]]:
    """And its warnings. Unless an event was `asked`, the problem's own only stands in for one."""
    # These import LLVM.
    from tailsplit._jobs.on_demand.ordinary import SHOWN, ordinary_paths
    from tailsplit._jobs.on_demand.samples import as_dataset

    count, shown = as_count("n", n, 1, 10**7), _times(times)
    settings = Settings().updated({"seed": seed})
    asked &= isinstance(given, Problem)
    problem = given if isinstance(given, Problem) else _about(given, shown)
    if shown is not None and (isinstance(times, str) or not isinstance(times, Iterable)):
        clock, last = problem._parsed.goal.clock, shown[0]
        gap = abs(last - clock.start) / SHOWN if problem._parsed.goal.continuous else clock.step
        shown = np.append(np.arange(clock.start, last - gap / 2, gap or 1), last)
    drawn = secrets.randbits(63) if settings.seed is None else settings.seed
    paths, notes = ordinary_paths(problem, count, shown, drawn)
    found = as_dataset(paths, to_tables(problem), problem._parsed.goal.label if asked else None)
    slips = slips_in(problem, settings) if asked else slips_in_the_model(problem)
    return found.assign_attrs(seed=str(drawn)), [*slips, *notes]


def _times(times: Times) -> np.ndarray | None:
    if times is None:
        return None
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    found = np.array([as_number("times", each) for each in listed])
    if not len(found) or (np.diff(found) <= 0).any():
        raise InputError(f"the times are out of order: they must rise, unlike {quoted(listed)}")
    return found


def _count(states: Given) -> int:
    return len(next(iter(states.values())) if isinstance(states, dict) else states)


def _about(model: UserModel, times: np.ndarray | None) -> Problem:
    if not isinstance(model, UserModel):
        raise InputError(f"expected a Problem or a model, not {quoted(model)}")
    event = Final(lambda state: 0.0, above=0)
    if written := model._written:
        event = Final(f"{written._parsed.any_number} > 0")
    elif model._batched:
        event = Final(lambda states: np.zeros(_count(states)), above=0)
    if not model._moves and times is None:
        return Problem(model, event)
    if times is None:
        raise InputError("a bare model has no end time, so give the times to show")
    if not model._steps_itself:
        return Problem(model, event, float(times[-1]))
    gaps = np.diff(np.union1d([0], times))
    if len(times) < 2 or np.ptp(gaps) > 1e-6 * gaps[0]:
        raise InputError(
            "a bare Simulator is called once between two times, so space them evenly from 0"
        )
    return Problem(model, event, float(times[-1]), float(times[-1]) / len(gaps))
