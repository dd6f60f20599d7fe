"""The committors of models without formulas, against an exact u."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._base import randomness
from tailsplit._committors import fitted
from tailsplit._committors.composition import composer
from tailsplit._committors.on_surrogate.pushing import Pushing
from tailsplit._committors.on_surrogate.quadrature import Quadrature
from tailsplit._engines.contract import Lineage
from tailsplit._engines.python.draws import Block, Slots
from tailsplit._models.building import model_for
from tailsplit._models.surrogate.surrogate import Surrogate
from tailsplit._models.surrogate.transition import Transition, draw, state
from tests.committors.test_exact import DT, PAIRS, STEPS, X, idle, model_of, ou, ou_log_u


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


def test_the_fitted_score_is_the_z_value_of_the_final_quantity():
    def step(t, x, rng):
        return np.array([x[0] + DT * x[1], (1 - DT) * x[1] + math.sqrt(DT) * rng.normal()])

    problem = ts.Problem(ts.Simulator(step, np.zeros(2)), ts.Final(lambda x: x[0], above=3), 2, DT)
    model = model_for(problem)[0]
    lineages = [Lineage(key[None], np.array([0, STEPS])) for key in randomness.run_keys(1, 0, 64)]
    rank = fitted.build(model, lineages, lineages)[0].build(lambda function: function)
    gains = 1 - (1 - DT) ** np.arange(51)  # of the velocity, so many steps before the end
    exact = (PAIRS @ [1, gains[-1]] - 3) / math.sqrt(DT * np.square(gains[:-1]).sum())
    assert [rank(50, 1.0, x, x[0]) for x in PAIRS] == pytest.approx(exact, rel=0.15, abs=0.3)
