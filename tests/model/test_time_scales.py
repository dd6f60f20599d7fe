"""What a model shows of its step before the search for one, and what rare paths show during it."""

import math
from contextlib import closing

import numpy as np
import pytest

import tailsplit as ts
from reference.sdes import DECEPTIVE, SDES, sde
from tailsplit._choice.candidates.plain import plain_monte_carlo
from tailsplit._choice.pilots import Pilots
from tailsplit._choice.realise import model_for
from tailsplit._choice.stepping.resolution import jumps_over_drift
from tailsplit._model import time_scales
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers

CASES = SDES | DECEPTIVE


def test_the_first_step_sees_a_pulse_beside_other_forcing():
    assert model_for(CASES["a short pulse"].problem)[0].first_step() < 0.002  # its width
    for forcing in ("sin(3*t)", "where(t > 0.7031, 1, 0)"):
        problem = sde(f"dx = {forcing}*dt + dW", {"x": 0}, ts.Final("x > 3"), 1)
        assert model_for(problem)[0].first_step() > 0.01


def test_the_first_step_sees_forcing_in_python():
    def seasons(t, x):
        return np.array([x[0] * np.interp(t % 1, [0, 0.5, 1], [1, -1, 1])])

    model = ts.SDE.from_functions(seasons, 1.0, [0.0])
    found = model_for(ts.Problem(model, ts.Final(lambda x: x[0], above=9), end=64))[0]
    assert found.formulas is None and found.first_step() <= 0.5


def test_a_start_beside_before_does_not_set_the_step():
    assert model_for(CASES["a start beside the wrong exit"].problem)[0].first_step() > 1e-4


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("a stiff model", 2),
        ("noise like a square root", 2),
        ("an exit", 1),
        ("a window in time", 1),
        ("a corner", 0.5),
        ("an indicator as the event", 0.5),
        ("noise that jumps", 0.5),
        ("an event where the noise vanishes", 0.5),
    ],
)
def test_the_order_that_is_assumed(name, order):
    assert time_scales.order(model_for(CASES[name].problem)[0].formulas) == order


@pytest.mark.parametrize(
    ("drift", "step", "blind"),
    [
        ("5000*(x - 1)*exp(-1250*(x - 1)^2)", 2**-8, True),
        ("5000*(x - 1)*exp(-1250*(x - 1)^2)", 2**-15, False),
        ("-sign(x - 1)", 2**-4, False),
    ],
)
def test_steps_that_jump_over_a_thin_wall(drift, step, blind):
    problem = sde(f"dx = {drift}*dt + dW", {"x": 0.8}, ts.Final("x > 1.2"), 0.25)
    model = model_for(problem._stepped(step))[0]
    with closing(Workers(2, Control(Watcher()))) as workers:
        sampler = plain_monte_carlo(model, math.log(0.1), 0.25 / step).sampler
        found = Pilots(model, workers, 0).run(sampler, 4)
    assert jumps_over_drift(sampler, found) == blind
