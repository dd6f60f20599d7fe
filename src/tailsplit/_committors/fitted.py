"""Scores fitted to pilot paths, for a model without formulas whose state is an array of numbers."""

import math
from collections.abc import Sequence

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import UnsuitableError
from tailsplit._base.policy import MEMORY
from tailsplit._committors.cloning.fitting import regress
from tailsplit._engines.contract import Lineage
from tailsplit._engines.paths import Paths
from tailsplit._engines.score import Score
from tailsplit._models.model import Model

_MOST_FEATURES = 256  # of the state
_SLOTS, _PER_SLOT = 16, 24  # times at which the forecast is fitted, and fresh paths from each
_CLOCKED_PATHS, _STEADY = 16, 0.99  # the share of steps in which a clock moves its own way
_PACES = (0.35, 0.7)  # of Φ's mean rise on rare paths; at 1, no path would seem to make progress
_FORECAST_TIMES, _NEARNESS_TIMES = 400, 200  # to which paths are thinned


def build(model: Model, rare: Sequence[Lineage], typical: Sequence[Lineage]) -> tuple[Score, int]:
    """The score, and the steps that were spent on it."""
    if model.goal.kind == "reach":
        weights = _nearness(model, rare)[None]
        return model.scores.linear("fitted", weights), sum(int(each.steps[-1]) for each in rare)
    _features(model, model.paths(typical[:1], model.goal.clock.steps))  # refuse before any work
    steps = _SLOTS * _PER_SLOT * model.goal.clock.steps
    return model.scores.linear("fitted", _forecast(model, rare)), steps


def against_a_clock(model: Model, rare: Sequence[Lineage]) -> list[Score]:
    """If the state has a clock that stops paths: Φ, less some of the rise that its time allows."""
    every = math.ceil(max(each.steps[-1] for each in rare) / _NEARNESS_TIMES)
    features = _features(model, model.paths(rare[:_CLOCKED_PATHS], every))
    moves = np.diff(features, axis=1).reshape(-1, features.shape[2])
    moves = moves[np.isfinite(moves).all(axis=1)]
    rise, steady = moves.sum(axis=0), np.abs(np.sign(moves).mean(axis=0)) > _STEADY
    clocks = [
        i
        for i in np.flatnonzero(steady)
        if not np.allclose(np.abs(moves[:, i]), np.abs(moves[:, 0]))
    ]
    if not clocks or rise[0] <= 0:
        raise UnsuitableError("the state has no clock")
    weights = np.zeros((len(_PACES), 1, len(rise) + 1))
    weights[:, 0, 0], weights[:, 0, clocks[-1]] = 1, -np.array(_PACES) * rise[0] / rise[clocks[-1]]
    return [model.scores.linear("clocked", each) for each in weights]


def _features(model: Model, found: Paths) -> np.ndarray:
    """[path, time, the signed Φ and then the state]."""
    states = model.vectors(found)
    if states is None:
        raise UnsuitableError("the state is not an array of numbers")
    if states.shape[2] > _MOST_FEATURES:
        raise UnsuitableError(f"the state has more than {_MOST_FEATURES} components")
    return np.concatenate([model.goal.sign * found.phi[:, :, None], states], axis=2)


def _forecast(model: Model, rare: Sequence[Lineage]) -> np.ndarray:
    """The z-value of a linear forecast of the final Φ, fitted backwards from slot to slot.

    Rare paths are cut at a slot and go on with fresh noise, so that their future is unbiased.
    """
    last = model.goal.clock.steps
    every = math.ceil(last / _FORECAST_TIMES)
    every = next(each for each in range(every, last + 1) if last % each == 0)
    ahead = np.round(last // every * np.linspace(1, 0, _SLOTS + 1) ** 2).astype(int)
    slots = np.unique(last - every * ahead)
    cuts = np.resize(slots[:-1], _SLOTS * _PER_SLOT)
    keys = randomness.run_keys(randomness.root(0, "fit"), 0, len(cuts))
    rows = []
    for low in range(0, len(cuts), _PER_SLOT):
        cut = [
            _cut(rare[i % len(rare)], cuts[i], keys[i], last) for i in range(low, low + _PER_SLOT)
        ]
        rows.append(_features(model, model.paths(cut, every))[:, slots // every])
    features = np.concatenate(rows)
    weights = np.zeros((len(slots), features.shape[2] + 1))
    weights[-1, 0], weights[-1, -1] = 1, -model.goal.level
    variance = np.zeros(len(slots))
    for slot in reversed(range(len(slots) - 1)):
        fresh = features[cuts <= slots[slot]]
        forecast = (
            np.nan_to_num(fresh[:, slot + 1]) @ weights[slot + 1, :-1] + weights[slot + 1, -1]
        )
        weights[slot], added = regress(fresh[:, slot], forecast)
        variance[slot] = variance[slot + 1] + added
    steps = np.arange(last + 1)
    if len(steps) * weights.shape[1] > MEMORY.paths or not variance[0] > 0:
        raise UnsuitableError("the path is too long for a table, or has no noise")
    sd = np.sqrt(np.maximum(np.interp(steps, slots, variance), 1e-12 * variance[0]))
    return np.column_stack([np.interp(steps, slots, column) / sd for column in weights.T])


def _cut(lineage: Lineage, step: int, key: np.uint64, last: int) -> Lineage:
    kept = max(1, int(np.searchsorted(lineage.steps[:-1], step)))
    return Lineage(
        np.append(lineage.keys[:kept], key), np.append(lineage.steps[:kept], [step, last])
    )


def _nearness(model: Model, rare: Sequence[Lineage]) -> np.ndarray:
    """For `reach`: how soon a rare path arrives, which tells what else must rise besides Φ."""
    every = math.ceil(max(each.steps[-1] for each in rare) / _NEARNESS_TIMES)
    features = _features(model, model.paths(rare, every))
    known = np.isfinite(features).all(axis=2)
    left = known.sum(axis=1)[:, None] - np.arange(known.shape[1])
    return regress(features[known], -np.sqrt(left[known]))[0]
