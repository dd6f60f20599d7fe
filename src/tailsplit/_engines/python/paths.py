"""Whole paths of a Python model, by replay."""

from collections.abc import Mapping, Sequence

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._base.users import State
from tailsplit._dynamics.calling import copied
from tailsplit._dynamics.process import Process
from tailsplit._dynamics.simulators.layout import named_parts
from tailsplit._engines.contract import HIT, Lineage
from tailsplit._engines.paths import ChangedError, check_size
from tailsplit._engines.python.scores import NO_SCORE
from tailsplit._engines.python.splitting import compiled_walk
from tailsplit._engines.python.walker import Walker


def walker_for(process: Process) -> Walker:
    """Compiled if the job was, since NumPy may round otherwise."""
    return Walker(process, NO_SCORE, compiled_walk(process, NO_SCORE)[0])


def replayed(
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
                numbers = as_reals(part)
                if name not in variables:
                    if most is not None and (numbers is None or phi.size * numbers.size > most):
                        continue
                    check_size(phi.size * (1 if numbers is None else numbers.size))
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
            raise ChangedError
    return phi, variables


def _as_objects(column: np.ndarray) -> np.ndarray:
    """For a part of the state that turns out to change its shape or its type."""
    objects = np.full(column.shape[:2], np.nan, object)
    for place in np.ndindex(objects.shape):
        if not np.isnan(column[place]).all() or not column[place].size:
            objects[place] = column[place]
    return objects


def _parts(state: State, names: tuple[str, ...] | str) -> Mapping[str, State]:
    if not isinstance(names, str):
        return dict(zip(names, state, strict=True))
    if (parts := named_parts(state)) is None:
        return {names: state}
    return {str(name): part for name, part in parts.items()}


def as_reals(value: State) -> np.ndarray | None:
    """None for any other part of a state, which a replayed path holds as an object."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "biuf" else None
