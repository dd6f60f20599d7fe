"""Averages, stationary starts and chaos."""

import math

import numpy as np
import pytest
from scipy.special import i0, i1
from scipy.stats import norm

import tailsplit as ts
from reference.chaos import problems as chaos
from scripts.proving_ground import loaded
from tests.helpers import assert_meets, assert_within, example

LORENZ = "dx = 10*(y - x)*dt; dy = (x*(28 - z) - y)*dt; dz = (x*y - 8/3*z)*dt"


def cost(result, steps):
    """In paths, for an error of 100%."""
    return result.error_parts["sampling"] ** 2 * result._record.tally.run_steps.sum() / steps


@pytest.mark.slow
def test_a_heat_wave():
    result = ts.estimate(example("heat_wave"), seed=1, step_check=False)
    assert result.reliable and result.score == "cloning by a tilt" and cost(result, 800) <= 400
    assert_meets(result, 2.71e-5, truth_error=0.05)
    assert "the ancestors" in result.explain()
    times = result.return_times().sel(threshold=10.5)
    assert times.return_time == pytest.approx(20 / result.probability)
    energy = (result.paths(3)["x"][:, 1:] ** 2).mean(["time", "i"]) / 2
    assert (energy > 10.4).all()


@pytest.mark.slow
def test_a_chaotic_simulator():
    drawn = chaos.problem(25)
    result = ts.estimate(loaded(drawn.text), seed=1, rel_error=0.1)
    assert result.reliable
    assert_meets(result, drawn.truth, 0.1, drawn.doubt)


def test_a_mean_square_gets_its_grid():
    model = ts.SDE("dx = -x*dt + dW", {"x": 0})
    result = ts.estimate(
        ts.Problem(model, ts.Average("x^2 > 2"), 20, 0.02), seed=1, step_check=False
    )
    assert result.reliable and cost(result, 1000) <= 5
    steps = np.arange(1000)
    root = np.tril(0.98 ** np.abs(steps[:, None] - steps)) * 0.02**0.5
    roots, waves = np.linalg.svd(root, compute_uv=False) ** 2 / 1000, np.linspace(-300, 300, 6001)
    z = 8.5 + 1j * waves  # a line through the saddle, on which Laplace's transform is inverted
    logs = -0.5 * np.log(1 - 2 * np.outer(z, roots)).sum(axis=1) - 2 * z
    assert_meets(result, np.trapezoid(np.exp(logs) / z, waves).real / (2 * np.pi))


@pytest.mark.parametrize(("product", "shift"), [("x*dx", 0.0), ("x ∘ dx", 0.5)])
def test_dx_stands_on_the_right(product, shift):
    model = ts.SDE(f"dx = dW; dJ = {product}", {"x": 0, "J": 0})
    paths = ts.simulate(ts.Problem(model, ts.Final("J > 1"), 1, 1e-4), 5, seed=1).isel(time=-1)
    assert paths["J"].values == pytest.approx(paths["x"].values ** 2 / 2 - 0.5 + shift, abs=0.03)


@pytest.mark.slow
def test_a_ring_of_fifty_sites_settles():
    equations = "dx[i] = (x[i-1] - 3*x[i] + x[i+1] - x[i]^3/1e6)*dt + dW[i]"
    model = ts.SDE(equations, "stationary", indices={"i": "1..50"}, periodic=True)
    starts = ts.simulate(ts.Problem(model, ts.Final("x[1] > 1"), 0.1, 0.1), 4000, seed=1)
    means = starts["x"].isel(time=0).mean("i").values
    assert_within(means.var(), means.var() * (2 / 4000) ** 0.5, 1 / 100, 0.03)


def test_a_start_within_a_well_that_some_paths_leave():
    model = ts.SDE("dx = (x - x^3)*dt + 0.33*dW", {"x": "stationary(-1)"})
    problem = ts.Problem(model, ts.Final("x > 1"), 0.1, 0.1)
    starts = ts.simulate(problem, 40_000, seed=1)["x"].isel(time=0).values
    assert starts.max() < 0 and len(np.unique(starts)) == len(starts)
    x = np.linspace(-2.5, 0, 2501)
    density = np.exp((x**2 - x**4 / 2) / 0.33**2)
    share = density[x < -1.2].sum() / density.sum()
    assert_within((starts < -1.2).mean(), math.sqrt(share / len(starts)), share, 0.03)


