"""Whole paths of any kind of model, as arrays."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailsplit import _limits
from tailsplit._errors import InputError
from tailsplit._formula.evaluate import evaluate
from tailsplit._kernel.contract import HIT, Lineage
from tailsplit._kernel.python import compiled_walk
from tailsplit._kernel.rebuild import rebuild
from tailsplit._kernel.walker import Walker, copied
from tailsplit._problem.chain import STEP, Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._problem.process import Process
from tailsplit._score.named import NO_SCORE

CHANGED = (
    "a path that reached the event does not do so now: the model, or a variable that it reads, "
    "has changed since the runs were made"
)


class Paths(NamedTuple):
    """Arrays over [path, time, …], with NaN after the end of a path."""

    time: np.ndarray
    phi: np.ndarray  # with the user's sign; the running mean for an average
    variables: dict[str, np.ndarray]


def paths(
    model: Discretised,
    lineages: Sequence[Lineage],
    every: int = 1,
    most: int | None = None,
    rare: bool = False,
) -> Paths:
    """With `most`, a variable is left out unless it is that many numbers or fewer in all.

    `rare` paths must end in the event. A Python model may have changed since its job.
    """
    steps = np.arange(0, max(each.steps[-1] for each in lineages) + 1, every)
    if isinstance(model, Chain):
        _check_size(len(lineages) * len(steps) * len(model.state))
        states = rebuild(model, lineages, every)
        phi, shape = phi_along(model, states, steps), model.dynamics.shape
        own = states[:, :, : len(model.dynamics.variables)]
        if shape is None:
            variables = {x.value: own[:, :, i] for i, x in enumerate(model.dynamics.variables)}
        else:
            variables = {"x": own.reshape(*own.shape[:2], *shape)}
    else:
        phi, variables = _replayed(model, lineages, every, len(steps), most, rare)
    if most is not None:
        variables = {k: v for k, v in variables.items() if v.dtype != object and 0 < v.size <= most}
    phi = np.where(np.isfinite(phi), model.goal.sign * phi, np.nan)
    return Paths(model.goal.clock.time(steps), phi, variables)


def phi_along(chain: Chain, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
    known = dict(zip(chain.state, np.moveaxis(states, -1, 0), strict=True))
    phi = evaluate([chain.phi], chain.values | known | {STEP: steps.astype(float)})[0]
    return np.where(np.isnan(states[..., 0]), np.nan, phi)


def _check_size(values: int) -> None:
    if values > _limits.PATH_VALUES:
        raise InputError(
            f"these paths hold {values:.3g} numbers, above the limit of "
            f"{_limits.PATH_VALUES:.0e}. Ask for fewer, or thin them with every="
        )


def walker_for(process: Process) -> Walker:
    """Compiled if the job was, since NumPy may round otherwise."""
    return Walker(process, NO_SCORE, compiled_walk(process, NO_SCORE)[0])


def _replayed(
    process: Process,
    lineages: Sequence[Lineage],
    every: int,
    length: int,
    most: int | None,
    rare: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if not process.replay:
        raise InputError("paths are rebuilt by replay, so a simulator with replay=False has none")
    walker, goal = walker_for(process), process.goal
    quantity = process.quantity.build()
    phi = np.full((len(lineages), length), np.nan)
    variables: dict[str, np.ndarray] = {}
    for row, lineage in enumerate(lineages):
        for point in walker.follow(lineage):
            if point.step % every:
                continue
            place = row, point.step // every
            phi[place] = point.value
            if goal.kind == "reach" and point.step:
                phi[place] = goal.sign * quantity(goal.clock.time(point.step), point.state)
            for name, part in _parts(point.state, process.names).items():
                numbers = as_numbers(part)
                if name not in variables:
                    if most is not None and (numbers is None or phi.size * numbers.size > most):
                        continue
                    _check_size(phi.size * (1 if numbers is None else numbers.size))
                    shape = () if numbers is None else numbers.shape
                    kind = object if numbers is None else float
                    variables[name] = np.full((*phi.shape, *shape), np.nan, kind)
                column = variables[name]
                if column.dtype != object and (
                    numbers is None or numbers.shape != column.shape[2:]
                ):
                    column = variables[name] = _as_objects(column)
                column[place] = copied(part) if column.dtype == object else numbers
        if rare and (point.status, point.step) != (HIT, lineage.steps[-1]):
            raise InputError(CHANGED)
    return phi, variables


def _as_objects(column: np.ndarray) -> np.ndarray:
    """For a part of the state that turns out to change its shape or its type."""
    objects = np.full(column.shape[:2], np.nan, object)
    for place in np.ndindex(objects.shape):
        if not np.isnan(column[place]).all() or not column[place].size:
            objects[place] = column[place]
    return objects


def _parts(state: Any, names: tuple[str, ...] | str) -> Mapping[str, Any]:
    if not isinstance(names, str):
        return dict(zip(names, state, strict=True))
    if isinstance(state, Mapping):
        return {str(name): part for name, part in state.items()}
    if dataclasses.is_dataclass(state):
        return {field.name: getattr(state, field.name) for field in dataclasses.fields(state)}
    return state._asdict() if hasattr(state, "_asdict") else {names: state}


def as_numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "biuf" else None
