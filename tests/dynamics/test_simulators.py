"""The generator that simulators get, their states as numbers, and tracing."""

import collections
import dataclasses
import random
import re

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.simulators import ANSWERS, awkward, simulator
from tailsplit._base.laws import LAWS
from tailsplit._dynamics.draws.bits import Bits
from tailsplit._dynamics.draws.generator import Supplied
from tailsplit._dynamics.simulators.layout import Layout
from tailsplit._models.building import traced
from tailsplit._models.model import Can
from tailsplit._problem.settings import Settings
from tests.helpers import assert_meets

# NumPy's arguments, and the same law in SciPy.
KNOWN = {
    "standard_normal": ((), stats.norm()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "random": ((), stats.uniform()),
    "uniform": ((1, 3), stats.uniform(1, 2)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((2,), stats.expon(scale=2)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "pareto": ((3,), stats.lomax(3)),
    "power": ((3,), stats.powerlaw(3)),
    "rayleigh": ((2,), stats.rayleigh(scale=2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "triangular": ((0, 1, 4), stats.triang(0.25, 0, 4)),
    "standard_gamma": ((2.5,), stats.gamma(2.5)),
    "gamma": ((0.5, 2), stats.gamma(0.5, scale=2)),
    "chisquare": ((3,), stats.chi2(3)),
    "beta": ((2, 5), stats.beta(2, 5)),
    "standard_t": ((4,), stats.t(4)),
    "standard_cauchy": ((), stats.cauchy()),
    "poisson": ((3.5,), stats.poisson(3.5)),
    "binomial": ((40, 0.1), stats.binom(40, 0.1)),
}


def supplied():
    source = np.random.default_rng(1)
    return Supplied(Bits(2), lambda law, shape: source.standard_normal(shape))


@pytest.mark.parametrize("name", LAWS)
def test_a_law_is_numpys_own_far_into_its_tails(name):
    (arguments, law), z = KNOWN[name], np.linspace(-6, 6, 48)
    rng = Supplied(Bits(2), lambda law, shape: z)
    expected = np.where(z > 0, law.isf(stats.norm.sf(z)), law.ppf(stats.norm.cdf(z)))
    assert getattr(rng, name)(*arguments, size=48) == pytest.approx(expected, rel=1e-6, abs=1e-9)
    ours, numpys = (
        getattr(g, name)(*arguments, 20_000) for g in (supplied(), np.random.default_rng(3))
    )
    assert stats.ks_2samp(ours, numpys).pvalue > 1e-4


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(),
        lambda rng: rng.normal(scale=[1, 2]),
        lambda rng: rng.normal(np.zeros((2, 1)), 1, size=(2, 3)),
        lambda rng: rng.standard_normal(size=(), dtype=np.float32),
        lambda rng: rng.random(3, dtype="float32"),
        lambda rng: rng.random(3, np.float32),
        lambda rng: rng.random(out=np.empty(2)),
        lambda rng: rng.exponential(size=np.int64(0)),
        lambda rng: rng.poisson(2),
        lambda rng: rng.poisson([1e9, 1]),
        lambda rng: rng.binomial(n=np.array([0, 5]), p=0.5),
        lambda rng: rng.multivariate_normal([0, 0], np.eye(2)),
        lambda rng: rng.choice(3, p=[0.2, 0.3, 0.5]),
        lambda rng: rng.choice([3, 1, 2]),
        lambda rng: rng.choice(np.array([0.5, 1], np.float32), (2, 3)),
        lambda rng: rng.dirichlet([1, 2]),
        lambda rng: rng.spawn(1)[0].normal(),
        lambda rng: stats.t.rvs(3, size=2, random_state=rng),
    ],
)
def test_every_form_of_call_gives_what_numpy_would(draw):
    ours, theirs = draw(supplied()), draw(np.random.default_rng(0))
    assert type(ours) is type(theirs) and np.shape(ours) == np.shape(theirs)
    assert np.asarray(ours).dtype == np.asarray(theirs).dtype


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(0, -1),
        lambda rng: rng.normal([0, 1], 1, 3),
        lambda rng: rng.normal(size=-1),
        lambda rng: rng.normal(sd=1),
        lambda rng: rng.gamma(),
        lambda rng: rng.binomial(3, 1.5),
    ],
)
def test_it_refuses_what_numpy_does(draw):
    with pytest.raises((TypeError, ValueError)) as theirs:
        draw(np.random.default_rng(0))
    with pytest.raises(theirs.type, match=re.escape(str(theirs.value))):
        draw(supplied())


Pair = collections.namedtuple("Pair", "a b")


@dataclasses.dataclass
class Nested:
    wave: np.ndarray
    parts: dict
    name: str


def test_the_numbers_of_a_state():
    def state(x):
        return Nested(np.array([x + 2j]), {"pair": Pair(x, [1, 2]), "log": [x] * x, 3: None}, "a")

    layout = Layout(state(1))
    rows = layout.rows([state(0), state(3)])
    assert rows.tolist() == [[0, 2, 0, 1, 2, 0], [3, 2, 3, 1, 2, 3]]
    shapes = {name: each.shape for name, each in layout.variables(rows, "state").items()}
    assert shapes == {
        "wave": (2, 1, 2), "parts_pair_a": (2,), "parts_pair_b": (2, 2), "parts_log": (2, 1)
    }  # fmt: skip


@pytest.mark.parametrize("name", ["relaxing", "well", "pendulum", "two_box"])
def test_a_step_that_can_be_traced_runs_as_formulas(name):
    problem, calls = simulator(name), []

    def counted(t, state, rng):
        calls.append(t)
        return problem.model.step(t, state, rng)

    model = dataclasses.replace(problem.model, step=counted)
    result = ts.estimate(dataclasses.replace(problem, model=model), seed=1, rel_error=0.02)
    assert result.reliable and Can.FORMULAS in result._work.model.can and len(calls) < 20
    assert_meets(result, ANSWERS[name][0], 0.02, ANSWERS[name][1])
    assert result.paths(2)["state"].shape[2:] == np.shape(problem.model.start)


@pytest.mark.parametrize("name", ["exponentials", "uniforms", "cart"])
def test_other_laws_and_states_are_traced_too(name):
    problem, truth = awkward.AWKWARD[name]()
    if name == "cart":  # a start that is drawn could draw its text too
        start, size = awkward.Cart(0.0, {"speed": 0.0}), np.linalg.norm(np.arange(20) / 10)
        model, truth = dataclasses.replace(problem.model, start=start), stats.norm.sf(28 / size)
        problem = dataclasses.replace(problem, model=model)
    result = ts.estimate(problem, seed=1)
    assert result.reliable and Can.FORMULAS in result._work.model.can
    assert_meets(result, truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one_large_claim", "rare_jump"])
def test_a_heavy_tail_is_left_to_steering(name):
    problem, truth = awkward.AWKWARD[name]()
    result = ts.estimate(problem, seed=1, rel_error=0.1)
    assert result.reliable and result.score == "steered" and result.rel_error <= 0.1
    assert_meets(result, truth, 0.125)


@dataclasses.dataclass
class Windy:
    x: float = 0.0

    def __post_init__(self):
        self.wind = 0.0


def blown(t, state, rng):
    state.wind = 0.5 * state.wind + rng.normal()
    state.x += state.wind
    return state


@pytest.mark.parametrize(
    ("step", "start", "quantity"),
    [
        (blown, Windy(), lambda s: s.x),
        (
            lambda t, s, rng: (s[0] + {"calm": 1, "storm": 2}[s[1]] * rng.normal(), s[1]),
            lambda rng: (0.0, "storm" if rng.random() < 1e-3 else "calm"),
            lambda s: s[0],
        ),
        (lambda t, s, rng: s + rng.normal(), lambda rng: np.zeros(rng.integers(1, 3)), np.sum),
        (lambda t, s, rng: (s[0] + rng.normal(), min(s)), (0.0, np.inf), lambda s: s[0]),
    ],
)
def test_a_state_that_is_more_than_its_numbers_is_not_traced(step, start, quantity):
    problem = ts.Problem(ts.Simulator(step, start), ts.Final(quantity, above=9), 5, 1)
    assert not traced(problem, Settings(), None)[0]._parsed.goal.traced


def test_tracing_leaves_no_symbol_behind():
    log, sums = [], {"x": 0.0}

    def step(t, x, rng):
        log.append(x)
        sums["x"] += x
        return x + rng.normal()

    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=9), 5, 1)
    assert traced(problem, Settings(), None)[0]._parsed.goal.traced
    assert {type(each) for each in (*log, sums["x"])} == {float}


