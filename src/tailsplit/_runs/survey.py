"""A few ordinary paths, taken before a job with keys that are the same for every seed.

They place the thresholds of the tail curve, and tell one Python model from another.
"""

import contextlib
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailsplit import _keys
from tailsplit._errors import InputError
from tailsplit._kernel.contract import STATE, STEP, VALUE, Lineage
from tailsplit._kernel.paths import as_numbers, walker_for
from tailsplit._kernel.walker import NOT_REPEATABLE
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._problem.process import Process
from tailsplit._runs.plan import Plan
from tailsplit._runs.workers import Workers
from tailsplit._score import named
from tailsplit._splitting.group import NO_CURVE, Method

_BELOW, _ABOVE = 64, 16  # thresholds on either side of the event's own


@dataclass(frozen=True)
class Survey:
    lineages: list[Lineage]
    edges: np.ndarray
    fingerprint: list[float]
    steps: int


def survey(model: Discretised, workers: Workers) -> Survey:
    goal, count = model.goal, 4
    if isinstance(model, Chain):
        length = goal.clock.steps if goal.clock.end is not None else 1000
        count = int(np.clip(2e7 / (length * len(model.state)), 8, 64))
    else:
        model = replace(model, compile=False)
    plan = Plan(
        model, named.none(model), Method(count, 1, NO_CURVE), _keys.root(0, "survey"), pilot=True
    )
    group = plan.group(0, 1, workers.control.stop)
    workers.call(lambda: plan.finish(group, 0))
    ends = group.replicas.end
    lineages = [
        Lineage(np.array([key]), np.array([0, int(last)]))
        for key, last in zip(group.replicas.key, ends[:, STEP], strict=True)
    ]
    steps = int(ends[:, STEP].sum())
    fingerprint = np.nan_to_num(ends[:4, [STEP, VALUE]]).ravel().tolist()
    if isinstance(model, Process) and model.replay:
        taken, state = _check_replay(model, max(lineages, key=lambda each: each.steps[-1]))
        steps, fingerprint = steps + taken, fingerprint + _observed(model, state)
    elif isinstance(model, Process):
        fingerprint = []
    else:
        rows = group.replicas.birth[:1].copy()
        rows[:, STATE:] += 0.37
        fingerprint += np.nan_to_num(group.session.observe(rows)).ravel().tolist()

    values = ends[np.isfinite(ends[:, VALUE]), VALUE]
    span = float(f"{np.abs(values - goal.level).max(initial=0):.2g}") or 1.0
    span = max(span, 1e-9 * abs(goal.level), 1e-300)
    offsets = np.arange(-_BELOW, 1 + (0 if goal.kind == "reach" else _ABOVE))
    return Survey(lineages, goal.level + offsets * (span / _BELOW), fingerprint, steps)


def _check_replay(process: Process, lineage: Lineage) -> tuple[int, Any]:
    """Walk the start of a path twice; give the steps taken and the last state.

    Later replays are checked as they happen.
    """
    seen: list[list[Any]] = [[], []]
    for each in seen:
        for point in itertools.islice(walker_for(process).follow(lineage), 20):
            numbers = as_numbers(point.state)
            each += [point.value, np.zeros(0) if numbers is None else numbers]
    pairs = zip(*seen, strict=False)
    if len(seen[0]) != len(seen[1]) or not all(
        np.array_equal(a, b, equal_nan=True) for a, b in pairs
    ):
        raise InputError(NOT_REPEATABLE)
    return 2 * point.step, point.state


def _observed(process: Process, state: Any) -> list[float]:
    """The observables on an ordinary state; 0 for those that only work in the event."""
    values = [0.0] * len(process.observables)
    for index, function in enumerate(process.observables.values()):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values[index] = float(
                np.nan_to_num(function.build()(process.goal.clock.time(1), state))
            )
    return values