def _relaxing(t, x, rng):
    return 0.8 * x + rng.standard_normal(np.shape(x))


@pytest.mark.parametrize("batch", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_simulator_settles(batch):
    model = ts.Simulator(_relaxing, 20.0, batch=batch, stationary=True)
    result = ts.estimate(ts.Problem(model, ts.Average(lambda x: x, above=3), 20, 1), seed=1)
    variance = (0.8 ** np.abs(np.arange(20) - np.arange(20)[:, None])).mean() / 0.36
    assert result.reliable
    assert_meets(result, norm.sf(3 / math.sqrt(variance)))


def test_features_that_never_settle_are_refused():
    def step(t, x, rng):
        return x * [0.5, 1] + rng.standard_normal(x.shape)

    event = ts.Final(lambda x: x[:, 0], above=4)
    model = ts.Simulator(step, [0, 0], batch=True, stationary=True)
    assert ts.simulate(ts.Problem(model, event, 1, 1), 2, seed=1).sizes["path"] == 2
    model = ts.Simulator(step, [0, 0], batch=True, stationary=True, features=lambda x: x)
    with pytest.raises(ts.InputError, match="not seen to forget"):
        ts.estimate(ts.Problem(model, event, 1, 1))


def test_chaos_with_no_noise_is_told_to_add_a_little():
    event = ts.Average("z > 25.5")
    with pytest.raises(ts.InputError, match=r"Add a little.*halve it"):
        ts.estimate(ts.Problem(ts.SDE(LORENZ, "stationary"), event, 20, 0.005))
    with pytest.raises(ts.InputError, match="Add a little"):
        ts.rate_curve(ts.Problem(ts.SDE(LORENZ, {"x": 1, "y": 1, "z": 20}), event, 20, 0.005))
    logistic = ts.Simulator(lambda t, x, rng: 3.9 * x * (1 - x), 0.3, batch=True)
    result = ts.estimate(
        ts.Problem(logistic, ts.Average(lambda x: x, above=0.7), 100, 1), runs=2, replicas=10
    )
    assert "Add a little" in " ".join(result.warnings)


def test_a_factor_with_a_step_has_no_stratonovich_integral():
    with pytest.raises(ts.InputError, match="must be continuous"):
        ts.SDE("dx = -sign(x)*dt + dW; dJ = -sign(x) ∘ dx", {"x": 0, "J": 0})


@pytest.mark.slow
def test_a_slow_variable_that_drives_the_event_must_settle():
    """If y is left near its first value, the answer is half of the true 2.60e-6."""
    equations = "dx[i] = (0.3*y - x[i] - x[i]^3/1e6)*dt + dW[i]; dy = -y/1e5*dt + sqrt(2e-5)*dZ"
    model = ts.SDE(equations, "stationary", indices={"i": "1..50"})
    with pytest.raises(ts.InputError, match="not seen to forget"):
        ts.estimate(ts.Problem(model, ts.Final("x[1] > 3.5"), 1, 0.01))

    def step(t, x, rng):
        return x * [0.5, 0.9998] + [0.75**0.5, 0.01] * rng.standard_normal(x.shape)

    model = ts.Simulator(step, [0, 0], batch=True, stationary=True)
    with pytest.raises(ts.InputError, match="not seen to forget"):
        ts.estimate(ts.Problem(model, ts.Final(lambda x: x.sum(axis=1), above=4), 5, 1))


@pytest.mark.slow
def test_phases_that_wander_need_not_settle():
    equations = "dx[i] = (1 + sin(x[i-1] - x[i]) + sin(x[i+1] - x[i]))*dt + dW[i]"
    model = ts.SDE(equations, "stationary", indices={"i": "1..30"}, periodic=True)
    paths = ts.simulate(ts.Problem(model, ts.Final("cos(x[1] - x[2]) < 0"), 0.1, 0.1), 1000, seed=1)
    cosines = np.cos(paths["x"].isel(time=0).diff("i")).mean("i").values
    assert_within(cosines.mean(), cosines.std() / 1000**0.5, i1(2) / i0(2), 0.01, 0.005)
