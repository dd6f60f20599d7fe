"""Instantons by multiple shooting, against known actions. Each starts from a straight path."""

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._committors.instantons.descent import Descent
from tailsplit._committors.instantons.shooting import shot
from tests.committors.test_exact import idle, model_of

_TWO_HILLS = "V = 4*(x^2 - 1)^2 - 2.5*exp(-20*x^2)"
_X = np.linspace(-1, 1, 2001)
_CLIMB = np.diff(4 * (_X**2 - 1) ** 2 - 2.5 * np.exp(-20 * _X**2)).clip(min=0).sum()
# The equations, the start, the event, the end of the first path and its time, and the action.
CASES = {
    "a kink": ("dx = -sign(x)*dt + dW", {"x": 0.5}, ts.Reach("x > 3.5"), [3.5], 6, 6.0),
    "a curved edge": (
        "dx = dW1; dy = dW2",
        {"x": 0, "y": 0},
        ts.Final("x - 20*(y - 1)^2 > 3"),
        [3, 1],
        12,
        (9 + 120 / 121) / 24,
    ),
    "a well on the way": (
        f"{_TWO_HILLS}; dx = -diff(V, x)*dt + sqrt(2)*dW",
        {"x": -1},
        ts.Reach("x > 0.9"),
        [0.9],
        1,
        _CLIMB,
    ),
    "noise on the velocity alone": (
        "dx = v*dt; dv = (-16*x*(x^2 - 1) - 6*v)*dt + sqrt(12)*dW",
        {"x": -1, "v": 0},
        ts.Reach("x > 0.9"),
        [0.9, 0],
        2,
        4.0,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_actions(name):
    equations, start, event, last, time, action = CASES[name]
    chain = model_of(equations, start, event, end=12, step=0.005, continuous=True).formulas
    path = np.array([[*start.values()], last], float)
    with np.errstate(all="ignore"):
        found = shot(Descent(chain, idle), chain.phi, path, round(time / 0.005))
    assert min(each.action for each in found) == pytest.approx(action, rel=0.01)
