"""Scores that are linear in the state at each step: the z-value (forecast of Φ − a) / its sd.

For a linear model this orders states exactly as the committor of the Euler chain does. For any
other, it does so near the most likely path.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from tailsplit._formula.expr import Expr, lift, node, parameter, total, where
from tailsplit._problem.chain import STEP, STEPS, Chain
from tailsplit._score.named import while_running
from tailsplit._score.routes import Route
from tailsplit._score.score import FormulaScore

_LOOKS, _LAST = parameter("#looks per step"), parameter("#last row")
_LAGS = 7


def from_routes(chain: Chain, routes: Sequence[Route], name: str) -> FormulaScore:
    features = [chain.state[i] for i in chain.relevant]
    weights = np.stack([_z_values(route) for route in routes], axis=1)
    # Look at the score often enough that log u moves little between looks.
    steepest = max(float(np.square(route.noise).sum(axis=1).max()) for route in routes)
    stride = int(np.clip(min(0.12 / max(steepest, 1e-9), len(weights) / 100), 1, 32))
    if len(features) > 16:
        scale = np.abs(weights[:, :, :-1]).max(axis=(0, 1)) * _swing(routes)
        kept = np.flatnonzero(scale > 1e-4 * scale.max())
        features, weights = [features[i] for i in kept], weights[:, :, [*kept, -1]]
    if chain.goal.kind == "reach":
        return _at_any_time(chain, "linearised", features, weights)
    return tabulated(chain, name, features, weights, stride)


def _swing(routes: Sequence[Route]) -> np.ndarray:
    """The size of each variable, so that units do not decide which of them are dropped."""
    swing = np.max([np.ptp(route.states, axis=0) for route in routes], axis=0)
    return np.asarray(swing + 1e-3 * swing.max())


def _z_values(route: Route) -> np.ndarray:
    """[step, weights of the variables then a constant]."""
    positive = route.variance[route.variance > 0]
    # The last steps have no variance left if the noise acts on other variables than Φ's.
    sd = np.sqrt(np.maximum(route.variance, positive.min() if len(positive) else 1.0))
    constant = -route.shortfall - (route.gradient * route.states).sum(axis=1)
    return np.column_stack([route.gradient, constant]) / sd[:, None]


def _highest(values: Sequence[Expr]) -> Expr:
    """Finite even where a state is not, so that the kernel blames the state."""
    return node("clip", reduce(lambda a, b: node("max", a, b), values), -1e300, 1e300)


def _dot(weights: Sequence[Expr], features: Sequence[Expr]) -> Expr:
    return total([w * x for w, x in zip(weights, [*features, lift(1)], strict=True)])


def _looked_up(features: Sequence[Expr], routes: int) -> list[Expr]:
    width = len(features) + 1
    row = node("floor", node("clip", STEP * _LOOKS + 1e-6, 0, _LAST)) * (routes * width)
    return [
        _dot([node("load", row, route * width + i) for i in range(width)], features)
        for route in range(routes)
    ]


def tabulated(
    chain: Chain, name: str, features: Sequence[Expr], weights: np.ndarray, stride: int
) -> FormulaScore:
    """The highest over routes of weights[step, route] · (features, 1)."""
    table = np.ascontiguousarray(weights[::stride])
    formula = while_running(chain, _highest(_looked_up(features, table.shape[1])))
    values = {_LOOKS: 1 / stride, _LAST: len(table) - 1.0}
    return FormulaScore(name, formula, values, table.ravel(), stride)


def _at_any_time(
    chain: Chain, name: str, features: Sequence[Expr], weights: np.ndarray
) -> FormulaScore:
    """For `reach`: the best z-value over several lags, as if the model did not depend on time."""
    steps, routes, _ = weights.shape
    values = {_LOOKS: 1.0, _LAST: steps - 1.0}
    candidates = _looked_up(features, routes)
    for index, lag in enumerate(np.geomspace(1, steps - 1, _LAGS + 1)[:-1].round().astype(int)):
        values[wait := parameter(f"#lag {index}")] = float(lag)
        for route, row in enumerate(weights[-1 - lag]):
            own = [parameter(f"#weight {index} {route} {i}") for i in range(len(row))]
            values |= dict(zip(own, row, strict=True))
            candidates.append(where(STEP + wait <= STEPS, _dot(own, features), -1e300))
    formula = while_running(chain, _highest(candidates))
    return FormulaScore(name, formula, values, np.ascontiguousarray(weights).ravel(), 1)
