"""Cloning by tilts and forecasts that are wrong on purpose, for each kind of model."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from tailsplit._base import randomness
from tailsplit._committors.cloning.fit import Fit, unbounded
from tailsplit._engines.python.ensemble import Noting
from tailsplit._models.building import model_for
from tailsplit._samplers.sampler import Keeping
from tailsplit._tuning.cloning.subjects import subject_of
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload
from tests.helpers import assert_within, cases
from tests.samplers import test_calls_unbiased as called
from tests.samplers import test_guided_unbiased as written


def _hidden(t, x, rng):
    return called.walk(t, x, np.random.default_rng(rng.integers(2**63)))


PROBLEMS = {
    "average": (written.PROBLEMS["average"][0], written.PROBLEMS["average"][1]()),
    "final": (written.PROBLEMS["final"][0], written.PROBLEMS["final"][1]()),
    "network": (
        ts.Problem(ts.Reactions("0 -> X @ 3", {}), ts.Final("X > 11"), end=2),
        stats.poisson.sf(11, 6),
    ),
    "hidden noise": (
        called.posed(_hidden, ts.Average(lambda x: x, above=0.5), batch=True),
        called.PROBLEMS["average"][2],
    ),
    "simulator": (called.PROBLEMS["final"][0], called.WALKED),
}
# The link; and the weights of the total, of the time, of the first feature, and the constant.
FITS = {
    "too keen": ("exponential", 0.22, -1.0, 0.2, 0.0),
    "backwards": ("exponential", -0.03, 2.0, -0.05, 1.0),
    "capped too soon": ("capped", 0.15, 0.0, 0.1, 0.5),
    "a forecast that is too sure": ("tail", 0.1, 0.1, 0.1, -1.5),
}


@pytest.mark.parametrize("replicas", cases([2, 7, 40], [7]))
@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_unbiased(name, kind, replicas):
    (problem, truth), (link, *weights, constant) = PROBLEMS[name], FITS[kind]
    workers = Workers(1, Control(Watcher()))
    subject = subject_of(model_for(problem)[0], workers)
    row = np.zeros(subject.count + 1)
    row[:3], row[-1] = weights, constant
    fit = Fit.constant(row[:-1], subject.step, 1 + (kind == "backwards"), unbounded(subject.count))
    fit = replace(fit, link=link, weights=row[None])
    if link != "exponential" and name != "network":
        fit = replace(fit, weights=np.array([row, 1.5 * row]), firsts=np.array([0, 2]))
    sampler = subject.sampler(subject.model, fit, replicas)
    workload = Workload(sampler, randomness.root(1, "runs"), keeping=Keeping(0, Noting()))
    estimates = np.exp(workers.outcomes(workload, 100_000 // replicas)[0])
    error = estimates.std(ddof=1) / math.sqrt(len(estimates))
    assert_within(estimates.mean(), error, truth, largest_error=0.05)
