"""The local check of a step, and the scheme that passes it at a wall."""

import math
from contextlib import closing

import numpy as np
import pytest

import tailsplit as ts
from reference.random.scalar import Scalar
from reference.sdes import DECEPTIVE, SDES, sde
from tailsplit._models.building import model_for
from tailsplit._models.model import Can
from tailsplit._samplers.sampler import visits_along
from tailsplit._tuning import local_check
from tailsplit._tuning.pilots import Pilots
from tailsplit._tuning.plain import plain_monte_carlo
from tailsplit._tuning.step.level import Level
from tailsplit._tuning.survey import survey
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tests.helpers import assert_within


@pytest.fixture
def workers():
    with closing(Workers(2, Control(Watcher()))) as each:
        yield each


def first_to_pass(problem, workers, scheme="second-order"):
    """The longest of the steps that halve, on ordinary paths."""
    step = model_for(problem)[0].first_step()
    while True:
        model = model_for(problem._stepped(step, scheme))[0]
        try:
            visits = visits_along(model, survey(model, workers).lineages)
            steps = local_check.sampled(visits, model.motion().samples)
            if not local_check.objection(model.motion(), model.goal.clock, steps):
                return step
        except ts.ModelError:
            pass
        step /= 2


def untraceable(drift, noise=lambda t, x: 1.0, start=0.0):
    return ts.SDE.from_functions(lambda t, x: np.array([drift(t, float(x[0]))]), noise, [start])


def test_a_pulse_beside_other_forcing(workers):
    """The three steps that must pass come down to its width."""
    assert first_to_pass(DECEPTIVE["a short pulse"].problem, workers) / 4 < 0.004
    for forcing in ("sin(3*t)", "where(t > 0.7031, 1, 0)"):
        problem = sde(f"dx = {forcing}*dt + dW", {"x": 0}, ts.Final("x > 3"), 1)
        assert first_to_pass(problem, workers) > 0.01


def test_forcing_in_python(workers):
    model = untraceable(lambda t, x: x * np.interp(t % 1, [0, 0.5, 1], [1, -1, 1]))
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=9), end=64)
    assert Can.FORMULAS not in model_for(problem)[0].can
    assert first_to_pass(problem, workers) <= 0.5


@pytest.mark.parametrize(
    ("equations", "event"),
    [
        ("dx = (1 + 0.3*cos(phi))*dW", ts.Final("x > 40")),
        ("dx = (1 + 0.02*cos(phi))*dW", ts.Final("x > 40")),
        ("dx = 0.02*cos(phi)*dt + dW", ts.Final("x > 40")),
        ("dx = dW", ts.Reach("x + cos(phi) > 40")),
    ],
)
def test_forcing_at_whole_periods_of_the_step(workers, equations, event):
    problem = sde(f"{equations}; dphi = 2*pi*dt", {"x": 0, "phi": 0}, event, 64)
    assert first_to_pass(problem, workers) <= 2  # so that the third step is half a period


@pytest.mark.parametrize("name", ["an indicator as the event", "a window in time"])
def test_a_jump_in_the_event_does_not_fail_every_step(workers, name):
    assert first_to_pass(DECEPTIVE[name].problem, workers) > 0.01
    average = sde("dx = -x*dt + dW", {"x": 0}, ts.Average("heaviside(x - 0.5) > 0.9"), 5)
    assert first_to_pass(average, workers) > 0.002


@pytest.mark.parametrize("name", ["noise like a square root", "noises that do not commute"])
def test_a_smooth_model_passes_at_a_long_step(workers, name):
    assert first_to_pass(SDES[name].problem, workers) > 0.01


@pytest.mark.parametrize(
    ("drift", "step", "blind"),
    [
        ("5000*(x - 1)*exp(-1250*(x - 1)^2)", 2**-8, True),
        ("5000*(x - 1)*exp(-1250*(x - 1)^2)", 2**-15, False),
        ("-sign(x - 1)", 2**-6, False),
    ],
)
def test_steps_that_jump_over_a_thin_wall(workers, drift, step, blind):
    problem = sde(f"dx = {drift}*dt + dW", {"x": 0.8}, ts.Final("x > 1.2"), 0.25)
    model = model_for(problem._stepped(step))[0]
    choice = plain_monte_carlo(model, math.log(0.1), 0.25 / step)
    assert bool(Level(Pilots(model, workers, 0), choice, step).objection()) == blind


def test_a_wall_needs_no_tiny_step(workers):
    problem = sde("dx = where(x > 0, -1, 1e4)*dt + dW", {"x": 0.2}, ts.Final("x > 3"), 1)
    assert first_to_pass(problem, workers, "implicit") > 1e-3


@pytest.mark.slow
def test_a_wall_in_python():
    model = untraceable(lambda t, x: -1.0 if x > 0 else 300.0, start=0.2)
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=1), end=0.5)
    result = ts.estimate(problem, seed=1, rel_error=0.2, score="timed")
    wall = Scalar("where(y > 0, -1, 300)", "1", 0.2, -0.2)
    truth = wall.solved(0.5, -0.2, 5, lambda y, h: np.clip((y - 1) / h + 0.5, 0, 1), 3000)
    assert result.reliable and result.scheme == "implicit"
    assert_within(result.probability, result.std_error, truth, 0.2)


def test_a_model_that_no_step_follows_is_not_reliable(monkeypatch):
    monkeypatch.setattr("tailsplit._tuning.step.refinement._MOST_HALVINGS", 3)
    problem = sde("dx = (1 + cos(1e6*t))*dW", {"x": 0}, ts.Final("x > 4"), 1)
    result = ts.estimate(problem, seed=1)
    assert not result.reliable and "no step was fine enough" in " ".join(result.warnings)


@pytest.mark.parametrize("traced", [True, False])
def test_a_slanted_wall_moves_no_path_along_itself(traced):
    def drift(t, x):
        inside = x[0] + 2 * x[1] < 0 if traced else float(x[0] + 2 * x[1]) < 0
        return np.where(inside, 500.0, 0.0) * np.array([1, 2]) + np.array([2, -1])

    model = ts.SDE.from_functions(drift, 1.0, [0.01, 0.01])
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=9), 1)._stepped(0.01, "implicit")
    posed = model_for(problem)[0]
    assert (Can.FORMULAS in posed.can) == traced
    normals, first = np.random.default_rng(1).normal(size=(200, 2)), np.full((200, 2), 0.01)
    last = posed.motion().advance(first, np.zeros(200), np.full(200, 0.01), normals)
    free = first + 0.1 * normals
    assert (last - free) @ [2, -1] == pytest.approx(np.full(200, 0.05), abs=1e-9)
    assert last @ [1, 2] == pytest.approx(np.abs(free @ [1, 2]), rel=0.04, abs=1e-3)
