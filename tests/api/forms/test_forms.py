"""Correlations, walls, laws, tables and events on the whole path, against exact answers."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import tailsplit as ts
from reference.exact import ou_sd
from reference.misled import known_in
from reference.random import forms
from reference.simulators import opaque
from scripts.proving_ground import as_formulas, attempt
from tests.helpers import assert_meets, assert_right_and_reliable, assert_within

KNOWN = known_in("forms")
RAMP = {"times": np.linspace(0, 1, 11) ** 2, "values": 2 * np.linspace(0, 1, 11) ** 2}
DRIFTING, WALK = (
    ts.SDE("dx = -2*dt + s*dW", {"x": 0}, {"s": 1}),
    ts.SDE("dx = s*dW", {"x": 0}, {"s": 1}),
)


def model(equations, start, **more):
    return ts.SDE(equations, start, {"s": 1} | more.pop("parameters", {}), **more)


# Each has a parameter s, a variable x, and a probability that splitting can afford.
MILD = {
    "correlated": (
        model("dx = s*dW1; dy = dW2; dW1*dW2 = -0.5*dt", {"x": 0, "y": 0}),
        *(ts.Final("x + y > 3.5"), 1, norm.sf(3.5)),
    ),
    "wall": (
        model("dx = s*dW", {"x": 0}, reflect="x >= 0"),
        *(ts.Final("x > 3.5"), 1, 2 * norm.sf(3.5)),
    ),
    "law": (
        model("dx = s*dW", {"x": "exponential(0.25)"}),
        *(ts.Final("x > 4"), 1, stats.exponnorm.sf(4, 0.25)),
    ),
    "stationary": (
        model("dx = -x*dt/2 + s*dW", "stationary"),
        ts.Final("x > 3.5"),
        2,
        norm.sf(3.5),
    ),
    "no time": (
        model("", {}, parameters={"x": "weibull(2, s)"}),
        *(ts.Final("x > 2.5"), None, math.exp(-6.25)),
    ),
    "table": (
        model("dx = H(t)*dt + s*dW", {"x": 0}, parameters={"H": RAMP}),
        *(ts.Final("x > 4.5"), 1, norm.sf(3.5)),
    ),
    "always": (WALK, ts.Always("-1 < x < 1"), 6, 4 / math.pi * math.exp(-6 * math.pi**2 / 8)),
    "before": (WALK, ts.Final("x > 3", before="x < -0.1"), 1, norm.sf(3) - norm.sf(3.2)),
    "ever": (DRIFTING, ts.Reach("x > 2"), math.inf, math.exp(-8)),
    "running_max": (WALK, ts.Final("running_max(x) > 3.5"), 1, 2 * norm.sf(3.5)),
    "running_min": (WALK, ts.Final("x - 2*running_min(x) > 4"), 1, stats.chi.sf(4, 3)),
    "integral": (WALK, ts.Final("integral(x) > 2"), 1, norm.sf(2 * 3**0.5)),
}


def mild(name):
    return ts.Problem(*MILD[name][:3], observe={"x": "x"}), MILD[name][3]


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_right_and_reliable(name):
    assert_right_and_reliable(KNOWN[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", MILD)
def test_splitting(name):
    problem, truth = mild(name)
    result = ts.estimate(problem, sampler="splitting", rel_error=0.07, seed=1)
    assert result.reliable and result.paths(3).x.shape[0] == 3
    assert_meets(result, truth, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", MILD)
def test_all_that_a_guided_result_offers(name, folder):
    problem, truth = mild(name)
    options = {"sampler": "guided", "seed": 1, "out": "a.nc"}
    first = ts.estimate(pickle.loads(pickle.dumps(problem)), runs=40, **options)
    result = ts.estimate(problem, runs=120, resume=True, **options)
    assert result.reliable and np.array_equal(result.estimates[:40], first.estimates)
    assert_meets(result, truth)
    opened = ts.open_result("a.nc")
    assert opened.to_dict() == result.to_dict() and len(opened.plot().axes) >= 2
    last = _last(opened.paths(200).x.values)
    seen = result.observables["x"]
    assert abs(last.mean() - seen.conditional_mean) < 4 * last.std() / 10 + 1e-3


def _last(values):
    return values[np.arange(len(values)), np.isfinite(values).sum(axis=1) - 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["correlated", "no time", "table", "before", "ever"])
def test_studies(name):
    problem, truth = mild(name)
    swept = ts.sweep(problem, "s", [1, 0.8], rel_error=0.1, seed=1)
    assert_meets(swept[0], truth, 0.12)
    assert swept[1].probability < swept[0].probability
    assert ts.compare(problem, ["auto"], rel_error=0.2, seed=1)[0].reliable


def test_jobs_with_other_horizons_merge():
    problem, truth = mild("ever")
    jobs = [ts.estimate(problem, rel_error=e, seed=i) for i, e in enumerate((0.3, 0.02))]
    assert 0 < jobs[1].error_parts["horizon"] < 0.01
    assert_meets(ts.merge(jobs), truth, 0.1)


@pytest.mark.parametrize(
    ("equations", "start", "event", "truth"),
    [
        ("dx = dW", 0, "x > 3 + 2*t", math.exp(-12)),
        ("dx = exp(-t)*dW", 0, "x > 3.5", 2 * norm.sf(3.5 * 2**0.5)),
        ("dx = -0.1*x*dt + 0.2*x*dW", 1, "x > 5", 5.0**-6),
    ],
)
def test_other_ways_to_drift_away(equations, start, event, truth):
    problem = ts.Problem(ts.SDE(equations, {"x": start}), ts.Reach(event), "inf")
    assert_meets(ts.estimate(problem, seed=1), truth)


@pytest.mark.parametrize(("size", "start"), [(1, 0), (0.5, 2.5)])
def test_paths_that_stay_get_no_number(size, start):
    """The second meets the event at once, or else after 1e15."""
    problem = ts.Problem(
        ts.SDE(f"dx = -x*dt + {size}*dW", {"x": start}), ts.Reach("x > 3"), math.inf
    )
    result = ts.estimate(problem, seed=1)
    assert not result.reliable and not result.runs and "mean-time" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("sde", "event", "end", "truth"),
    [
        (ts.SDE("dx = 2*dt + dW", {"x": 3}, reflect="x >= 0"), "x <= 0", 20, math.exp(-12)),
        (ts.SDE("dx = -2*dt + dW", {"x": -3}, reflect="x <= 0"), "x >= 0", 20, math.exp(-12)),
    ],
)
def test_the_wall_itself_can_be_reached(sde, event, end, truth):
    assert_meets(ts.estimate(ts.Problem(sde, ts.Reach(event), end), seed=1), truth)


@pytest.mark.slow
def test_the_error_at_a_wall_is_of_first_order_or_better():
    """Constant drift and noise leave none. Reflected at 0, an OU process is the size of one."""
    queue = ts.SDE("dx = -dt + 0.5*dW", {"x": 0}, reflect="x >= 0")
    result = ts.estimate(ts.Problem(queue, ts.Final("x > 1"), 16, 1), rel_error=0.01, seed=1)
    assert_meets(result, math.exp(-8), 0.011)
    sde, truth = (
        ts.SDE("dx = -x*dt + dW", {"x": 0}, reflect="x > 0"),
        2 * norm.sf(2 / ou_sd(2, 1e-6)),
    )
    problem, biases = ts.Problem(sde, ts.Final("x > 2"), 2, 0.5, scheme="second-order"), []
    for step in (0.5, 0.125):
        found = ts.estimate(problem, set={"dt": step}, rel_error=0.003, seed=1)
        biases.append(abs(math.log(found.probability / truth)))
    assert biases[0] > 0.1 and biases[1] < biases[0] / 4 + 0.012


@pytest.mark.slow
def test_many_walls():
    sde = ts.SDE("dx[i] = -x[i]*dt + dW[i]", {"x": 0}, indices={"i": "1..10"}, reflect="x[i] > 0")
    result = ts.estimate(ts.Problem(sde, ts.Final("sum(x[i]^2, i) > 30"), 8), seed=1)
    assert_meets(result, stats.chi2.sf(60, 10))
    assert result.paths(5).x.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=math.e)),
        ("exponential(3)", stats.expon(scale=3)),
        ("gamma(4, 0.01)", stats.gamma(4, scale=0.01)),
        ("weibull(12, 10)", stats.weibull_min(12, scale=10)),
        ("gumbel(2, 3)", stats.gumbel_r(2, 3)),
        ("pareto(2.5, 4)", stats.pareto(2.5, scale=4)),
        ("student(3)", stats.t(3)),
        ("beta(2, 50)", stats.beta(2, 50)),
    ],
)
def test_the_far_tail_of_each_law(law, exact):
    problem = ts.Problem(ts.SDE(parameters={"a": law}), ts.Final(f"a > {exact.isf(1e-25):.17g}"))
    assert_meets(ts.estimate(problem, seed=1), 1e-25)


@pytest.mark.slow
def test_a_sum_of_many_parameters():
    sde = ts.SDE(parameters=dict.fromkeys("abcdef", "exponential(1)"))
    result = ts.estimate(ts.Problem(sde, ts.Final("a + b + c + d + e + f > 40")), seed=1)
    assert_meets(result, stats.gamma.sf(40, 6))


RATES = np.linspace(1, 2, 10_001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "level", "truth"),
    [
        ("dx = x*(1 - x)*dt + 0.5*x*dW", 3.5, stats.gamma.sf(3.5, 7, scale=0.125)),
        ("dx = 2*(1 - 2*x)*dt + sqrt(max(x*(1 - x), 0))*dW", 0.99, stats.beta.sf(0.99, 4, 4)),
        ("dx = -k*x*dt + dW", 3.5, norm.sf(3.5 * np.sqrt(2 * RATES)).mean()),
        ("dx = (k - x)*dt + dW", 5, norm.sf((5 - RATES) * 2**0.5).mean()),
    ],
)
def test_a_stationary_law_lasts(equations, level, truth):
    sde = ts.SDE(equations, "stationary", {"k": "uniform(1, 2)"} if "k" in equations else {})
    assert_meets(ts.estimate(ts.Problem(sde, ts.Final(f"x > {level}"), 0.1), seed=1), truth)


def test_only_some_variables_are_stationary():
    sde = ts.SDE("dx = v*dt; dv = (-x - x^3 - v)*dt + sqrt(2)*dW", {"x": "stationary", "v": 7})
    first = ts.simulate(sde, 4000, [0, 0.01], seed=1).isel(time=0)
    assert (first.v == 7).all()
    assert_within(float(first.x.var()), 0.47 * (2 / 4000) ** 0.5, 0.46792, 0.03)


@pytest.mark.parametrize(
    ("sde", "event", "truth"),
    [
        (ts.SDE("dx = -dt + dW", {"x": 0}, reflect="x >= 0"), "x > 6", (math.exp(12) - 13) / 2),
        (ts.SDE("dx = dt + dW", {"x": 0}), "running_max(x) - x > 6", (math.exp(12) - 13) / 2),
        (ts.SDE("dx = dt + dW", {"x": "gamma(2, 0.1)"}), "x > 10", 9.8),
        (
            ts.SDE("dx = dW1; dy = dt + dW2; dW1*dW2 = 0.5*dt", {"x": 0, "y": 0}),
            *("x + y > 10", 10),
        ),
    ],
)
def test_mean_times(sde, event, truth):
    result = ts.mean_time(ts.Problem(sde, ts.Reach(event), math.inf), seed=1)
    assert result.reliable
    assert_within(result.mean_time, result.std_error, truth, 0.06)


def _by_a_matrix(start, steps, low, high, last):
    """For a walk with standard normal steps, which must stay between two bounds."""
    x = np.linspace(low, high, 2001)
    x, gap = (x[1:] + x[:-1]) / 2, x[1] - x[0]
    moves, u = norm.pdf(x[:, None] - x) * gap, 1.0 * (x > last)
    for _ in range(steps - 1):
        u = moves @ u
    return norm.pdf(x - start) @ u * gap


@pytest.mark.slow
@pytest.mark.parametrize("way", ["traced", "steered", "splitting"])
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (ts.Always(lambda x: abs(x - 0.5), below=1.5), _by_a_matrix(1, 20, -1, 2, -9)),
        (ts.Final(lambda x: x, lambda x: x < 0, above=13), _by_a_matrix(1, 20, 0, 40, 13)),
    ],
)
def test_simulators_that_must_survive(event, truth, way):
    problem = ts.Problem(ts.Simulator(lambda t, x, rng: x + rng.normal(), 1.0), event, 20, 1)
    options = {"rel_error": 0.1, "seed": 1, "workers": 1}
    options |= {"score": "timed"} if way == "splitting" else {}
    assert_meets(
        ts.estimate(opaque(problem) if way == "steered" else problem, **options), truth, 0.125
    )


def test_whether_a_simulator_ever_gets_there():
    walk = ts.Simulator(lambda t, x, rng: x - 1 + 2 * (rng.random() < 0.2), 0.0)
    result = ts.estimate(
        ts.Problem(walk, ts.Reach(lambda x: x, above=4.5), math.inf, 1),
        rel_error=0.1,
        seed=1,
        workers=1,
    )
    assert_meets(result, 0.25**5, 0.125)


def test_always_has_no_tail_curve():
    result = ts.estimate(dataclasses.replace(mild("always")[0], step=0.5), seed=1)
    with pytest.raises(ts.InputError, match="running_max"):
        result.tail_curve()


@pytest.mark.slow
def test_random_problems_can_be_answered():
    def pose(seed):
        return as_formulas(seed, forms.problem)

    assert [attempt(seed, pose).verdict for seed in range(2, 8)] == ["right"] * 6
