"""The order of each scheme and of the cure for crossings, against exact values."""

import itertools
from contextlib import closing

import numpy as np
import pytest
from scipy.special import erfi

import tailsplit as ts
from reference.sdes import in_window, running_maximum
from tailsplit._dynamics.chain import STEP, SUM
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import ONE, TIME, ZERO, total
from tailsplit._models.building import model_for
from tailsplit._results.plan import Method
from tailsplit._results.statistics.means import summarise
from tailsplit._tuning import selection
from tailsplit._tuning.pilots import Pilots
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tests.helpers import assert_within

MODELS = {
    "additive": "dx = (y - x^3)*dt + dW1; dy = -sin(x)*dt + dW2/2",
    "multiplicative": "dx = (1 - x)*dt + sqrt(x)*dW; dy = x*dt + y*dW/2",
    "not commuting": "dx = -x*dt + cos(y)*dW1 + y*dW2/2; dy = x*dW2 + x*y*dW3/2",
    "forced": "dx = sin(3*t + 1)*y*dt + exp(t)*x*dW; dy = cos(2*t + 1)*dW",
}


def generator(dynamics, f):
    """∂f/∂t + L f, whose powers give the exact mean of f after a short time."""
    variables = dynamics.variables
    *slopes, rate = pull_back([f], [ONE], [*variables, TIME])
    terms = [rate, *(a * slope for a, slope in zip(dynamics.drift, slopes, strict=True))]
    for name in dynamics.noises:
        column = [row.get(name, ZERO) for row in dynamics.noise]
        curved = pull_back(slopes, column, variables)
        terms += [0.5 * b * each for b, each in zip(column, curved, strict=True)]
    return total(terms)


def local_error(equations, scheme, step, average):
    """Of one step, in the mean of a function with no symmetry, by Gauss–Hermite quadrature."""
    f = "exp(x/2 - y/3 + x*y/5)"
    model = ts.SDE(equations, {"x": 1.3, "y": 0.7})
    event = (ts.Average if average else ts.Final)(f"{f} > 9")
    chain = model_for(ts.Problem(model, event, end=1, step=step, scheme=scheme))[0].formulas
    start = dict(zip(chain.state, [1.3, 0.7, 0.0], strict=False)) | {STEP: 0.0, TIME: 0.0}
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    picks = np.array([*itertools.product(range(5), repeat=len(chain.normals))]).T
    known = chain.values | start | dict(zip(chain.normals, nodes[picks], strict=True))
    after = dict(zip(chain.state, evaluate(chain.fast_update, known), strict=True))
    values = step * after[SUM] if average else evaluate([chain.quantity], after)[0]
    once = generator(chain.dynamics, chain.quantity)
    f, once, twice = evaluate([chain.quantity, once, generator(chain.dynamics, once)], known)
    exact = f * step + once * step**2 / 2 if average else f + once * step + twice * step**2 / 2
    return (weights / weights.sum())[picks].prod(axis=0) @ values - exact


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("second-order", 2)])
def test_weak_order(scheme, order, model, average):
    coarse, fine = (local_error(MODELS[model], scheme, step, average) for step in (2**-8, 2**-9))
    assert np.log2(coarse / fine) - 1 == pytest.approx(order, abs=0.1)


def at_a_step(problem, step, bridged, runs=3000):
    stepped = problem._stepped(step) if bridged else problem.set(dt=step)
    model = model_for(stepped)[0]
    with closing(Workers(2, Control(Watcher()))) as workers:
        sampler = selection.rebuilt(
            Method(400, "guided", replicas=128), model, model, None, workers
        ).sampler
        summary = summarise(Pilots(model, workers, 0).run(sampler, runs).log_estimate)
    return np.exp(summary.log_mean), np.exp(summary.log_mean) * summary.rel_error


@pytest.mark.parametrize("event", ["x > 4", "-2*x < -8", "max(x - 4, -x - 40) > 0"])
def test_the_bridge_is_exact_for_brownian_motion(event):
    problem = ts.Problem(ts.SDE("dx = -dt + dW", {"x": 0}), ts.Reach(event), end=2)
    truth = running_maximum(4, -1, 1, 2)
    assert_within(*at_a_step(problem, 0.125, True), truth, 0.005)
    assert at_a_step(problem, 0.125, False)[0] < 0.6 * truth


@pytest.mark.slow
@pytest.mark.parametrize(("bridged", "least", "most"), [(True, 0.9, 3), (False, 0.2, 0.7)])
def test_order_of_an_exit(bridged, least, most):
    problem = ts.Problem(ts.SDE("dx = -x*dt + dW", {"x": 1}), ts.Reach("x > 2.5", before="x < 0"))
    truth = erfi(1) / erfi(2.5)
    steps = (0.4, 0.1) if bridged else (0.004, 0.001)
    found = [at_a_step(problem, step, bridged, 20_000 if bridged else 2000) for step in steps]
    coarse, fine = (abs(p - truth) + error for p, error in found)
    assert least < np.log(coarse / fine) / np.log(4) < most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("x > 4 and 0.7 < t < 1.26", in_window(4, 0.7, 1.26, -1)),
        ("x > 4 and y > -0.02", running_maximum(4, -1, 1, 2)),
        ("x > 4 and y > 0.02 or x > 4.5", running_maximum(4.5, -1, 1, 2)),
        ("4 < x < 4.01", running_maximum(4, -1, 1, 2)),
    ],
)
def test_the_bridge_takes_each_part_of_an_and_in_its_own_units(event, truth):
    model = ts.SDE("dx = -dt + dW1; dy = 0.001*dW2", {"x": 0, "y": 0})
    problem = ts.Problem(model, ts.Reach(event), end=2)
    assert_within(*at_a_step(problem, 0.125, True), truth, 0.006)
