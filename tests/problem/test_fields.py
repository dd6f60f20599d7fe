"""The notation of fields: what it means on a grid, and what is refused."""

import subprocess
import sys

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._formula.arrays import as_rows
from tailsplit._formula.evaluate import evaluate
from tailsplit._models.building import model_for
from tests.helpers import ROOT, example

HEAT = "du(x) = laplace(u)*dt + dW(x)"


def line(boundary="periodic", points=16, to=1):
    return {"to": to, "points": points, "boundary": boundary}


def field(equations=HEAT, event="u(0.5) > 1", start=None, space=None, **time):
    model = ts.SDE(equations, start or {"u": 0}, space=space or {"x": line()})
    return ts.Problem(model, ts.Final(event), **{"end": 1} | time)


def at_the_end(problem):
    return ts.simulate(problem, 1, times=[0, problem.end], seed=1)["u"][0, -1]


# The equations, the start, and the solution at t = 0.1.
SOLVED = {
    "periodic": (
        "du(x) = (laplace(u)/10 - diff(u, x))*dt",
        "sin(2*pi*x)",
        lambda x: np.exp(-0.04 * np.pi**2) * np.sin(2 * np.pi * (x - 0.1)),
    ),
    "dirichlet": (
        "du(x) = laplace(u)*dt; u(0) = 1; u(1) = 3",
        "1 + 2*x + sin(pi*x)",
        lambda x: 1 + 2 * x + np.exp(-0.1 * np.pi**2) * np.sin(np.pi * x),
    ),
    "neumann": (
        "du(x) = (laplace(u) - laplace(laplace(u))/20)*dt",
        "cos(pi*x)",
        lambda x: np.exp(-0.1 * (np.pi**2 + np.pi**4 / 20)) * np.cos(np.pi * x),
    ),
}


def error_of(boundary, points, **space):
    equations, start, exact = SOLVED[boundary]
    given = {"start": {"u": start}, "space": {"x": line(boundary, points), **space}}
    u = at_the_end(field(equations, **given, end=0.1, step=0.001, scheme="exponential"))
    return float(np.abs(u - exact(u["x"])).max())


@pytest.mark.parametrize("boundary", SOLVED)
def test_each_boundary_is_of_second_order(boundary):
    coarse, fine = (error_of(boundary, n - (boundary == "dirichlet")) for n in (16, 32))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_spectral_derivatives_are_exact():
    assert error_of("periodic", 16, derivatives="spectral") < 1e-9


def test_a_plane_with_two_kinds_of_boundary_is_of_second_order():
    errors = []
    for n in (8, 16):
        space = {"x": line("dirichlet", n - 1), "y": line("neumann", n)}
        given = "du(x, y) = laplace(u)*dt", "u(0.5, 0) > 1", {"u": "sin(pi*x)*cos(pi*y)"}, space
        u = at_the_end(field(*given, end=0.1, step=0.01, scheme="exponential"))
        exact = np.exp(-0.2 * np.pi**2) * np.sin(np.pi * u["x"]) * np.cos(np.pi * u["y"])
        errors.append(float(np.abs(u - exact).max()))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
def test_a_flux_conserves_the_field(boundary):
    equations = "du(x) = diff((1 + u^2)*diff(u, x) + u/2, x)*dt + diff(dW(x), x)/100"
    start = {"u": "x^3"}
    u = at_the_end(field(equations, start=start, space={"x": line(boundary)}, end=0.05, step=1e-4))
    assert float(u.mean()) == pytest.approx(float((u["x"] ** 3).mean()), abs=1e-12)
    assert float(u.std()) < 0.7 * float((u["x"] ** 3).std())


@pytest.mark.parametrize(
    ("formula", "value"),
    [("u(0.3)", 0.6), ("mean(u, x)", 1), ("max(u, x)", 1.75), ("min(u + x, x)", 0.375), ("a", 5)],
)
def test_numbers_from_a_field(formula, value):
    equations, start = f"{HEAT}; da = mean(u, x)*dt", {"u": "2*x", "a": 5}
    problem = field(equations, f"{formula} > 9", start, {"x": line("neumann", 4)}, step=0.01)
    chain = model_for(problem)[0].formulas
    [found] = evaluate([chain.phi], chain.known(chain.start(np.ones(1, np.uint64)), 0))
    assert found == pytest.approx(value)


def stepped(problem, state, noise):
    chain = model_for(problem)[0].formulas
    known = chain.known(state[None], 1)
    normals = noise[:, None] if len(chain.normals) > 1 else [noise[:, None]]
    found = evaluate(chain.update, known | dict(zip(chain.normals, normals, strict=True)))
    return as_rows(chain.state, found, (1,))[0]


