"""The harness on the array engine: tiny runs, coarse scores, and guides that are wrong."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import tailsplit as ts
from reference.other_problems import ou_passage
from reference.random.fields.exact import energy
from tailsplit._committors.large import curved, guide
from tailsplit._committors.large.search import routes_of
from tailsplit._models.building import model_for
from tailsplit._samplers.guided.growth import Growth
from tailsplit._samplers.guided.sampler import Guided
from tests.samplers.test_guided_unbiased import assert_unbiased
from tests.samplers.test_unbiased import check

RATES = 1 + (2 * np.sin(np.pi * np.arange(4) / 4)) ** 2  # of the modes of four points on a ring
COVARIANCE = np.fft.ifft(-np.expm1(-4 * RATES) / (2 * RATES)).real[
    np.subtract.outer(*[range(4)] * 2)
]


def ring(event, decay=1, scheme="exponential", step=0.25):
    space = {"x": {"to": 4, "points": 4, "boundary": "periodic"}}
    model = ts.SDE(f"du(x) = (laplace(u) - {decay}*u)*dt + dW(x)", {"u": 0}, space=space)
    return ts.Problem(model, event, 2, step, scheme=scheme)


def anywhere():
    return 1 - multivariate_normal(cov=COVARIANCE, seed=1).cdf([1.0] * 4)


# Its event, how it is stepped, and the true value.
PROBLEMS = {
    "a point": (
        ts.Final("u(0) > 0.8"),
        "exponential",
        lambda: norm.sf(0.8 / COVARIANCE[0, 0] ** 0.5),
    ),
    "anywhere": (ts.Final("max(u, x) > 1"), "exponential", anywhere),
    "reach": (ts.Reach("2*mean(u, x) > 1.2"), "euler", lambda: ou_passage(2, 0.25, 1.2)),
}


@pytest.mark.parametrize(("replicas", "kill"), [(2, 1), (5, 3)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_splitting(name, replicas, kill):
    event, scheme, truth = PROBLEMS[name]
    check(lambda: (ring(event, 1, scheme), "floor(3*u(0))", truth()), replicas, kill, 60_000)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_guide_of_another_model(name):
    event, scheme, truth = PROBLEMS[name]
    model, other = (model_for(ring(event, decay, scheme))[0] for decay in (1, 0.3))
    wrong = guide.build(other.formulas, routes_of(other.formulas, [], lambda: None), False)
    wrong = replace(wrong, push=[each * 0.7 + 0.05 for each in wrong.push])
    assert_unbiased(Guided(model, wrong, 3), truth(), 200_000)
    assert_unbiased(Guided(model, wrong, 32, Growth((4,))), truth(), 200_000)


@pytest.mark.parametrize("decay", [1, 0.3])
def test_a_push_that_is_drawn(decay):
    model, other = (model_for(ring(PROBLEMS["anywhere"][0], x))[0] for x in (1, decay))
    routes = routes_of(other.formulas, [], lambda: None)
    committor = guide.build(other.formulas, routes, False, at_random=True)
    assert_unbiased(Guided(model, committor, 3), anywhere(), 200_000)


@pytest.mark.parametrize(("decay", "level"), [(1, 0.6), (0.7, 0.6), (1, 4)])
def test_a_guide_for_a_curved_edge(decay, level):
    event = ts.Final(f"mean(u^2, x) > {level}")
    model, other = (model_for(ring(event, x, step=1 / 32))[0] for x in (1, decay))
    committor = curved.build(other.formulas, routes_of(other.formulas, [], lambda: None))
    assert_unbiased(Guided(model, committor, 3), energy(np.zeros(4), COVARIANCE, level), 200_000)


def test_splitting_in_jax():
    import jax.numpy as jnp

    model = ts.SDE.from_functions(lambda t, x: jnp.roll(x, 1) - x - 0.5, 2**0.5, jnp.zeros(2))
    problem = ts.Problem(model, ts.Final(jnp.mean, above=0.5), end=6, step=1)
    check(lambda: (problem, "plain", norm.sf(3.5 / math.sqrt(6))), 5, 2, 20_000)
