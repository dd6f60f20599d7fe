"""The committors of models without formulas, against an exact u."""

import math
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._committors.composition import composer
from tailsplit._committors.on_surrogate.pushing import Pushing
from tailsplit._committors.on_surrogate.quadrature import Quadrature
from tailsplit._engines.python.draws import Block, Slots
from tailsplit._models.building import model_for
from tailsplit._models.surrogate.surrogate import Surrogate
from tailsplit._models.surrogate.transition import Transition, draw, state
from tailsplit._tuning.fallback.subjects import Called, Written
from tailsplit._tuning.fallback.teacher import Teacher
from tailsplit._tuning.pilots import Pilots
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tests.committors.test_exact import DT, STEPS, X, idle, model_of, ou, ou_log_u
from tests.helpers import cases


def surrogate_of(moved):
    step, seen = Transition([moved], np.eye(1), 0, np.zeros(1)), np.linspace(-3, 9, 41)[:, None]
    slots = Slots((Block("normal", 1),)), Slots()
    return Surrogate(*slots, np.eye(2)[:, :1], step, np.zeros((1, 1)), state(0), None, seen)


def test_pushes_on_a_surrogate():
    surrogate = surrogate_of((1 - DT) * state(0) + math.sqrt(DT) * draw(0))
    goal = ou().goal
    proposal = Pushing(surrogate, goal, composer.gaussian(surrogate.chain(goal)[0]))
    assert proposal.log_u(X, np.zeros(len(X)), 50) == pytest.approx(ou_log_u(X[:, 0], 50), abs=0.02)


def test_quadrature():
    """Each step adds the square of its draw, so the sum has a χ² law."""
    goal = model_of("dx = dW", {"x": 0}, ts.Final("x > 30"), end=4, step=1).goal
    committor = Quadrature(surrogate_of(state(0) + draw(0) * draw(0)), goal, idle)
    assert committor.log_u(3 * X, 0) == pytest.approx(
        stats.chi2.logsf(30 - 3 * X[:, 0], 4), abs=0.2
    )


def _pair(t, x, rng):
    return np.array([x[0] + DT * x[1], (1 - DT) * x[1] + math.sqrt(DT) * rng.normal()])


def _named(t, state, rng):
    return {"name": "cart", "x": _pair(t, state["x"], rng)}


INERTIAL = {
    "formulas": (ts.SDE("dx = v*dt; dv = -v*dt + dW", {"x": 0, "v": 0}), "x"),
    "simulator": (ts.Simulator(_pair, np.zeros(2)), lambda x: x[0]),
    "features": (
        ts.Simulator(_named, {"name": "cart", "x": np.zeros(2)}, features=lambda s: s["x"]),
        lambda state: state["x"][0],
    ),
}


@pytest.mark.parametrize("name", cases(INERTIAL, ["formulas"]))
def test_the_fitted_committor_learns_what_the_velocity_is_worth(name):
    model, quantity = INERTIAL[name]
    model = model_for(ts.Problem(model, ts.Final(quantity, above=3), 2, DT))[0]
    gains = 1 - (1 - DT) ** np.arange(STEPS + 1)  # of the velocity, so many steps before the end
    spreads = np.sqrt(DT * np.append(0, np.square(gains[:-1]).cumsum()))
    with closing(Workers(1, Control(Watcher()))) as workers:
        rare = Pilots(model, workers, 12).trial(model.scores.timed()).rare
    subject = Written(model) if name == "formulas" else Called(model)
    teacher = Teacher(subject, model.budget.cheap_paths)
    teacher.taught(paths := subject.along(rare), stats.norm.logsf(3 / spreads[-1]))
    rows = np.vstack([places.rows[20:80] for places, _ in paths])
    left = STEPS - rows[:, 1].astype(int)
    exact = (rows[:, 3] + gains[left] * rows[:, 4] - 3) / spreads[left]
    near = np.abs(exact + 1.5) < 2
    assert np.median(np.abs(teacher.experts.z(rows) - exact)[near]) < 0.4
