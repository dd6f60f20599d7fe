"""Paths of a result: rebuilt if the model is at hand, or else taken from its file."""

import math
from typing import Any

import numpy as np

from tailsplit import _keys
from tailsplit._errors import InputError
from tailsplit._kernel.paths import CHANGED, Paths, paths
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised, discretise
from tailsplit._problem.file import from_tables
from tailsplit._result.record import Record

_SHOWN, _POINTS, _MOST_STORED = 20, 500, 1_000_000


def model_of(record: Record) -> Discretised | None:
    if record.model is None and "python" not in record.tables:
        return discretise(from_tables(record.tables))[0]
    return record.model


def rare_paths(record: Record, count: int, every: int, seed: int, most: int | None = None) -> Paths:
    if not len(record.tally.priority):
        raise InputError("no replica reached the event, so there are no paths")
    model = model_of(record)
    if model is None:
        stored = record.samples.get("rare")
        if stored is None or count > len(stored.phi):
            raise InputError(
                f"this file holds {len(stored.phi) if stored else 0} paths of a Python model. For "
                "more, pass the problem to estimate with out= and resume=True"
            )
        kept = np.s_[:count, ::every]
        return Paths(
            stored.time[::every],
            stored.phi[kept],
            {k: v[kept] for k, v in stored.variables.items()},
        )
    rng = np.random.default_rng(_keys.root(seed, "paths"))
    return paths(
        model, record.tally.lineages.pick(record.tally.draw(count, rng)), every, most, rare=True
    )


def check_rare_paths(record: Record) -> None:
    """Ordinary paths do not show a change to a Python model that only rare ones meet."""
    model = record.model
    if (
        "python" in record.tables
        and model
        and getattr(model, "replay", True)
        and len(record.tally.priority)
    ):
        found = rare_paths(record, 4, 1, 0, most=0)
        if isinstance(model, Chain):
            last = found.phi[np.arange(4), np.isfinite(found.phi[:, 1:]).sum(axis=1)]
            if not (model.goal.sign * last > model.goal.level).all():
                raise InputError(CHANGED)


def samples_of(record: Record, thorough: bool = True) -> dict[str, Paths]:
    """A few thinned paths, rare and typical. Unless `thorough`, only if they take no time."""
    model = None if record.samples else model_of(record)
    if model is None or not getattr(model, "replay", True) or not len(record.tally.priority):
        return dict(record.samples)
    longest = int(record.tally.lineages.end.max())
    quick = isinstance(model, Chain) and longest * len(model.state) < 200_000
    if not (thorough or quick):
        return {}
    every, count = math.ceil(longest / _POINTS) or 1, _SHOWN
    if isinstance(model, Chain):
        count = max(2, min(count, _SHOWN * 1000 // len(model.state)))
    else:  # a slow simulator's paths may add 2% to its job
        count = int(
            np.clip(max(0.01 * record.tally.run_steps.sum(), 20_000) // max(longest, 1), 2, _SHOWN)
        )
    every = next((n for n in range(every, 2 * every) if longest % n == 0), every)
    try:
        rare = rare_paths(record, count, every, record.parts[0].seed, _MOST_STORED)
    except InputError:  # the model has changed, and the rest of the result is still good
        return {}
    if sum(each.size for each in rare.variables.values()) > 4 * _MOST_STORED:
        rare = rare._replace(variables={})
    found = {"rare": rare}
    if record.typical:
        thin = math.ceil(max(each.steps[-1] for each in record.typical[:count]) / _POINTS)
        found["typical"] = paths(model, record.typical[:count], max(every, thin), most=0)
    return found


def as_dataset(found: Paths, label: str) -> Any:
    import xarray

    def free(name: str) -> str:
        return free(f"{name}_") if name in found.variables else name

    axes = (free("path"), free("time"))
    data = {
        name: ((*axes, *(f"{name}_{axis}" for axis in range(values.ndim - 2))), values)
        for name, values in found.variables.items()
    }
    coordinates = {axes[1]: found.time, free("quantity"): (axes, found.phi, {"long_name": label})}
    return xarray.Dataset(data, coordinates)