OWN = np.random.default_rng(0)


@pytest.mark.parametrize(
    "step",
    [
        lambda t, x, rng: x + rng.normal() if x < 200 else x,
        lambda t, x, rng: x + rng.normal() + rng.integers(10**9) // (10**9 - 1),
        lambda t, x, rng: x + rng.normal() + (OWN.random() < 1e-9),
        lambda t, x, rng, own=OWN.random: x + rng.normal() + (own() < 1e-9),
        lambda t, x, rng: x + rng.normal() + rng.spawn(1)[0].normal(),
        lambda t, x, rng: x + rng.normal() + (random.random() < 1e-9),
        lambda t, x, rng: x + rng.normal() + isinstance(x, float),
        lambda t, x, rng: x + rng.normal() + len(f"{x}"),
        lambda t, x, rng: np.full(2, x + rng.normal()),
    ],
)
def test_what_tracing_would_misread_is_not_traced(step):
    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(np.sum, above=9), 5, 1)
    assert not traced(problem, Settings(), None)[0]._parsed.goal.traced


def test_a_traced_simulator_resumes_and_is_told_from_another(folder):
    def walk(size):
        model = ts.Simulator(lambda t, x, rng: x + rng.normal(0, size), 0.0)
        return ts.Problem(model, ts.Final(float, above=12), 10, 1)

    ts.estimate(walk(1), seed=1, runs=20, out="a.nc")
    with pytest.raises(ts.InputError, match="another problem"):
        ts.estimate(walk(1.1), runs=30, out="a.nc", resume=True)
    resumed = ts.estimate(walk(1), runs=30, out="a.nc", resume=True)
    assert resumed.runs == 30 and Can.FORMULAS in resumed._work.model.can
