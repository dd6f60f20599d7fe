"""Models, events and scores written in Python."""

import dataclasses
import math
import random
import runpy
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.exact import ou_sd
from tailsplit._dynamics.chain import Chain
from tailsplit._models.building import model_for
from tailsplit._models.model import Can
from tests.helpers import ROOT, as_json, assert_meets, ou

FIRST = ts.Final(lambda x: x.ravel()[0], above=2.0)
SMALL = {"replicas": 10, "runs": 4, "seed": 1}


def walk(t, x, rng):
    return x + rng.normal()


def walking(step=walk, start=0.0, quantity=lambda x: x, above=9.0, **more):
    return ts.Problem(
        ts.Simulator(step, start), ts.Final(quantity, above=above), end=10, step=1, **more
    )


def lorenz(t, state):
    x, y, z = state
    slope = np.zeros(3)
    slope[:] = 3 * (y - x), 26 * x - y - x * z, x * y - z
    return slope


@pytest.mark.slow
def test_lorenz_as_functions_runs_as_vector_code():
    model = ts.SDE.from_functions(lorenz, lambda t, x: np.array([3.0, 0, 0]), [5.5, 5.5, 25.5])
    event = ts.Final(lambda s: (3 * s[0] ** 2 + s[1] ** 2 + (s[2] - 29) ** 2) / 841, above=1)
    result = ts.estimate(ts.Problem(model, event, end=5, step=0.01), seed=1)
    assert isinstance(result._work.model.formulas, Chain) and result.score == "grid"
    assert_meets(result, 1.344e-5, truth_error=0.004)
    assert result.paths(3)["x"].shape == (3, 501, 3)


def untraceable(function):
    """Numba compiles the result, and tracing cannot follow it."""
    import numba

    compiled = numba.njit(function)
    return lambda t, x: compiled(t, x) if t < 1e9 else -compiled(t, x)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, untraceable], ids=["traced", "numba"])
@pytest.mark.parametrize(
    ("shape", "diffusion", "variance"),
    [
        ((), 2.0, 4),
        ((2,), 2.0, 8),
        ((2, 2), np.array([[1.0, 2], [0, 2]]), 9),
        ((2,), np.array([[1.0], [2]]), 9),
        ((2,), np.array([[1.0, 0, 2], [1, 1, 0]]), 9),
        ((2, 2), np.ones((2, 2, 1)), 16),
    ],
)
def test_kinds_of_noise(wrap, shape, diffusion, variance):
    model = ts.SDE.from_functions(wrap(lambda t, x: -x), diffusion, np.zeros(shape))
    event = ts.Final(lambda x: np.asarray(x).sum(), above=2 * variance**0.5)
    problem = ts.Problem(model, event, 1, 0.1)
    with warnings.catch_warnings(action="error"):
        result = ts.estimate(problem, score="timed", replicas=50, runs=100, seed=1)
    assert (Can.FORMULAS in result._work.model.can) == (wrap is not untraceable)
    assert_meets(result, norm.sf(2 / ou_sd(1, 0.1)), 0.1)


@pytest.mark.parametrize(
    ("start", "drift", "diffusion", "message"),
    [
        ([0, 0], [0, 0, 0], 1, r"drift returned the shape \(3,\).*\(2,\)"),
        ([0, 0], [0, 0], [1, 1, 1], r"diffusion returned the shape \(3,\)"),
        ([0, 0], [0, 0], [1], r"diffusion returned the shape \(1,\)"),
        ([[0], [0]], [[0], [0]], [[1], [1]], "ambiguous"),
    ],
)
def test_wrong_shapes_are_named(start, drift, diffusion, message):
    model = ts.SDE.from_functions(lambda t, x: np.array(drift), diffusion, start)
    with pytest.raises(ts.InputError, match=message):
        ts.estimate(ts.Problem(model, FIRST, 1, 0.1), **SMALL)


def test_what_numba_cannot_compile_runs_as_python_with_one_warning():
    model = ts.SDE.from_functions(lambda t, x: -x * norm.cdf(np.inf + x), 1.0, [0.0])
    with pytest.warns(RuntimeWarning, match="runs as Python.*norm") as caught:
        ts.estimate(ts.Problem(model, FIRST, 1, 0.25), **SMALL)
    assert len(caught) == 1


def test_a_function_with_a_memory_is_not_frozen_by_tracing():
    calls = iter(range(10**9))
    model = ts.SDE.from_functions(lambda t, x: 0 * x + next(calls) % 7, 1.0, [0.0])
    with pytest.raises(ts.InputError, match="did not repeat itself"), pytest.warns(RuntimeWarning):
        ts.estimate(ts.Problem(model, FIRST, 1, 0.1), **SMALL)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model runs as Python")
