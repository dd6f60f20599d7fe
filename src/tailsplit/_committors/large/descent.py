"""The least noise that ends on Φ = a, by sequential quadratic programming in all lanes at once.

Each move goes to the nearest point of the tangent plane, in a metric that L-BFGS learns. With no
history that is the iteration of Hasofer and Lind. A move must lower an augmented Lagrangian.
"""

from collections import deque

import numpy as np

from tailsplit._base.policy import MEMORY
from tailsplit._committors.large.sweeps import Span, Sweeps
from tailsplit._formula.expr import Expr

_ITERATIONS, _LONGEST_HISTORY = 80, 12
_LONGEST_MOVE, _SETTLED = 3.0, 0.03  # distances in the noise, whose unit is a deviation
_NEARLY = 0.15  # of its distance, within which one that has not settled still serves as a guide
_FLATTEST, _STUCK = 0.02, 1e-4  # a curvature; and a share of a move


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("il,il->l", a, b))


def _inverse(pairs: deque[tuple[np.ndarray, ...]], vector: np.ndarray) -> np.ndarray:
    """The inverse Hessian on a vector, by the two-loop recursion."""
    vector, shares = vector.copy(), []
    for move, change, scale in reversed(pairs):
        shares.append(_dot(move, vector) * scale)
        vector -= shares[-1] * change
    for (move, change, scale), share in zip(pairs, reversed(shares), strict=True):
        vector += (share - _dot(change, vector) * scale) * move
    return vector


@np.errstate(all="ignore")
def descended(
    sweeps: Sweeps, phi: Expr, paths: np.ndarray, span: Span, rough: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """From paths[normal, lane]: where they settle, and their distances; NaN for those that do not.

    A `rough` path has noise of its own, of which only the part along Φ's gradient is kept. A
    distance is negative if the event is typical.
    """

    def at(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = sweeps.slopes(phi, points, span)
        return (value - sweeps.chain.goal.level).astype(points.dtype), slope

    gap, slope = at(paths)
    if rough:
        norm = np.sqrt(_dot(slope, slope))
        along = _dot(slope, paths) / norm - np.clip(gap / norm, -_LONGEST_MOVE, _LONGEST_MOVE)
        gap, slope = at(paths := np.nan_to_num(slope * (along / norm)))
    pairs = deque[tuple[np.ndarray, ...]](
        maxlen=int(np.clip(MEMORY.paths // paths.size, 2, _LONGEST_HISTORY))
    )
    share, fresh = np.ones_like(gap), np.ones(len(gap), bool)
    for iteration in range(_ITERATIONS + 1):
        square, length = _dot(slope, slope), _dot(paths, paths)
        distance = (_dot(slope, paths) - gap) / np.sqrt(square)
        move = slope * (distance / np.sqrt(square)) - paths
        residual = np.sqrt(_dot(move, move))
        going = (residual > _SETTLED) & (share > _STUCK)
        if not going.any() or iteration == _ITERATIONS:
            break
        up, back = _inverse(pairs, slope), _inverse(pairs, paths)
        multiplier = (_dot(slope, back) - gap) / _dot(slope, up)
        move = multiplier * up - back
        longest = np.minimum(1, _LONGEST_MOVE / np.sqrt(_dot(move, move)))
        move = np.nan_to_num(move * (share * longest * going))
        new_gap, new_slope = at(paths + move)
        rise = _dot(move, paths) + _dot(move, move) / 2 - multiplier * (new_gap - gap)
        fresh = going & (rise + (new_gap**2 - gap**2) / square < 0)
        fresh &= np.isfinite(_dot(new_slope, new_slope))
        share = np.where(fresh, np.minimum(1, 3 * share), share * 0.25)
        move *= fresh
        new_slope[:, ~fresh] = slope[:, ~fresh]
        own = _dot(slope, paths + move) / square
        change = np.nan_to_num(move - np.where(longest < 1, own, multiplier) * (new_slope - slope))
        squared = _dot(move, move) + 1e-30
        change += np.maximum(_FLATTEST - _dot(move, change) / squared, 0) * move
        pairs.append((move, change, fresh / np.maximum(_dot(move, change), 1e-30)))
        paths, gap, slope = paths + move, np.where(fresh, new_gap, gap), new_slope
    near = residual < np.maximum(_NEARLY * np.sqrt(length), _SETTLED)
    return paths, np.where(near, distance, np.nan)