def test_a_field_is_its_ring_of_points():
    from examples.allen_cahn import problem as by_points

    state, noise = np.random.default_rng(1).standard_normal((2, 64))
    ours = stepped(example("allen_cahn").set(dt=0.005), state, noise)
    np.testing.assert_allclose(ours, stepped(by_points, state, noise), 1e-9)


def test_many_indices_run_as_arrays():
    state, noise = np.random.default_rng(1).standard_normal((2, 300))
    problem = example("ring100").set(N=300)
    drift = -2 * state - state**3 / 2 + (np.roll(state, 1) + np.roll(state, -1)) / 2
    expected = state + 0.02 * drift + 0.02**0.5 * noise / 2
    np.testing.assert_allclose(stepped(problem, state, noise), expected, 1e-9)
    assert len(model_for(problem)[0].formulas.state) == 1


def test_a_guard_holds_in_each_entry():
    equations = "x[0] = 1; dx[i] = (sqrt(x[i-1]) if x[i-1] > 0 else 0)*dt + dW[i]"
    model = ts.SDE(equations, {"x": 0}, indices={"i": "1..300"})
    problem = ts.Problem(model, ts.Final("x[300] > 3"), 1, 0.1)
    assert model_for(problem)[0].formulas.in_arrays
    assert np.isfinite(ts.simulate(problem, 8, seed=1)["x"]).all()


def test_few_variables_that_matter_keep_their_own_expressions():
    model = ts.SDE("dx[i] = (0.6/x[i] - x[i])*dt + dW[i]", {"x": 1}, indices={"i": "1..260"})
    assert not model_for(ts.Problem(model, ts.Final("x[1] > 3"), 1, 0.1))[0].formulas.in_arrays


def test_a_function_in_jax_is_read_anew_for_each_job():
    import jax.numpy as jnp

    def drift(t, x):
        return (-rate * x).at[0].set(0)

    problem = ts.Problem(
        ts.SDE.from_functions(drift, 0.0, jnp.ones(2)), ts.Final(jnp.sum, above=9), 1, 0.5
    )
    for rate in (1, 0.5):
        ends = ts.simulate(problem, 1, seed=1)["x"][0, -1]
        assert ends.values.tolist() == [1, (1 - rate / 2) ** 2]
    assert not model_for(problem)[0].reads_time


def test_the_code_does_not_grow_with_the_grid():
    problems = (field(space={"x": line(points=n)}, step=1e-9, end=1e-8) for n in (32, 8192))
    models = (model_for(each)[0] for each in problems)
    short, long = (len(each.kernel(each.scores.none()).text) for each in models)
    assert long < 1.05 * short


PLANE = {"x": line(), "y": line()}
REFUSED = {
    "above the limit of 70,000": {"space": {"x": line(points=300), "y": line(points=300)}},
    "one or two coordinates": {"space": PLANE | {"z": line()}},
    "unknown boundary": {"space": {"x": line("open")}},
    "spectral derivatives need a periodic": {
        "space": {"x": line("neumann"), "derivatives": "spectral"}
    },
    "does not say what the derivatives": {
        "equations": "du(x) = diff(u, x, x, x)*dt + dW1",
        "space": {"x": line("dirichlet")},
    },
    "cannot hold both ends": {
        "equations": "du(x) = diff(u, x)*dt",
        "space": {"x": line("dirichlet")},
    },
    "only a dirichlet boundary holds an end": {"equations": f"{HEAT}; u(0) = 1"},
    "ill-posed": {"equations": "du(x) = -laplace(u)*dt + dW(x)"},
    "euler is unstable on this grid": {"step": 0.01},
    "has a value at each x": {"event": "u > 1"},
    "outside the grid": {"event": "u(2) > 1", "space": {"x": line("neumann")}},
    "cannot depend on T": {"event": "u(T) > 1"},
    "3 values for 16 points": {"start": {"u": [1, 2, 3]}},
    "cannot have a stationary start": {"start": {"u": "stationary"}},
    "no equation is that of a field": {"equations": "du = dW", "event": "u > 1"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(ts.InputError, match=message):
        ts.estimate(field(**REFUSED[message]), seed=1)


def test_a_field_that_blows_up_says_so():
    problem = field("du(x) = (laplace(u) + u^2)*dt + dW(x)/10", start={"u": 3})
    with pytest.raises(ts.RunError, match="no solution over this time"):
        ts.estimate(problem, seed=1)


def test_jax_is_not_imported():
    code = "import sys, tailsplit as ts; from tests.problem.test_fields import at_the_end, field\n"
    code += "at_the_end(field(step=0.001)); assert 'jax' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