def test_a_written_model_with_a_python_event():
    event = ts.Final(lambda x: float(f"{x[0]:.17g}"), above=1.5)
    result = ts.estimate(ou(event, step=0.25, observe={"x": "x"}), replicas=30, runs=60, seed=1)
    assert_meets(result, norm.sf(1.5 / ou_sd(2, 0.25)), 0.1)
    assert (result.paths(5)["x"][:, -1] > 1.5).all() and result.observables[
        "x"
    ].conditional_mean > 1.5


def test_average_barrier_random_start_and_observables():
    model = ts.Simulator(lambda t, x, rng: rng.normal(), start=lambda rng: rng.normal())
    problem = ts.Problem(
        model, ts.Average(lambda x: x, below=-1), end=4, step=1, observe={"t": lambda t, x: t}
    )
    result = ts.estimate(problem, barrier=lambda t: -4 / max(t, 1), replicas=50, runs=300, seed=1)
    assert_meets(result, norm.sf(2))
    assert result.observables["t"].conditional_mean == pytest.approx(4)


@pytest.mark.slow
def test_auto_fits_a_score_where_that_gains(monkeypatch):
    monkeypatch.setattr("tailsplit._models.python._WORTH_COMPILING", math.inf)

    def step(t, state, rng):
        return np.array([state[0] + state[1] / 10, state[1] + float(rng.normal())])

    problem = walking(step, np.zeros(2), lambda s: s[0], above=7)
    result = ts.estimate(problem, sampler="splitting", seed=1, rel_error=0.07)
    assert result.score == "fitted"
    assert_meets(result, norm.sf(7 / np.linalg.norm(np.arange(10) / 10)), 0.07)


@dataclasses.dataclass
class Tank:
    level: float
    log: list


def test_paths_of_a_state_that_changes_in_place():
    def step(t, tank, rng):
        tank.level += rng.normal()
        tank.log.append(str(t))
        return tank

    start = Tank(0.0, [])
    result = ts.estimate(walking(step, start, lambda s: s.level), replicas=50, runs=5, seed=1)
    paths = result.paths(6)
    assert start == Tank(0.0, [])
    assert (paths["level"][:, -1] > 9).all() and (paths["level"][:, 0] == 0).all()
    assert [len(log) for log in paths["log"].values[0]] == list(range(11))


@pytest.mark.parametrize("delay", [0, 30])
def test_a_simulator_that_does_not_repeat_itself(delay):
    hidden = random.Random(1)
    model = ts.Simulator(lambda t, x, rng: x + (hidden.gauss() if t >= delay else 0), 0.0)
    problem = ts.Problem(model, ts.Final(lambda x: x, above=9), end=delay + 10, step=1)
    with pytest.raises(ts.InputError, match=r"did not repeat itself.*replay=False"):
        ts.estimate(problem, replicas=50, runs=5, seed=1)
    result = ts.estimate(problem, replay=False, replicas=50, runs=100, seed=1, workers=1)
    assert_meets(result, norm.sf(9 / 10**0.5), 0.15)
    with pytest.raises(ts.InputError, match="replay=False"):
        result.paths(1)


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        (walking(), {"score": lambda t, x: math.nan}, ts.RunError, "the score is NaN at t = 1 "),
        (
            walking(lambda t, x, rng: x + (math.nan if t == 3 else 1)),
            {},
            ts.RunError,
            "state became NaN at t = 4",
        ),
        (
            walking(quantity=lambda x: np.array([x, x])),
            {},
            ts.InputError,
            r"one number, not the shape \(2,\)",
        ),
        (
            walking(),
            {"score": lambda t, x: np.ones(2)},
            ts.InputError,
            "score must return one number",
        ),
        (walking(lambda t, x, rng: None), {}, ts.InputError, "returning the next state"),
        (walking(lambda x, rng: x), {}, ts.InputError, r"step\(t, state, rng\)"),
        (walking(), {"score": "x + 1"}, ts.InputError, "no named variables"),
    ],
)
def test_mistakes_are_named(problem, options, error, message):
    with pytest.raises(error, match=message):
        ts.estimate(problem, **SMALL | options)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, untraceable], ids=["traced", "numba"])
