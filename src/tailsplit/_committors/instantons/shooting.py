"""An instanton by multiple shooting, from a path in the event.

Beyond a saddle or a well, the end of a path depends on its noise too sharply for any descent. So
the path is cut into segments whose starts are unknowns too, and that they join is a constraint.
L-BFGS minimises the augmented Lagrangian. It needs no noise on every variable, and bears kinks.
"""

import itertools
import math

import numpy as np

from tailsplit._committors.instantons.descent import Descent, Instanton
from tailsplit._formula.expr import Expr

_SEGMENTS, _SHORTEST = 16, 4  # the second in steps
_ROUNDS, _ITERATIONS, _MEMORY = 12, 60, 20  # of the multipliers; of L-BFGS in each; its pairs
_PENALTY, _STIFFER, _MOST_PENALTY = 4.0, 2.0, 200.0
_JOINED, _STEADY, _LEAST_UNIT = 0.05, 3e-3, 0.02  # in units; of the action; of a variable's range
_PATIENCE = 1e9  # steps × variables × lanes that are swept: a few seconds
_STRETCHES, _WORTH = (0.7, 1.4), 0.01  # of the time; and the share of the action that one must save


class _Shooting:
    """Its unknowns are the noise of a lane, and then the knots, in units of a segment's noise."""

    def __init__(self, descent: Descent, phi: Expr, path: np.ndarray) -> None:
        self._descent, self._phi, steps = descent, phi, len(path) - 1
        count = int(np.clip(steps // _SHORTEST, 1, _SEGMENTS))
        self._marks = np.linspace(0, steps, count + 1).round().astype(int)
        self._knots, self.size = path[self._marks[1:-1]], descent.shape(steps)[0]
        rng, spreads = np.random.default_rng(0), []
        for first, last in itertools.pairwise(self._marks):
            kicks = rng.standard_normal((last - first, len(descent.chain.normals), descent.lanes))
            ends = descent.stepped(path[first, :, None], first, kicks)[1]
            spreads.append(np.append(ends[:-1].var(axis=1), descent.read(phi, ends)[0].var()))
        ranges = np.append(np.ptp(path, axis=0), 0)
        units = np.fmax(np.sqrt(np.nanmedian(spreads, axis=0)), _LEAST_UNIT * ranges) + 1e-300
        self._units, self._unit = units[:-1], units[-1]
        self.multipliers, self.penalty = np.zeros(self._knots.size + 1), _PENALTY

    def _forward(self, unknowns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Each segment's states and normals; the constraints, of which Φ's is last; its slope."""
        descent, drawn = self._descent, unknowns[: self._descent.law.size]
        kicks = unknowns[len(drawn) : self.size].reshape(self._marks[-1], -1, 1)
        knots = self._knots + self._units * unknowns[self.size :].reshape(self._knots.shape)
        starts, paths, ends = [descent.begun(drawn[None])[0], *knots], [], []
        for start, (first, last) in zip(starts, itertools.pairwise(self._marks), strict=True):
            path, carried = descent.stepped(start[:, None], first, kicks[first:last])
            paths.append(path)
            ends.append(carried[:-1, 0])
        value, slope = descent.read(self._phi, carried)
        gaps = (np.reshape(ends[:-1], knots.shape) - knots) / self._units
        short = (descent.chain.goal.level - value[0]) / self._unit
        return paths, np.append(gaps, short), slope[:, 0]

    def lagrangian(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        descent, noise = self._descent, unknowns[: self.size]
        paths, self.misfits, slope = self._forward(unknowns)
        pulls = self.multipliers + self.penalty * self.misfits
        pulls[-1] = max(pulls[-1], 0)  # Φ may pass its level
        value = noise @ noise / 2 + (pulls @ pulls - self.multipliers @ self.multipliers) / (
            2 * self.penalty
        )
        on_knots = pulls[:-1].reshape(self._knots.shape)
        weights = [*(on_knots / self._units), -pulls[-1] / self._unit * slope]
        backs = [
            descent.pulled(path, weight[:, None], last)[:, :, 0]
            for path, weight, last in zip(paths, weights, self._marks[1:], strict=True)
        ]
        size, drawn = len(slope), noise[None, : descent.law.size]
        firsts = np.array([each[0, :size] for each in backs])
        slopes = [descent.to_the_start(drawn, firsts[:1]), *(each[:, size:] for each in backs)]
        gradient = np.concatenate(
            [*map(np.ravel, slopes), (firsts[1:] * self._units - on_knots).ravel()]
        )
        gradient[: self.size] += noise
        self.pulls = pulls
        if not np.isfinite(value + gradient.sum()):
            return 1e30, unknowns
        return float(value), gradient

    def instanton(self, unknowns: np.ndarray) -> Instanton:
        descent, (paths, misfits, slope) = self._descent, self._forward(unknowns)
        path, size, drawn = np.vstack(paths), len(slope), self._descent.law.size
        back = descent.pulled(path, slope[:, None], len(path))[:, :, 0]
        last = descent.stepped(path[-1, :size], len(path) - 1, path[-1:, size:])[1]
        states, gradient = (
            np.vstack([path[:, :size, 0], last[:-1, 0]]),
            np.vstack([back[:, :size], slope]),
        )
        noise = unknowns[: self.size]
        distance = float(np.linalg.norm(noise))
        return Instanton.of(
            distance,
            noise,
            drawn,
            back[:, size:],
            misfits[-1] * self._unit,
            states,
            gradient,
            self._phi,
        )


def _shot(descent: Descent, phi: Expr, path: np.ndarray) -> Instanton | None:
    from scipy.optimize import minimize

    shooting, action, misfit = _Shooting(descent, phi, path), math.inf, math.inf
    unknowns = np.zeros(shooting.size + len(shooting.multipliers) - 1)
    for _ in range(_ROUNDS):
        options = {"maxiter": _ITERATIONS, "maxcor": _MEMORY, "gtol": 1e-4}
        unknowns = minimize(
            shooting.lagrangian, unknowns, jac=True, method="L-BFGS-B", options=options
        ).x
        shooting.lagrangian(unknowns)
        before, worse = action, misfit
        misfit = float(np.abs(shooting.pulls - shooting.multipliers).max() / shooting.penalty)
        action, shooting.multipliers = (
            np.square(unknowns[: shooting.size]).sum() / 2,
            shooting.pulls,
        )
        if misfit < _JOINED and abs(action - before) < _STEADY * max(action, 1):
            return shooting.instanton(unknowns) if action > _JOINED else None
        if descent.spent > _PATIENCE:
            return None
        if misfit > worse / 2:
            shooting.penalty = min(_STIFFER * shooting.penalty, _MOST_PENALTY)
    return None


def _in_steps(path: np.ndarray, steps: int) -> np.ndarray:
    places, known = np.linspace(0, 1, steps + 1), np.linspace(0, 1, len(path))
    return np.column_stack([np.interp(places, known, each) for each in path.T])


def shot(descent: Descent, phi: Expr, path: np.ndarray, steps: int) -> list[Instanton]:
    """From path[time, relevant variable], which takes so many steps.

    For `reach` the time of arrival is free, so it is moved for as long as the action falls.
    """
    found = [*filter(None, [_shot(descent, phi, _in_steps(path, steps))])]
    for factor in _STRETCHES if found and descent.chain.goal.kind == "reach" else ():
        while (steps := min(round(len(found[-1].noise) * factor), descent.steps)) not in (
            0,
            len(found[-1].noise),
        ):
            other = _shot(descent, phi, _in_steps(found[-1].states, steps))
            if other is None or other.action > (1 - _WORTH) * found[-1].action:
                break
            found.append(other)
        if len(found) > 1:
            break
    return found
