"""Scores fitted to pilot paths, for any model whose state is an array of numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailsplit import _keys
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.paths import Paths, paths
from tailsplit._problem.chain import Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._score.linear import tabulated
from tailsplit._score.score import FunctionScore, Score, UnsuitableError

_MOST_FEATURES = 256
_SLOTS, _PER_SLOT = 16, 24


def build(
    model: Discretised, rare: Sequence[Lineage], typical: Sequence[Lineage]
) -> tuple[Score, int]:
    """The score, and the steps that were spent on it."""
    if model.goal.kind == "reach":
        weights = _nearness(model, rare)[None]
        return _as_score(model, weights), sum(int(each.steps[-1]) for each in rare)
    _features(model, paths(model, typical[:1], model.goal.clock.steps))  # refuse before any work
    weights = _forecast(model, rare)
    return _as_score(model, weights), _SLOTS * _PER_SLOT * model.goal.clock.steps


def _features(model: Discretised, found: Paths) -> np.ndarray:
    """[path, time, the signed Φ and then the state]."""
    parts = list(found.variables.values())
    whole = (
        isinstance(model, Chain)
        or not isinstance(model.names, str)
        or list(found.variables) == [model.names]
    )
    if not whole or any(part.dtype == object for part in parts):
        raise UnsuitableError("the state is not an array of numbers")
    columns = [part.reshape(*found.phi.shape, -1) for part in (model.goal.sign * found.phi, *parts)]
    if sum(column.shape[2] for column in columns) > _MOST_FEATURES + 1:
        raise UnsuitableError(f"the state has more than {_MOST_FEATURES} components")
    return np.concatenate(columns, axis=2)


def _regress(features: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights with a constant last, and the variance left over.

    Φ enters freely. The state enters by ridge regression, as far as cross-validation supports it.
    """
    features = np.nan_to_num(features)
    free = np.column_stack([features[:, 0], np.ones(len(target))])
    inverse = np.linalg.pinv(free)
    scale = features[:, 1:].std(axis=0) + 1e-300
    state, rest = (each - free @ (inverse @ each) for each in (features[:, 1:] / scale, target))
    left, values, right = np.linalg.svd(state, full_matrices=False)
    fits = []
    for penalty in len(target) * np.geomspace(1e-4, 1e3, 15):
        shrink = values / (values**2 + penalty)
        weights = right.T @ (shrink * (left.T @ rest))
        room = max(1 - (2 + shrink @ values) / len(target), 1e-6)
        fits.append((float(np.mean(np.square(rest - state @ weights))) / room**2, weights / scale))
    variance, weights = min(fits, key=lambda fit: fit[0])
    on_phi, constant = inverse @ (target - features[:, 1:] @ weights)
    return np.concatenate([[on_phi], weights, [constant]]), variance


def _forecast(model: Discretised, rare: Sequence[Lineage]) -> np.ndarray:
    """The z-value of a linear forecast of the final Φ, fitted backwards from slot to slot.

    Rare paths are cut at a slot and go on with fresh noise, so that their future is unbiased.
    """
    last = model.goal.clock.steps
    every = math.ceil(last / 400)
    every = next(each for each in range(every, last + 1) if last % each == 0)
    ahead = np.round(last // every * np.linspace(1, 0, _SLOTS + 1) ** 2).astype(int)
    slots = np.unique(last - every * ahead)
    cuts = np.resize(slots[:-1], _SLOTS * _PER_SLOT)
    keys = _keys.run_keys(_keys.root(0, "fit"), 0, len(cuts))
    rows = []
    for low in range(0, len(cuts), _PER_SLOT):
        cut = [
            _cut(rare[i % len(rare)], cuts[i], keys[i], last) for i in range(low, low + _PER_SLOT)
        ]
        rows.append(_features(model, paths(model, cut, every))[:, slots // every])
    features = np.concatenate(rows)
    weights = np.zeros((len(slots), features.shape[2] + 1))
    weights[-1, 0], weights[-1, -1] = 1, -model.goal.level
    variance = np.zeros(len(slots))
    for slot in reversed(range(len(slots) - 1)):
        fresh = features[cuts <= slots[slot]]
        forecast = (
            np.nan_to_num(fresh[:, slot + 1]) @ weights[slot + 1, :-1] + weights[slot + 1, -1]
        )
        weights[slot], added = _regress(fresh[:, slot], forecast)
        variance[slot] = variance[slot + 1] + added
    steps = np.arange(last + 1)
    if len(steps) * weights.shape[1] > 20_000_000 or not variance[0] > 0:
        raise UnsuitableError("the path is too long for a table, or has no noise")
    sd = np.sqrt(np.maximum(np.interp(steps, slots, variance), 1e-12 * variance[0]))
    return np.column_stack([np.interp(steps, slots, column) / sd for column in weights.T])


def _cut(lineage: Lineage, step: int, key: Any, last: int) -> Lineage:
    kept = max(1, int(np.searchsorted(lineage.steps[:-1], step)))
    return Lineage(
        np.append(lineage.keys[:kept], key), np.append(lineage.steps[:kept], [step, last])
    )


def _nearness(model: Discretised, rare: Sequence[Lineage]) -> np.ndarray:
    """For `reach`: how soon a rare path arrives, which tells what else must rise besides Φ."""
    every = math.ceil(max(each.steps[-1] for each in rare) / 200)
    features = _features(model, paths(model, rare, every))
    known = np.isfinite(features).all(axis=2)
    left = known.sum(axis=1)[:, None] - np.arange(known.shape[1])
    return _regress(features[known], -np.sqrt(left[known]))[0]


def _as_score(model: Discretised, weights: np.ndarray) -> Score:
    if isinstance(model, Chain):
        stride = 1 if len(weights) == 1 else int(np.clip(len(weights) // 1000, 1, 16))
        return tabulated(
            model, "fitted", [model.phi, *model.dynamics.variables], weights[:, None], stride
        )
    on_phi, constant = weights[:, 0].copy(), weights[:, -1].copy()
    on_state = weights[:, 1:-1].copy()
    last, rows = model.goal.clock.steps, len(weights)

    def rank(n: int, t: float, state: Any, phi: float) -> float:
        if n == last or phi == -math.inf:
            return -math.inf
        row = min(n, rows - 1)
        return float(
            on_phi[row] * phi + constant[row] + np.dot(on_state[row], np.asarray(state).ravel())
        )

    return FunctionScore.of("fitted", rank)
