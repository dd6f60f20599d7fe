"""Design points: the points of the event's edge that are nearest to the origin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._tuning.inputs.fitting import unit

Values = Callable[[np.ndarray], np.ndarray]  # from [point, normal] to the signed Φ less its level
_NUDGES, _BENT = (1e-4, 3e-2), 0.1  # for differences; by which those on two sides may differ
_SAME_SLOPE, _ITERATIONS, _SETTLED = 0.01, 12, 0.02  # the last is a distance
_CLOUD, _SMALLEST_CLOUD = 8, 60  # points for each normal, where there is no slope; and in all
_FURTHEST, _HALVINGS, _MOST_EDGES, _BEYOND = 38.0, 7, 8, 1.15


class Descended(NamedTuple):
    point: np.ndarray
    normals: np.ndarray  # [place, normal]: of the edge, at each place on the way
    settled: bool


class _LostError(Exception):
    pass


class Slopes:
    """By differences, which take a call for each normal. One that still holds serves again."""

    def __init__(self, values: Values, start: np.ndarray, rng: np.random.Generator) -> None:
        self._values, self._rng, self._known = values, rng, dict[bytes, float]()
        self.found: list[np.ndarray] = []
        self.nudge = next((each for each in _NUDGES if self._is_smooth(start, each)), 0.0)

    def value(self, point: np.ndarray) -> float:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = float(self._values(point[None])[0])
        return self._known[key]

    def _rises(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return self._values(point + moves) - self.value(point)

    def _is_smooth(self, point: np.ndarray, nudge: float) -> bool:
        moves = nudge * self._rng.standard_normal((3, len(point))) / len(point) ** 0.5
        up, down = self._rises(point, np.vstack([moves, -moves])).reshape(2, -1)
        return bool(np.linalg.norm(up + down) < _BENT * np.linalg.norm(up) < np.inf)

    def slope(self, point: np.ndarray) -> np.ndarray:
        if self.found and len(point) > 8:
            moves = self.nudge * self._rng.standard_normal((3, len(point)))
            misfit = np.abs(self._rises(point, moves) - moves @ self.found[-1]).max()
            if misfit < _SAME_SLOPE * self.nudge * np.linalg.norm(self.found[-1]):
                return self.found[-1]
        slope = self._rises(point, self.nudge * np.eye(len(point))) / self.nudge
        if not len(unit(slope)):
            raise _LostError
        self.found.append(slope)
        return slope


def descend(values: Values, start: np.ndarray, rng: np.random.Generator) -> Descended | None:
    """By sequential quadratic programming, from a point near the edge. None if Φ has no slope."""
    from scipy.optimize import minimize

    slopes = Slopes(values, start, rng)
    best, last, settled = start, start, False

    def gap(point: np.ndarray) -> float:
        """About the distance beyond the edge."""
        value = slopes.value(point) if np.abs(point).max() < _FURTHEST else -np.inf
        return float(np.clip(np.nan_to_num(value / scale, nan=-np.inf), -1e3, 1e3))

    def visit(point: np.ndarray) -> np.ndarray:
        nonlocal best, last, settled
        slope, last = slopes.slope(point), point.copy()
        [normal], beyond = unit(slope), slopes.value(point) / np.linalg.norm(slope)
        if (
            beyond > -10 * _SETTLED
            and point @ point - 2 * min(beyond, 0) * np.linalg.norm(point) <= best @ best
        ):
            best = last
        nearest = max(point @ normal - beyond, 0) * normal
        if settled := bool(
            np.linalg.norm(point - nearest) < _SETTLED * max(float(np.linalg.norm(point)), 1)
        ):
            best = nearest
            raise _LostError
        return np.asarray(slope / scale)

    try:
        if slopes.nudge:
            scale = float(np.linalg.norm(slopes.slope(start)))
            minimize(
                lambda x: (x @ x / 2, x),
                start,
                jac=True,
                method="SLSQP",
                constraints={"type": "ineq", "fun": gap, "jac": visit},
                options={"maxiter": _ITERATIONS},
            )
    except _LostError:
        pass
    return Descended(best, np.vstack([*map(unit, slopes.found)]), settled) if slopes.found else None


def stripped(
    values: Values, point: np.ndarray, descended: Descended | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """A point in the event without its noise: its part along the normals of the edges in its way.

    Also those normals, and whether that part is in the event itself.
    """
    normals = descended.normals[:1] if descended else _by_a_cloud(values, point, rng)
    for _ in range(_MOST_EDGES if descended else 2):
        foot = normals.T @ np.linalg.lstsq(normals.T, point)[0]
        if len(edge := on_the_axes(values, unit(foot), _BEYOND * float(np.linalg.norm(foot)))):
            return edge[0], normals, True
        way = _last_inside(values, point[None], _BEYOND * foot[None])[0]
        try:
            slopes = Slopes(values, way, rng)
            normal = unit(slopes.slope(way)) if slopes.nudge else _by_a_cloud(values, way, rng)
        except _LostError:
            break
        normals = np.vstack([normals, normal])
    return foot, normals, False


def _by_a_cloud(values: Values, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The edge's normal as a row, where Φ has steps or is flat: from its ranks all around."""
    from scipy.stats import rankdata

    moves = rng.standard_normal((max(_CLOUD * len(point), _SMALLEST_CLOUD), len(point)))
    ranks = rankdata(np.nan_to_num(values(point + moves), nan=np.inf))
    return unit(np.linalg.lstsq(moves - moves.mean(axis=0), ranks - ranks.mean())[0])


def on_the_axes(values: Values, axes: np.ndarray, furthest: float) -> np.ndarray:
    """The points at which these unit vectors meet the event, if they do within this distance."""
    ends = furthest * axes[~(values(furthest * axes) <= 0)]
    return _last_inside(values, ends, 0 * ends)


def _last_inside(values: Values, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    for _ in range(_HALVINGS):
        out = values(middle := (inside + outside) / 2)[:, None] <= 0
        inside, outside = np.where(out, inside, middle), np.where(out, middle, outside)
    return inside
