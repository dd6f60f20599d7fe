"""Ordinary paths of a Python model, and the same model restarted from some of their states."""

from dataclasses import replace

import numpy as np

from tailsplit._base.users import State, UserFunction
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.python.paths import as_numbers
from tailsplit._kernel.python.scores import NO_SCORE
from tailsplit._kernel.python.walker import Walker, copied
from tailsplit._kernel.wandering import Home, Wandering
from tailsplit._model.process import OfState, Prepare, Process

_MOST_FEATURES = 256


def wander(process: Process, keys: np.ndarray, steps: int) -> Wandering:
    goal, quantity = process.goal, process.quantity.build()
    walker = Walker(
        replace(process, goal=replace(goal, clock=replace(goal.clock, steps=steps + 1))), NO_SCORE
    )
    paths = [
        [
            copied(point.state)
            for point in walker.follow(Lineage(np.array([key]), np.array([0, steps])))
        ]
        for key in keys
    ]
    first = as_numbers(paths[0][0])
    size = 0 if first is None or first.size > _MOST_FEATURES else first.size
    features = np.full((len(keys), steps + 1, 1 + size), np.nan)
    for row, states in zip(features, paths, strict=True):
        times = goal.clock.time(np.arange(len(states))).tolist()
        row[: len(states), 0] = [
            goal.sign * quantity(t, x) for t, x in zip(times, states, strict=True)
        ]
        if size:
            row[: len(states), 1:] = np.reshape(states, (len(states), size))
    objects = np.empty(features.shape[:2], object)
    for path, states in enumerate(paths):
        for step, state in enumerate(states):
            objects[path, step] = state
    return Wandering(features, objects)


def restarted(
    process: Process, starts: np.ndarray | None, home: Home | None, steps: int, cycle: float
) -> Process:
    goal = replace(process.goal, clock=replace(process.goal.clock, steps=steps), cycle=cycle)
    if starts is not None:
        process = replace(process, start=lambda rng: starts[int(rng.integers(len(starts)))])
    return replace(process, goal=goal, before=None if home is None else _within(home, process))


def _within(home: Home, process: Process) -> OfState:
    on_phi, on_state = process.goal.sign * home.axes[0], home.axes[1:].copy()
    centre, inner, reading = home.centre, home.inner, process.quantity

    def build(prepare: Prepare) -> UserFunction:
        quantity = reading.build(prepare)

        def by_phi(t: float, state: State) -> bool:
            return bool(((on_phi * quantity(t, state) - centre) ** 2).sum() <= inner)

        def by_state(t: float, state: State) -> bool:
            modes, numbers = on_phi * quantity(t, state) - centre, np.asarray(state).ravel()
            for index in range(len(numbers)):
                modes += on_state[index] * numbers[index]
            return bool((modes * modes).sum() <= inner)

        return prepare(by_state if len(on_state) else by_phi)

    return OfState(build(lambda function: function), True, build)
