"""A simulator's `rng` keeps NumPy's contract in each way that it is run."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import tailsplit as ts
from tailsplit._base.laws import LAWS
from tailsplit._dynamics.draws.bits import Bits, Generators
from tailsplit._dynamics.draws.generator import Supplied, heated
from tailsplit._dynamics.tracing import Symbol
from tailsplit._engines.python.draws import Block, Draws, Slots
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import variable
from tailsplit._models.building import traced
from tailsplit._problem.settings import Settings
from tests.helpers import assert_meets

SHARED = Generators()
WAYS = {
    "split": lambda key: SHARED(key, b"noise"),
    "hot": lambda key: heated(SHARED(key, b"noise"), 2.0),
    "steered": lambda key: next(
        Draws(
            Slots((Block("normal", 4),)), np.array([key], np.uint64), np.ones((1, 4))
        ).one_by_one()
    ),
}


def restored(rng):
    state, first = rng.bit_generator.state, rng.normal()
    rng.bit_generator.state = state
    return first, rng.normal()


TWICE = {
    "a copy": lambda rng: (copy.deepcopy(rng).normal(), rng.normal()),
    "a pickle": lambda rng: (pickle.loads(pickle.dumps(rng)).normal(), rng.normal()),
    "a saved state": restored,
}
CHILDREN = {
    "spawn": lambda rng: rng.spawn(1)[0].normal(),
    "seed_seq": lambda rng: np.random.default_rng(rng.bit_generator.seed_seq.spawn(1)[0]).normal(),
    "SciPy's": lambda rng: qmc.LatinHypercube(1, seed=rng).random(1)[0, 0],
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", TWICE)
def test_a_draw_can_be_had_again(way, name):
    first, second = TWICE[name](WAYS[way](1))
    assert first == second != TWICE[name](WAYS[way](2))[0]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", CHILDREN)
def test_children_follow_from_the_key(way, name):
    def two(key):
        rng = WAYS[way](key)
        return CHILDREN[name](rng), CHILDREN[name](rng)

    assert two(1) == two(1) and len({*two(1), *two(2)}) == 4


@pytest.mark.parametrize(
    "draw",
    [*(lambda rng, f=f: sum(f(rng)) for f in TWICE.values()), *CHILDREN.values()],
    ids=[*TWICE, *CHILDREN],
)
def test_such_a_step_is_not_traced(draw):
    model = ts.Simulator(lambda t, x, rng: x + rng.normal() + draw(rng), 0.0)
    problem = ts.Problem(model, ts.Final(float, above=9), end=4, step=1)
    assert not traced(problem, Settings(), None)[0]._parsed.goal.traced


@pytest.mark.parametrize("name", ["random", "standard_exponential", "gumbel", "logistic", "beta"])
def test_far_tails_stay_within_the_law(name):
    z, law = np.array([-200, -38, -9, 9, 38, 200.0]), LAWS[name]
    arguments = [2.0 if each is None else each for each in law.arguments.values()]
    found = [law.value(z, *arguments)]
    if name != "beta":
        formula = law.value(np.array([Symbol(variable("z"))]), *arguments)[0].expr
        found += evaluate([formula], {variable("z"): z})
    assert np.isfinite(found).all() and (name not in ("random", "beta") or np.max(found) < 1)


def test_draws_in_place_and_choices_rise_with_their_normals():
    rng = Supplied(Bits(0), lambda law, shape: np.array([-2.0, 0.0, 2.0]))
    assert rng.standard_normal(out=(out := np.empty(3))) is out and out.tolist() == [-2, 0, 2]
    assert rng.choice([5, 9, 7], 3).tolist() == [5, 7, 9]


def test_a_step_that_draws_in_place_is_steered():
    def step(t, x, rng):
        rng.standard_normal(out=(noise := np.empty(2)))
        return x + (noise.sum() if x < 100 else 0)

    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=20), end=10, step=1)
    result = ts.estimate(problem, seed=1, rel_error=0.1)
    assert result.reliable and result.score == "steered"
    assert_meets(result, stats.norm.sf(20**0.5), 0.11)


class Whole:
    """As a PyTorch tensor does, it gives its own type to new ones."""

    def __init__(self, values):
        self.values = np.asarray(values)

    def new_tensor(self, values):
        return Whole(np.asarray(values, self.values.dtype))

    def double(self):
        return Whole(self.values.astype(float))

    def detach(self):
        return self

    def cpu(self):
        return self.values


def test_a_tensor_of_whole_numbers_as_the_start_cuts_nothing_off():
    def step(t, x, rng):
        return Whole(x.values + rng.standard_normal(x.values.shape))

    model = ts.Simulator(step, Whole([0]), batch=True)
    problem = ts.Problem(model, ts.Final(lambda x: x.values[:, 0], above=8), end=5, step=1)
    assert_meets(ts.estimate(problem, seed=1, rel_error=0.1), stats.norm.sf(8 / 5**0.5), 0.11)
