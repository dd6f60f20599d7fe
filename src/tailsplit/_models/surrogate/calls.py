"""Calls of a simulator, as samples of (state, draws) → next state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._engines.contract import HIT
from tailsplit._engines.python.ensemble import Trail

_FAR = 1e6  # deviations of most samples, beyond which a path has blown up
_BLANK = 0.3  # the share of NaN in a part of the state, from which that part is passed over


class TrainingSet(NamedTuple):
    step: np.ndarray
    before: np.ndarray  # [sample, the signed quantity and then the features]
    draws: np.ndarray  # [sample, slot]
    after: np.ndarray
    stopped: np.ndarray  # whether `before` holds after the step
    hit: np.ndarray

    @classmethod
    def of(cls, trails: Sequence[Trail], most: int) -> "TrainingSet":
        """If there are too many, each trail gives an even share, and rare endings come first."""
        rng, parts = np.random.default_rng(0), []
        trails = [each.only_held() for each in trails]
        for done, trail in enumerate(sorted(trails, key=lambda each: len(each.step))):
            finite = np.isfinite(trail.numbers)
            blank = (~finite[finite[:, 0]]).sum(axis=0) > _BLANK * finite[:, 0].sum()
            numbers = np.where(blank, 0, trail.numbers) if blank.any() else trail.numbers
            sound = (finite | blank).all(axis=1)
            nodes = np.flatnonzero((trail.parent >= 0) & sound & sound[trail.parent])
            share, ending = most // (len(trails) - done), trail.status[nodes] > 0
            ending &= rng.random(len(nodes)) * ending.sum() < share / 4
            nodes = nodes[np.argsort(rng.random(len(nodes)) - ending)[:share]]
            most -= len(nodes)
            ends = numbers[nodes], trail.stopped[nodes], trail.status[nodes] == HIT
            parts.append(
                (trail.step[nodes] - 1, numbers[trail.parent[nodes]], trail.draws[nodes], *ends)
            )
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        parts.clear()
        if not len(whole.step):
            return whole
        low, high = np.quantile(whole.after, [0.1, 0.9], axis=0)
        tame = (np.abs(whole.after - low) <= _FAR * (high - low)) | (high == low)
        return whole if tame.all() else whole.only(tame.all(axis=1))

    def only(self, kept: np.ndarray) -> "TrainingSet":
        return TrainingSet(*(each[kept] for each in self))

    def unforced(self, values: np.ndarray) -> np.ndarray:
        """values[sample, column] less their mean at each step, which takes out any forcing."""
        _, steps, counts = np.unique(self.step, return_inverse=True, return_counts=True)
        sums = np.zeros((len(counts), values.shape[1]))
        np.add.at(sums, steps, values)
        means = (sums / counts[:, None])[steps]
        return np.asarray(np.subtract(values, means, out=means))

    def moving(self) -> np.ndarray:
        """The columns that are more than a function of `step`, as a clock is."""
        _, first, steps = np.unique(self.step, return_index=True, return_inverse=True)
        gaps = np.abs(self.after - self.after[first][steps]).max(axis=0)
        return np.flatnonzero(gaps > 1e-11 * np.abs(self.after).max(axis=0))


def solved(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Least squares with a constant, whose weight comes last. Columns may depend on one another."""
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + 1e-300
    rows = inputs - centre
    rows /= scale
    gram = rows.T @ rows + 1e-9 * len(rows) * np.eye(len(scale))
    weights = (np.linalg.solve(gram, rows.T @ (targets - targets.mean(axis=0))).T / scale).T
    return np.concatenate([weights, [targets.mean(axis=0) - centre @ weights]])
