"""The weights of a `Fit`, from what some paths have read."""

from typing import NamedTuple

import numpy as np

from tailsplit._committors.cloning.fit import ELAPSED, FEATURES, TOTAL, Fit, unbounded

_PENALTIES = np.geomspace(1e-4, 1e3, 15)  # for each sample: from nearly none to overwhelming
_NEWTON_STEPS, _LONGEST_STEP, _SOLVED, _RIDGE = 40, 1.0, 1e-4, 1e-6


def regress(features: np.ndarray, target: np.ndarray, free: int = 1) -> tuple[np.ndarray, float]:
    """Weights with a constant last, and the variance left over.

    The first features enter freely. The others enter by ridge regression, as far as
    cross-validation supports it.
    """
    features = np.nan_to_num(features)
    scale = features.std(axis=0) + 1e-9 * np.abs(features).max(axis=0) + 1e-300
    centre, mean = features.mean(axis=0), target.mean()
    first, others = np.split((features - centre) / scale, [free], axis=1)
    inverse = np.linalg.pinv(first, rcond=1e-6)
    state, rest = (each - first @ (inverse @ each) for each in (others, target - mean))
    left, values, right = np.linalg.svd(state, full_matrices=False)
    fits = []
    for penalty in len(target) * _PENALTIES:
        shrink = values / (values**2 + penalty)
        weights = right.T @ (shrink * (left.T @ rest))
        room = max(1 - (1 + free + shrink @ values) / len(target), 1e-6)
        fits.append((float(np.mean(np.square(rest - state @ weights))) / room**2, weights))
    variance, weights = min(fits, key=lambda fit: fit[0])
    weights = np.append(inverse @ (target - mean - others @ weights), weights) / scale
    return np.append(weights, mean - centre @ weights), variance


def forecast(
    readings: np.ndarray, steps: np.ndarray, step: float, level: float, widening: float, free: int
) -> Fit:
    """From readings[path, mark, column] of ordinary paths, at `steps` whose last is the end.

    `level` is the total that they must pass. The first `free` features are taken in any case.
    """
    final, rows, deviations = readings[:, -1, TOTAL], [], []
    for mark in range(len(steps) - 1):
        weights, variance = regress(np.delete(readings[:, mark], ELAPSED, axis=1), final, 1 + free)
        rows.append(np.insert(weights, ELAPSED, 0))
        deviations.append(widening * np.sqrt(variance + 1e-6 * final.var()))
    lowering = np.zeros((len(rows), readings.shape[2] + 1))
    lowering[:, -1] = 1 / np.array(deviations)
    weights = np.array(rows) * lowering[:, -1:] - level * lowering
    leg = int(np.diff(steps).max())
    return Fit("tail", weights, steps[:-1], step, leg, unbounded(readings.shape[2]), lowering)


class Legs(NamedTuple):
    """Pieces of paths, each from one weighing to the next."""

    before: np.ndarray  # [leg, reading]
    after: np.ndarray
    log_odds: np.ndarray  # that the weight has gained


class Eigenpair(NamedTuple):
    """Of the tilted generator: λ, and the weights of the features in the eigenvector's log, h."""

    scgf: float
    weights: np.ndarray


def eigenpair(legs: Legs, tilt: float, guess: Eigenpair, kept: np.ndarray) -> Eigenpair | None:
    """Galerkin's solution of E[exp(k·ΔS − λ·Δt + Δh) | x] = 1, by Newton's method, if it has one.

    h reads the features that are `kept`.
    """
    change, features = legs.after - legs.before, legs.before[:, FEATURES][:, kept]
    scale = features.std(axis=0) + 1e-9 * np.abs(features).max(axis=0) + 1e-300
    tests = (features - features.mean(axis=0)) / scale
    variances, axes = np.linalg.eigh(tests.T @ tests / len(tests))
    axes = axes[:, variances > _RIDGE] / np.sqrt(variances[variances > _RIDGE])
    tests = np.column_stack([np.ones(len(tests)), tests @ axes])
    unit, axes = change[:, ELAPSED].mean(), axes / scale[:, None]
    slopes = np.column_stack([-change[:, ELAPSED] / unit, change[:, FEATURES][:, kept] @ axes])
    known = tilt * change[:, TOTAL] - guess.scgf * change[:, ELAPSED] + legs.log_odds
    known, found = known + change[:, FEATURES] @ guess.weights, np.zeros(slopes.shape[1])
    found[0] = np.logaddexp.reduce(known) - np.log(len(known))
    for _ in range(_NEWTON_STEPS):
        factors = np.exp(np.minimum(known + slopes @ found, 50))
        move = np.linalg.lstsq((tests.T * factors) @ slopes, tests.T @ (1 - factors), rcond=1e-9)[0]
        size = float((slopes @ move).std()) + abs(move[0])
        found += move / max(size / _LONGEST_STEP, 1)
        if size < _SOLVED * (abs(tilt) * change[:, TOTAL].std() + 1e-9):
            weights = guess.weights.copy()
            weights[kept] += axes @ found[1:]
            return Eigenpair(guess.scgf + found[0] / unit, weights)
    return None
