"""Guided runs with tiny groups and guides that are wrong on purpose; and known mistakes."""

import hashlib
import inspect
import math
import sys
import types

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.other_problems import legendre, ou_passage
from tailsplit._base import randomness
from tailsplit._committors import regression
from tailsplit._committors.composition import by_terms, composer
from tailsplit._dynamics.schemes import noise
from tailsplit._engines.committor import Committor, Looks, Shifts
from tailsplit._engines.vector import legs
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import node, variable
from tailsplit._models.building import model_for
from tailsplit._samplers.guided import filter, resampling
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth, planned
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._workers.workload import Workload
from tests.helpers import assert_within, cases


def walk(event, start=0, end=6):
    return ts.Problem(ts.SDE("dx = -dt/2 + dW", {"x": start}), event, end=end, step=1)


def exit_probability():
    nodes, weights = legendre(-2, 2, 100)
    moves = weights * norm.pdf(nodes, nodes[:, None] - 0.5)
    u = np.linalg.solve(np.eye(100) - moves, norm.sf(2, nodes - 0.5))
    return norm.sf(2, -0.5) + (weights * norm.pdf(nodes, -0.5)) @ u


def from_uniform():
    nodes, weights = legendre(-2, 2, 100)
    return weights @ norm.sf(0.5, nodes - 3, math.sqrt(6)) / 4


def drawn_start():
    model = ts.SDE.from_functions(lambda t, x: 0 * x - 0.5, 1.0, lambda rng: rng.normal(0, [2]))
    return ts.Problem(model, ts.Final(lambda x: x[0], above=0.5), end=6, step=1)


def survival(last):
    """Of six steps above −2, of which the last ends above this."""
    nodes, weights = legendre(-2, 14, 200)
    moves, u = weights * norm.pdf(nodes, nodes[:, None] - 0.5), norm.sf(last, nodes - 0.5)
    return (weights * norm.pdf(nodes, -0.5)) @ np.linalg.matrix_power(moves, 4) @ u


def at_a_wall():
    """Steps of constant drift and noise are reflected exactly."""
    sde = ts.SDE("dx = -dt/2 + dW", {"x": 0}, reflect="x >= 0")
    truth = norm.sf(6 / 6**0.5) + math.exp(-3) * norm.sf(0)
    return ts.Problem(sde, ts.Final("x > 3"), end=6, step=1), lambda: truth


PROBLEMS = {
    "always": (walk(ts.Always("x > -2")), lambda: survival(-2)),
    "final with before": (walk(ts.Final("x > 0", before="x < -2")), lambda: survival(0)),
    "wall": at_a_wall(),
    "final": (walk(ts.Final("x > 0.5")), lambda: norm.sf(3.5 / math.sqrt(6))),
    "average": (walk(ts.Average("x > 0.5")), lambda: norm.sf(2.25 / math.sqrt(91 / 36))),
    "reach": (
        ts.Problem(ts.SDE("dx = -x*dt + dW", {"x": 0}), ts.Reach("x > 1.2"), end=2, step=0.25),
        lambda: ou_passage(2, 0.25, 1.2),
    ),
    "before": (walk(ts.Reach("x > 2", before="x < -2"), end=None), exit_probability),
    "normal start": (walk(ts.Final("x > 0.5"), "normal(0, 2)"), lambda: norm.sf(3.5 / 10**0.5)),
    "uniform start": (walk(ts.Final("x > 0.5"), "uniform(-2, 2)"), from_uniform),
    "drawn start": (drawn_start(), lambda: norm.sf(3.5 / 10**0.5)),
}
GUIDES = {  # log u, the push, and any stretch
    "too keen": lambda x: (1.2 * x, 0.8 + 0 * x + node("tanh", x) / 8),
    "backwards": lambda x: (-0.3 * x, node("tanh", x) / 8 - 0.1),
    "wide": lambda x: (0.8 * x, 0.5 + node("tanh", x) / 8, 0.3 + node("sin", x) / 4),
    "narrow": lambda x: (0.8 * x, 0.5 + node("tanh", x) / 8, node("sin", x) / 2 - 0.3),
    "wavy": lambda x: (node("sin", 3 * x), node("cos", 2 * x) / 2),
}


def check(problem, guide, replicas, paths=200_000, growth=NO_GROWTH):
    problem, truth = PROBLEMS[problem]
    model = model_for(problem)[0]
    log_u, push, *stretch = GUIDES[guide](model.formulas.state[0])
    span = 6 if problem.end is None else model.goal.clock.steps
    looks = Looks(np.arange(span), np.zeros(span, int), np.ones(span, int), span)
    random = len(model.formulas.dynamics.law.acting)
    shifts = Shifts(np.array([[1.5], [-0.5]]), np.array([2.0, 1.0])) if random else None
    sampler = Guided(
        model,
        Committor(guide, log_u, [push], looks, shifts=shifts, stretch=stretch),
        replicas,
        growth,
    )
    assert_unbiased(sampler, truth(), paths)


