"""Adjoints of the array engine, and the instantons that they find."""

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._committors.large import sweeps
from tailsplit._committors.large.search import routes_of
from tailsplit._committors.large.sweeps import LANES, Span, Sweeps
from tailsplit._models.building import model_for
from tests.helpers import example
from tests.problem.test_fields import field, line

STEPS = {"end": 0.12, "step": 0.01, "scheme": "exponential"}
CUBIC = "du(x) = (laplace(u)/9 - u^3 - diff(u^2, x))*dt + (1 + u/4)*dW(x)"


def in_jax():
    import jax.numpy as jnp

    def drift(t, x):
        return jnp.roll(x, 1) * jnp.sin(x + t) - x

    model = ts.SDE.from_functions(drift, lambda t, x: 1 + jnp.tanh(x) / 2, jnp.ones(12))
    return ts.Problem(model, ts.Final(lambda x: jnp.mean(x**3), above=4), 0.12, 0.01)


MODELS = {
    "periodic": lambda: field(CUBIC, "max(u, x) > 9", **STEPS),
    "spectral": lambda: field(CUBIC, space={"x": line(), "derivatives": "spectral"}, **STEPS),
    "dirichlet": lambda: field(f"{CUBIC}; u(0) = t", space={"x": line("dirichlet")}, **STEPS),
    "neumann, from a random start": lambda: field(
        CUBIC, start={"u": "normal(0, 0.3)"}, space={"x": line("neumann")}, **STEPS
    ),
    "a plane, a line and a number": lambda: field(
        "du(x, y) = (laplace(u)/9 + a*v)*dt + dW(x, y); dv(x) = mean(u^2, y)*dt + x*dW1;"
        "da = (u(0.2, 0.3) - a)*dt + dW2",
        "mean(u*v, x, y) + a > 9",
        {"u": 0, "v": 1, "a": 1},
        {"x": line(points=6), "y": line("neumann", 5)},
        **STEPS,
    ),
    "indices": lambda: example("lorenz96").set(N=300, T=0.12, dt=0.01),
    "jax": in_jax,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_adjoint_meets_finite_differences(name, monkeypatch):
    monkeypatch.setattr(sweeps, "_SEGMENT", 1)  # so that it starts again from checkpoints
    monkeypatch.setattr(sweeps, "MEMORY", type(sweeps.MEMORY)(paths=1))
    chain, rng = model_for(MODELS[name]())[0].formulas, np.random.default_rng(1)
    own = Sweeps(chain, lambda: None)
    assert chain.in_arrays
    for span in (Span(12), Span(12, 5)):
        paths, move = 0.5 * rng.standard_normal((2, own.size(span), LANES))
        up, down = (own.slopes(chain.phi, paths + x * move, span)[0] for x in (1e-6, -1e-6))
        along = (own.slopes(chain.phi, paths, span)[1] * move).sum(axis=0)
        np.testing.assert_allclose(along, (up - down) / 2e-6, 1e-5, 1e-7)


@pytest.mark.parametrize(("event", "count"), [("u(0)", 1), ("abs(u(0))", 2), ("max(u, x)", 1)])
def test_routes_are_found_once_with_the_action_of_the_gaussian_law(event, count):
    problem = field("du(x) = (laplace(u)/20 - u)*dt + dW(x)", f"{event} > 6", **STEPS)
    routes = routes_of(model_for(problem)[0].formulas, [], lambda: None)
    rates = 1 + (32 * np.sin(np.pi * np.arange(16) / 16)) ** 2 / 20
    variance = (-np.expm1(-0.24 * rates) / (2 * rates)).sum()
    assert [each.action for each in routes] == pytest.approx([18 / variance] * count, rel=0.002)
    assert (routes[0].shifted is not None) == ("max" in event)
