"""Whole jobs on fields and large models."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.misled import known_in
from reference.other_problems import ou_passage
from reference.random import fields
from scripts.proving_ground import as_formulas
from tests.helpers import as_json, assert_meets, assert_same_bits, assert_within, example

FILE = """
[model]
equations = "du(x) = (laplace(u) - u)*dt + dW(x)"
start = { u = 0 }
[space]
x = { to = 4, points = "N", boundary = "periodic" }
[parameters]
N = 16
a = 2.4
[time]
end = 2
step = 0.05
scheme = "exponential"
[event]
final = "u(1) > a"
[observe]
beside = "u(1.25)"
"""


def covariance(points, apart=0):
    waves = 2 * np.pi * np.arange(points) / points
    rates = 1 + (2 - 2 * np.cos(waves)) * (points / 4) ** 2
    return (-np.expm1(-4 * rates) / (8 * rates)) @ np.cos(waves * apart)


def truth(points=16, level=2.4):
    return norm.sf(level / covariance(points) ** 0.5)


@pytest.fixture
def heat(folder):
    (folder / "heat.toml").write_text(FILE)
    return ts.load("heat.toml")


def test_a_job_from_its_answer_to_its_file(heat):
    result = ts.estimate(heat, seed=1, out="a.nc")
    assert_meets(result, truth(), 0.1)
    assert result.reliable and "16 points; half as many give" in repr(result)
    assert_within(result.grid_check.probability, result.grid_check["std_error"], truth(8), 0.15)
    beside = result.observables["beside"]
    high = covariance(16, 1) / (sd := covariance(16) ** 0.5) * norm.pdf(2.4 / sd) / truth()
    assert_within(beside.conditional_mean, beside.conditional_std_error, high, 0.03)

    saved = ts.open_result("a.nc")
    assert saved.grid_check == result.grid_check and "the grid check" in saved.explain()
    u = saved.paths(3)["u"]
    assert u.dims == ("path", "time", "x") and (u.sel(x=1)[:, -1] > 2.4).all()
    picture = saved.plot("field").axes[0]
    assert (picture.get_xlabel(), picture.get_ylabel()) == ("time", "x")
    curve = saved.tail_curve().sel(threshold=[0.5, 1.2, 2], method="nearest", tolerance=0.1)
    for level, found, error in zip(
        *(curve[x].values for x in ("threshold", "probability", "std_error")), strict=True
    ):
        assert_within(found, error, truth(16, level), 0.15)


@pytest.mark.slow
def test_resumed_merged_swept_and_by_the_command(heat):
    ts.estimate(heat, seed=1, runs=20, out="a.nc")
    resumed = ts.estimate(heat, runs=40, out="a.nc", resume=True)
    assert_same_bits(resumed, ts.estimate(heat, seed=1, runs=40, workers=1))
    assert_meets(ts.merge([resumed, ts.estimate(heat, seed=2, runs=40)]), truth())
    for points, result in zip((8, 32), ts.sweep(heat, "N", [8, 32], seed=1, runs=40), strict=True):
        assert_meets(result, truth(points), 0.1)
    found = as_json("run", "heat.toml", "--seed", 1, "--plot", "a.png")
    assert set(found["grid_check"]) == {"probability", "std_error", "biased"}
    assert as_json("run", "heat.toml", "--no-step-check")["grid_check"] is None


@pytest.mark.slow
def test_studies(heat):
    found = ts.solve(heat, "a", probability=1e-9, seed=1)
    assert_within(found.value, found.std_error, norm.isf(1e-9) * covariance(16) ** 0.5, 0.01)


def test_the_grid_check_flags_a_point_of_a_plane():
    space = {x: {"to": 2, "points": 8, "boundary": "periodic"} for x in "xy"}
    start = {"u": np.zeros(64).tolist()}
    model = ts.SDE("du(x, y) = (laplace(u)/4 - u)*dt + dW(x, y)/2", start, space=space)
    problem = ts.Problem(model, ts.Final("u(0, 0) > 2.5"), 1, 0.125, scheme="exponential")
    result = ts.estimate(problem, seed=1)
    assert result.reliable and result.grid_check.biased and "for this grid only" in repr(result)
    assert any("The grid biases the answer" in each for each in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reach", "always"])
def test_events_along_the_path(heat, kind):
    """Twice the mean is a process of Ornstein and Uhlenbeck."""
    level, edge = (3.2, ts.Reach) if kind == "reach" else (0.5, ts.Always)
    event = edge(f"2*mean(u, x) {'>' if kind == 'reach' else '<'} {level}")
    result = ts.estimate(
        replace(heat, event=event, step=0.02, scheme=None), seed=1, step_check=False
    )
    passage = ou_passage(2, 0.02, level)
    assert result.reliable
    assert_meets(result, passage if kind == "reach" else 1 - passage, 0.1)


@pytest.mark.slow
def test_a_mean_time_with_its_grid_check():
    drawn, problem = as_formulas(17, fields.problem)
    result = ts.mean_time(problem, seed=1)
    assert result.reliable and not result.to_dict()["grid_check"]["biased"]
    for each in (result, result.grid_check):
        assert_within(each.mean_time, each.std_error, drawn.truth, 0.2)


@pytest.mark.slow
def test_a_rate_curve(heat):
    problem = replace(heat.set(N=4), event=ts.Average("2*mean(u, x) > 0.5"), end=20, step=0.125)
    found = ts.rate_curve(problem, between=(0.2, 0.7), seed=1)
    curve, variance = found.curve, 0.0625 / math.tanh(0.0625)  # of the chain's sum, per time
    assert found.reliable
    np.testing.assert_allclose(curve["scgf"], variance * curve["tilt"] ** 2 / 2, rtol=0.002)


@pytest.mark.slow
def test_many_variables_in_numpy():
    model = ts.SDE.from_functions(lambda t, x: np.roll(x, 1) - x, 1.0, np.zeros(400))
    result = ts.estimate(ts.Problem(model, ts.Final(np.mean, above=0.25), 1, 0.1), seed=1)
    assert result.reliable and result.paths(2)["x"].shape == (2, 11, 400)
    assert_meets(result, norm.sf(0.25 * math.sqrt(400)))


@pytest.mark.slow
def test_ordinary_paths_of_a_field_are_drawn_over_space(folder):
    paths = ts.simulate(example("allen_cahn"), 2, seed=1)
    assert paths["u"].dims == ("path", "time", "x") and abs(float(paths["u"].mean()) + 0.9) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one_point", "ring"])  # `make bench` has the longer ones
def test_known_answers(name):
    known = known_in("fields", f"{name}.*")[name]
    result = known.solve(seed=1)
    assert result.reliable and not (result.grid_check and result.grid_check.biased)
    assert_meets(result, known.truth, 0.1, known.doubt)