def assert_unbiased(sampler, truth, paths):
    workload = Workload(sampler, randomness.root(1, "runs"))
    estimates = np.exp(
        workload.batch(0, paths // sampler.replicas, np.zeros(1, np.uint8))[0].log_estimate
    )
    error = estimates.std(ddof=1) / math.sqrt(len(estimates))
    assert_within(estimates.mean(), error, truth, largest_error=0.05)


@pytest.mark.parametrize("replicas", cases([2, 3, 7, 40], [7]))
@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_unbiased(problem, guide, replicas):
    check(problem, guide, replicas, 40_000 if problem == "drawn start" else 200_000)


@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.parametrize("problem", ["final", "average", "normal start"])
def test_unbiased_where_runs_grow(problem, guide):
    check(problem, guide, 64, 400_000, Growth((2, 5)))


def test_runs_grow_towards_the_variance():
    growth = planned(range(0, 1001, 100), np.append(np.full(9, 1e-4), 1))
    assert (
        set(growth.steps) == {900} and growth.paths(512, 0) == 16 and growth.paths(512, 900) == 512
    )
    assert growth.work < 0.2 and growth.variance < 1.05
    assert planned(range(0, 1001, 100), np.ones(10)) == NO_GROWTH


def test_the_factor_of_a_stretch_is_its_exponential():
    stretches = np.linspace(-0.07, 1, 50)
    [factors] = evaluate([noise._factor(x := variable("x"))], {x: stretches})
    assert factors == pytest.approx(np.exp(stretches), rel=1e-9)


def pair(event):
    model = ts.SDE("dx = -x*dt + dW\ndy = -y*dt + dZ", {"x": 0, "y": 0})
    return model_for(ts.Problem(model, event, end=2, step=0.25))[0]


DEVIATION = math.sqrt(0.25 * sum(0.75 ** (2 * n) for n in range(8)))
BUILT = {  # the event, with its level left open, and its probability at 1.2
    "or": (lambda a: ts.Reach(f"x > {a} or y > {a}"), 1 - (1 - ou_passage(2, 0.25, 1.2)) ** 2),
    "and": (lambda a: ts.Final(f"x > {a} and y > {a}"), norm.sf(1.2 / DEVIATION) ** 2),
    "sum": (lambda a: ts.Final(f"x^2 + y^2 > 2*{a}"), math.exp(-1.2 / DEVIATION**2)),
}


@pytest.mark.parametrize("replicas", [3, 40])
@pytest.mark.parametrize(
    ("event", "kind"),
    [("or", "parts"), ("and", "parts"), ("sum", "terms"), ("sum", "learned"), ("or", "learned")],
)
def test_unbiased_with_a_guide_that_was_built_for_another_level(event, kind, replicas):
    posed, truth = BUILT[event]
    chain, paths = pair(posed(1.5)).formulas, np.random.default_rng(0).normal(size=(200, 9, 2))
    cloud, idle = paths.reshape(-1, 2), lambda: None
    if kind == "parts":
        guide = composer.approximate(chain, cloud, lambda part: None, idle)
    elif kind == "terms":
        guide = by_terms.build(chain, cloud, np.zeros((1, 2)), idle)
    else:
        guide = regression.build(
            chain, regression.features_for(chain, cloud / 2, cloud), paths, idle
        )
    assert_unbiased(Guided(pair(posed(1.2)), guide, replicas), truth, 100_000)


# Each is an edit to the real source.
MISTAKES = {
    "a weight without its square": (noise, "(self.draw + tilt.shift * 0.5)", "self.draw"),
    "a weight for another push than was given": (
        noise,
        "factor + tilt.shift}",
        "factor + tilt.shift * 0.9}",
    ),
    "copies weighed by another u": (resampling, "- room.log_u[path]", "- 0.95 * room.log_u[path]"),
    "resampling without chance": (resampling, "* 2.0**-53, 0", "* 0.0 + 0.5, 0"),
    "weights for the old number of paths": (resampling, "mass / wanted)", "mass / alive)"),
    "starts without weights": (legs, "log_weight.reshape(starts.shape) - ", "-"),
}


def edited(module, old, new):
    source = inspect.getsource(module)
    assert old in source
    copy = types.ModuleType("edited_" + hashlib.sha256(f"{old}{new}".encode()).hexdigest()[:12])
    sys.modules[copy.__name__] = copy
    exec(source.replace(old, new), vars(copy))
    return copy


@pytest.mark.parametrize("mistake", MISTAKES)
def test_harness_rejects(monkeypatch, mistake):
    module, old, new = MISTAKES[mistake]
    wrong = edited(module, old, new)
    if module is noise:
        monkeypatch.setattr(noise.Gaussian, "tilted", wrong.Gaussian.tilted)
        monkeypatch.setattr(noise.Gaussian, "log_odds", wrong.Gaussian.log_odds)
    elif module is legs:
        monkeypatch.setattr(legs.LaneStepper, "begin", wrong.LaneStepper.begin)
    else:
        monkeypatch.setattr(filter, "regroup", wrong.regroup)
    with pytest.raises(AssertionError, match="standard errors from"):
        for problem in ("normal start", "before"):
            check(problem, "too keen", 7)
