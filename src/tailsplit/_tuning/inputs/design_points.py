"""The design points that a result reports, and each input's share in them."""

import numpy as np

from tailsplit._engines.inputs.function import OfNormals
from tailsplit._results.plan import DesignPoint
from tailsplit._tuning.inputs.fitting import unit
from tailsplit._tuning.inputs.learning import Learning

_NUDGE, _MOST_POINTS, _LEAST_SHARE = 0.05, 8, 0.02
_SAME, _NEAR = 0.3, 0.7  # the distance of two that are one; how far a point goes along its own


def directions(function: OfNormals, point: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The numbers of the start that are random, and the unit vector in which each rises fastest."""
    moves = _NUDGE * np.eye(len(point))
    starts = function.starts(np.vstack([point + moves, point - moves]))
    slopes = {name: unit(np.subtract(*np.split(each, 2))) for name, each in starts.items()}
    names = [name for name, each in slopes.items() if len(each)]
    return names, np.vstack([moves[:0], *slopes.values()])


def _reported(function: OfNormals, point: np.ndarray, share: float, settled: bool) -> DesignPoint:
    """An input's share is Der Kiureghian's γ², which is α² where inputs are independent."""
    names, axes = directions(function, point)
    parts = np.linalg.lstsq(axes.T, point)[0] ** 2 if point.any() else np.full(len(names), np.nan)
    starts = function.starts(point[None])
    inputs = {name: float(starts[name][0]) for name in names}
    shares = dict(zip(names, np.nan_to_num(parts / parts.sum()).tolist(), strict=True))
    return DesignPoint(inputs, shares, float(np.linalg.norm(point)), share, settled)


def design_points(function: OfNormals, learning: Learning) -> tuple[DesignPoint, ...]:
    """Likeliest first. Where none can be found, a component's mean stands in for it."""
    points, shares, mixture = learning.piloted.points, learning.piloted.shares, learning.mixture
    if not len(points):
        return ()
    owners, left = mixture.by_component(points).argmax(axis=1), shares.copy()
    found: list[tuple[np.ndarray, bool]] = []
    while len(found) < _MOST_POINTS and left.sum() > _LEAST_SHARE:
        mean = mixture.components[owner := np.bincount(owners, left).argmax()].mean
        near = [x for x in learning.designs if x.settled and np.linalg.norm(x.point - mean) < 1]
        design = near[0] if near else learning.descend(mean)
        point = (
            design.point
            if (settled := bool(design and design.settled and design.point.any())) and design
            else mean
        )
        if all(np.linalg.norm(point - each) > (_SAME if settled else 2) for each, _ in found):
            found.append((point, settled))
        left[(owners == owner) | (points @ point > _NEAR * point @ point)] = 0
    if not found:
        return ()
    centres = np.array([point for point, _ in found])
    nearest = (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
    beside = (
        np.einsum("pn,pn->p", points, centres[nearest])
        > _NEAR / 2 * np.square(centres).sum(axis=1)[nearest]
    )
    own = np.bincount(nearest, shares * (beside | (left == 0)), len(found)).tolist()
    return tuple(
        _reported(function, found[i][0], own[i], found[i][1]) for i in np.argsort(own)[::-1]
    )