def test_an_overflow_names_the_component(wrap):
    model = ts.SDE.from_functions(wrap(lambda t, x: x**3), 0.01, [0.0, 2.0])
    with (
        pytest.raises(ts.RunError, match=r"x\[1\] became infinite at t = "),
        np.errstate(all="ignore"),
    ):
        ts.estimate(ts.Problem(model, FIRST, 2, 0.1), **SMALL)


def script(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_tandem_queue():
    problem, truth = script("tandem_queue")["problem"], 5.602364e-6
    result = ts.estimate(problem, score=lambda t, s: s[0] + 2 * s[1], replicas=300, runs=60, seed=1)
    assert_meets(result, truth, 0.15)


@pytest.mark.slow
def test_allen_cahn_agrees_with_plain_monte_carlo():
    problem = script("allen_cahn")["problem"].set(T=1)
    problem = dataclasses.replace(problem, event=ts.Reach(np.mean, above=-0.55))
    plain = ts.estimate(problem, score="none", replicas=2000, runs=40, seed=1)
    result = ts.estimate(problem, replicas=100, runs=60, seed=2)
    assert_meets(result, plain.probability, truth_error=plain.rel_error)
    assert plain.rel_error < 0.1 and result.paths(2)["x"].shape[2] == 64


@pytest.mark.slow
def test_external_program():
    found = as_json(
        "run",
        ROOT / "examples" / "external_program.py",
        "--replicas",
        10,
        "--runs",
        12,
        "--seed",
        1,
    )
    truth = norm.sf(1.5 / ou_sd(3, 0.01))
    assert abs(found["probability"] - truth) < 4 * found["std_error"] < 2 * truth


def test_studies_take_python_models():
    found = ts.rate_function(
        walking(quantity=lambda x: x, above=0.0), [4, 8], replicas=20, runs=20, seed=1
    )
    assert abs(found.slope) < 4 * found.slope_std_error < 0.1
    assert len(ts.compare(walking(), ["timed", lambda t, x: x - t], **SMALL)) == 2


@pytest.mark.parametrize("replay", [True, False])
def test_a_step_that_reuses_its_buffer(replay):
    buffer = np.zeros(1)

    def step(t, x, rng):
        buffer[:] = x + rng.normal()
        return buffer

    reused = ts.estimate(walking(step, np.zeros(1), lambda x: x[0]), replay=replay, **SMALL)
    assert np.array_equal(reused.estimates, ts.estimate(walking(), **SMALL).estimates)


def guarded(t, x):
    try:
        return -x if x[0] < 200 else x
    except Exception:
        return -x


@pytest.mark.parametrize(
    "drift",
    [
        guarded,
        lambda t, x: x * ((x[0] > 200) + (x[0] > 300)),
        lambda t, x: x * (math.floor(x[0]) & 1),
        lambda t, x: np.nan_to_num(np.sqrt(x + 2)),
        lambda t, x: x + np.random.poisson(1e-9),
        lambda t, x: x + math.log(x[0] ** 2 + 1, 2),
    ],
)
def test_what_tracing_would_misread_is_not_traced(drift):
    problem = ts.Problem(ts.SDE.from_functions(drift, 1.0, [0.0]), FIRST, 1, 0.1)
    assert Can.FORMULAS not in model_for(problem)[0].can


@pytest.mark.filterwarnings("ignore:The model runs as Python")
def test_a_drift_may_change_its_argument():
    def in_place(t, x):
        x *= -norm.cdf(np.inf + x)
        return x

    one, other = (
        ts.estimate(ts.Problem(ts.SDE.from_functions(f, 1.0, [1.5]), FIRST, 1, 0.25), **SMALL)
        for f in (in_place, lambda t, x: in_place(t, x.copy()))
    )
    assert one.probability == other.probability > 0


def test_a_model_that_reads_a_changing_variable():
    settings = {}

    def make(shift):
        settings["shift"] = shift
        return walking(lambda t, x, rng: x + rng.normal(settings["shift"]))

    found = ts.sweep(make, "shift", [0.9, 0.3], replicas=50, runs=40, seed=1)
    for shift, result in zip(found.values, found, strict=True):
        assert_meets(result, norm.sf(9, 10 * shift, 10**0.5), 0.1)
    with pytest.raises(ts.InputError, match="has changed since"):
        found[0].paths(20)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (ts.Final(lambda x, t: x, above=1), "time second"),
        (ts.Reach(lambda x: x, above=1, before=lambda x: None), "True or False"),
    ],
)
def test_slips_in_an_events_functions(event, message):
    with pytest.raises(ts.InputError, match=message):
        ts.estimate(ts.Problem(ts.Simulator(walk, 0.0), event, 5, 1), **SMALL)
