"""A result's score on a mesh of (t, x), for its level lines."""

import numpy as np

from tailsplit._errors import InputError
from tailsplit._formula.evaluate import evaluate
from tailsplit._kernel.paths import paths
from tailsplit._kernel.rebuild import rebuild
from tailsplit._problem.chain import STEP, Chain
from tailsplit._problem.process import Process, as_it_is
from tailsplit._result.record import Record
from tailsplit._score.score import FormulaScore, FunctionScore, Score


def level_lines(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Times, values of x, the score [x, time], and the name of x.

    x is the first variable that matters. Any others follow their mean given the event.
    """
    model, score, tally = record.model, record.score, record.tally
    if model is None or score is None:
        raise InputError("files and sweeps do not keep the score: plot it from a single job")
    rare = (
        tally.lineages.pick(tally.draw(20, np.random.default_rng(0))) if len(tally.priority) else []
    )
    lineages = [*rare, *record.typical[:20]]
    last = max(int(each.steps[-1]) for each in lineages)
    every = max(1, last // 200)
    if isinstance(model, Chain):
        states, axis = rebuild(model, lineages, every), (model.relevant or [0])[0]
        name = model.state[axis].value
    else:
        name, found = next(iter(paths(model, lineages, every).variables.items()))
        if found.dtype == object or model.goal.kind == "average":
            raise InputError(
                "level lines need a state of numbers, and for a Python model no average"
            )
        states, axis = found.reshape(*found.shape[:2], -1), 0
        name += "[0]" * (found.ndim > 2)
    steps = np.arange(states.shape[1]) * every
    states, steps = states[:, steps < last], steps[steps < last]
    low, high = np.nanmin(states[:, :, axis]), np.nanmax(states[:, :, axis])
    x = np.linspace(low - 0.1 * (high - low), high + 0.15 * (high - low), 160)
    known = np.isfinite(states[: len(rare) or None])
    mean = np.nansum(states[: len(known)], axis=0) / np.maximum(known.sum(axis=0), 1)
    mesh = np.tile(mean, (len(x), 1, 1))
    mesh[:, :, axis] = x[:, None]
    if isinstance(model, Chain):
        values = _of_formula(model, score, mesh, steps)
    else:
        shape = found.shape[2:] if isinstance(model.names, str) else (-1,)
        values = _of_function(model, score, mesh.reshape(*mesh.shape[:2], *shape), steps)
    return model.goal.clock.time(steps), x, values, name


def _of_formula(chain: Chain, score: Score, mesh: np.ndarray, steps: np.ndarray) -> np.ndarray:
    assert isinstance(score, FormulaScore)
    leaves = dict(zip(chain.state, np.moveaxis(mesh, -1, 0), strict=True)) | {STEP: steps * 1.0}
    values = evaluate([score.formula], chain.values | score.values | leaves, score.table)[0]
    return np.broadcast_to(values, mesh.shape[:2])


def _of_function(process: Process, score: Score, mesh: np.ndarray, steps: np.ndarray) -> np.ndarray:
    assert isinstance(score, FunctionScore)
    rank, quantity, goal = score.build(as_it_is), process.quantity.build(), process.goal
    values = np.full(mesh.shape[:2], np.nan)
    with np.errstate(all="ignore"):
        for row, column in np.ndindex(values.shape):
            state, step = mesh[row, column], int(steps[column])
            time = goal.clock.time(step)
            values[row, column] = rank(step, time, state, goal.sign * quantity(time, state))
    return values
