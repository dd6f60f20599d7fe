"""Runs over inputs, and splitting by a fitted committor, with fits that are wrong on purpose."""

import math
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._base import randomness
from tailsplit._committors.fitted.experts import placed
from tailsplit._engines.python.ensemble import Noting
from tailsplit._models.building import model_for
from tailsplit._models.model import Can
from tailsplit._samplers.inputs.mixture import Component, Mixture
from tailsplit._samplers.inputs.recipe import Recipe
from tailsplit._samplers.inputs.sampler import OverInputs
from tailsplit._samplers.inputs.subsets import Stair
from tailsplit._samplers.sampler import Keeping
from tailsplit._samplers.splitting.sampler import Splitting
from tailsplit._tuning.fallback.subjects import Called, Written
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload
from tests.helpers import assert_within, cases
from tests.samplers import test_calls_unbiased as called
from tests.samplers import test_guided_unbiased as written

EDGES = np.array([0.5, 2.0, 2.5])
NORMALS = dict.fromkeys("abc", "normal(0, 1)")
BOXES = {
    "inputs": ts.Problem(
        ts.Inputs(NORMALS, batch=True),
        ts.Final(lambda x: np.maximum(x["a"], -x["b"]), above=2),
        observe={"a": lambda x: x["a"]},
    ),
    "formulas": ts.Problem(
        ts.SDE(parameters=NORMALS), ts.Final("max(a, -b) + 0*c > 2"), observe={"a": "a"}
    ),
    "simulator": ts.Problem(
        ts.Simulator(lambda t, x, rng: x + 0.0, lambda rng: rng.standard_normal(3), batch=True),
        ts.Final(lambda x: np.maximum(x[:, 0], -x[:, 1]), above=2),
        end=2,
        step=1,
        observe={"a": lambda x: x[:, 0]},
    ),
}
_ONE_SIDE = Mixture([Component.around(np.array([2.5, 0.5, 0]))], np.ones(1))
_AXES = np.array([[0.6, 0.8, 0], [0, 0, 1]])
_ASKEW = Component(np.array([0.5, -1, 1]), np.array([1.6, 1.1, 0.9]), _AXES, np.array([0.8, 1.7]))
_STAIRS = [Stair(0.3, 0.9), Stair(1.7, 0.05)]
RECIPES = {
    "one side only": Recipe(_ONE_SIDE, -3),
    "askew": Recipe(Mixture([_ASKEW, Component.around(np.ones(3), 0.3)], np.ones(2)), -3),
    "poor stairs": Recipe(None, -3, _STAIRS),
    "both": Recipe(_ONE_SIDE, -3, _STAIRS, 2, -1.0),
}


def _outcomes(sampler, runs):
    workload = Workload(sampler, randomness.root(1, "runs"), EDGES, keeping=Keeping(0, Noting()))
    with closing(Workers(1, Control(Watcher()))) as workers:
        return workers.outcomes(workload, runs)


def _assert_mean(values, truth):
    assert_within(values.mean(), values.std(ddof=1) / math.sqrt(len(values)), truth, 0.06)


@pytest.mark.parametrize("kind", RECIPES)
@pytest.mark.parametrize("name", cases(BOXES, ["inputs"]))
def test_runs_over_inputs(name, kind):
    recipe = Recipe.from_text(RECIPES[kind].as_text())
    found = _outcomes(OverInputs(model_for(BOXES[name])[0], recipe, 24), 2500)
    _assert_mean(estimates := np.exp(found.log_estimate), 1 - stats.norm.cdf(2) ** 2)
    _assert_mean(estimates * found.observed[:, 0], stats.norm.pdf(2) * stats.norm.cdf(2))
    for logs, edge in zip(found.log_tail.T, EDGES, strict=True):
        _assert_mean(np.exp(logs), 1 - stats.norm.cdf(edge) ** 2)


PATHS = {
    "formulas": (written.PROBLEMS["final"][0], written.PROBLEMS["final"][1]()),
    "average": (written.PROBLEMS["average"][0], written.PROBLEMS["average"][1]()),
    "simulator": (called.PROBLEMS["final"][0], called.WALKED),
}


@pytest.mark.parametrize("seed", cases([0, 1], [0]))
@pytest.mark.parametrize("name", cases(PATHS, ["formulas"]))
def test_splitting_by_a_committor_with_random_weights(name, seed):
    (problem, truth), rng = PATHS[name], np.random.default_rng(seed)
    model = model_for(problem)[0]
    subject = Written(model) if Can.FORMULAS in model.can else Called(model)
    size = 4 if Can.CALL in model.can else 3 + len(model.formulas.relevant)
    before = rng.standard_normal((200, size))
    experts = placed(before, before + rng.standard_normal(before.shape), before[:, 0], 3)
    experts = experts._replace(weights=0.3 * rng.standard_normal(len(experts.weights)))
    sampler = Splitting(model, subject.score(experts, 1), 10, 2)
    runs = 1500 if Can.CALL in model.can else 20_000
    _assert_mean(np.exp(_outcomes(sampler, runs).log_estimate), truth)
