"""Simulators that are steered or cloned by learned models that are wrong on purpose."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.other_problems import ou_passage
from tailsplit._base import randomness
from tailsplit._committors.on_surrogate import looking_ahead, pushing
from tailsplit._committors.on_surrogate.quadrature import Quadrature
from tailsplit._engines.committor import Committor, Looks, Shifts
from tailsplit._engines.python import draws
from tailsplit._engines.python.draws import Block, Slots
from tailsplit._engines.python.ensemble import Noting
from tailsplit._formula.expr import node, total
from tailsplit._models.building import model_for
from tailsplit._models.surrogate.surrogate import Surrogate
from tailsplit._models.surrogate.transition import Transition, draw, state
from tailsplit._samplers.guided.by_calls import GuidedByCalls
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.sampler import Keeping
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload
from tests.helpers import assert_within, cases
from tests.samplers.test_guided_unbiased import edited, exit_probability

Y, STEPS = state(0), 4


def posed(step, event, end=STEPS, start=0.0, batch=False):
    return ts.Problem(ts.Simulator(step, start, batch=batch), event, end, 1)


def final(level):
    return ts.Final(lambda x: x, above=level)


def walk(t, x, rng):
    return x - 0.5 + rng.standard_normal(len(x))


def in_parts(t, x, rng):
    """The same walk, from one draw or from three, as the state has it."""
    count = 3 if x > -0.7 else 1
    return x - 0.5 + sum(rng.standard_normal() for _ in range(count)) / math.sqrt(count)


def claims(t, x, rng):
    return x + rng.exponential(size=rng.poisson(0.5)).sum()


def partly_hidden(t, x, rng):
    own = np.random.default_rng(rng.integers(2**63))
    return x - 0.5 + 0.8 * rng.standard_normal(len(x)) + 0.6 * own.standard_normal(len(x))


def wide(t, x, rng):
    """More draws than there are slots, with the paths on their last axis."""
    return x - 0.5 + rng.standard_normal((9, len(x))).sum(axis=0) / 3


NORMAL, COUNTS = [Block("standard_normal", 1)], np.arange(1, 60)
WALKED = stats.norm.sf(2.5 / 2)
# The problem, its draws, and its probability.
PROBLEMS = {
    "final": (posed(walk, final(0.5), batch=True), NORMAL, WALKED),
    "average": (
        posed(walk, ts.Average(lambda x: x, above=0.5), batch=True),
        NORMAL,
        stats.norm.sf(1.75 / math.sqrt(30 / 16)),
    ),
    "reach": (
        posed(
            lambda t, x, rng: 0.75 * x + rng.standard_normal(len(x)) / 2,
            ts.Reach(lambda x: x, above=1.2),
            end=8,
            batch=True,
        ),
        NORMAL,
        ou_passage(2, 0.25, 1.2),
    ),
    "before": (
        posed(walk, ts.Reach(lambda x: x, above=2, before=lambda x: x < -2), None, batch=True),
        NORMAL,
        exit_probability(),
    ),
    "gamma": (
        posed(lambda t, x, rng: x + rng.gamma(0.5, size=len(x)), final(4), batch=True),
        [Block("gamma", 1)],
        stats.gamma.sf(4, 2),
    ),
    "cauchy": (
        posed(lambda t, x, rng: x + rng.standard_cauchy(len(x)) / 8, final(2), batch=True),
        [Block("standard_cauchy", 1)],
        stats.cauchy.sf(4),
    ),
    "partly hidden": (posed(partly_hidden, final(0.5), batch=True), NORMAL, WALKED),
    "wide": (posed(wide, final(0.5), batch=True), [Block("standard_normal", 9, -1)], WALKED),
    "draws by the state": (posed(in_parts, final(0.5)), [Block("standard_normal", 2)], WALKED),
    "claims": (
        posed(claims, final(4)),
        [Block("poisson", 1), Block("exponential", 2)],
        stats.poisson.pmf(COUNTS, 2) @ stats.gamma.sf(4, COUNTS),
    ),
    "random start": (
        posed(lambda t, x, rng: x - 0.5 + rng.standard_normal(), final(1), 2, lambda r: r.normal()),
        NORMAL,
        stats.norm.sf(2 / 3**0.5),
    ),
}
NEAR = node(
    "clip", Y, -3, 3
)  # with a heavy tail, an unbounded u would leave no variance to judge by
GUIDES = {  # log u, and the push
    "too keen": (0.9 * NEAR, 0.6 + node("tanh", Y) / 8),
    "backwards": (-0.3 * NEAR, node("tanh", Y) / 8 - 0.1),
    "cloning": (0.6 * NEAR + node("sin", 2 * Y) / 2, None),
}


def sampler_for(name, kind, replicas, growth=NO_GROWTH):
    """Its learned model has the wrong drift, the wrong noise and the wrong law."""
    problem, blocks, _ = PROBLEMS[name]
    model, slots = model_for(problem)[0], Slots(tuple(blocks))
    axes = np.eye(len(slots))[: 2 * (kind != "cloning")]
    normals = list(map(draw, range(len(axes) or 1)))
    moved = 0.9 * Y + total([1.5 * z + node("max", z, 0) for z in normals])
    step = Transition([moved], axes, int(not len(axes)), np.zeros(1))
    start, firsts, shifts = np.zeros((1, 1)), Slots(), None
    if name == "random start":
        start, firsts = (
            Transition([draw(0)], np.eye(1), 0, np.zeros(1)),
            Slots((Block("normal", 1),)),
        )
        shifts = Shifts(np.array([[1.5], [-0.5]]), np.array([2.0, 1.0]))
    seen = np.linspace(-4, 5, 41)[:, None]
    surrogate = Surrogate(slots, firsts, np.eye(2)[:, :1], step, start, Y, None, seen)
    if kind == "looking ahead":
        committor = Quadrature(surrogate, model.goal, lambda: None)
        steered = looking_ahead.LookingAhead(surrogate, model.goal, committor, shifts=shifts)
    else:
        span, (log_u, push) = problem.end or 6, GUIDES[kind]
        times = np.arange(0, span, 2 if kind == "backwards" else 1)
        looks = Looks(times, 0 * times, 0 * times + 1, span)
        guide = Committor(kind, log_u, [push or Y] * len(normals), looks)
        steered = pushing.Pushing(surrogate, model.goal, guide, shifts=shifts)
    return GuidedByCalls(model, steered, replicas, 10, growth)


def check(name, kind, replicas, growth=NO_GROWTH):
    sampler, (problem, _, truth) = sampler_for(name, kind, replicas, growth), PROBLEMS[name]
    paths = 60_000 if problem.model.batch else 21_000
    workload = Workload(sampler, randomness.root(1, "runs"), keeping=Keeping(0, Noting()))
    estimates = np.exp(Workers(1, Control(Watcher())).outcomes(workload, paths // replicas)[0])
    error = estimates.std(ddof=1) / math.sqrt(len(estimates))
    assert_within(estimates.mean(), error, truth, largest_error=0.05)


@pytest.fixture(autouse=True)
def few_slots(monkeypatch):
    monkeypatch.setattr(draws, "MOST_SLOTS", 3)


@pytest.mark.parametrize("kind", cases([*GUIDES, "looking ahead"], ["too keen"]))
@pytest.mark.parametrize("name", PROBLEMS)
def test_unbiased(name, kind):
    quick = PROBLEMS[name][0].model.batch and kind != "looking ahead"
    for replicas in (2, 9) if quick else (3,):
        check(name, kind, replicas)


@pytest.mark.parametrize("kind", ["too keen", "cloning"])
def test_unbiased_where_runs_grow(kind):
    check("final", kind, 64, Growth((1, 3)))


# Each is an edit to the real source.
MISTAKES = {
    "a weight without its square": (draws, "Draws", "log_weights", " - self._shifts / 2)", ")"),
    "a slot's push given whole to each draw": (
        draws, "Draws", "__init__", "+ self._shifts\n", "+ self._shifts * 1.7\n"
    ),
    "weights for the first draw alone": (
        draws, "Draws", "_asked", "np.arange(block.draws) <", "9 * np.arange(block.draws) <"
    ),
    "starts without weights": (
        pushing, "OnSurrogate", "start_log_weights", "shifts is None else start_", "1 else start_"
    ),
    "another weight than a bin has": (
        looking_ahead, "LookingAhead", "pushes", "+= logs", "+= 0.9 * logs"
    ),
}  # fmt: skip


@pytest.mark.parametrize("mistake", MISTAKES)
def test_harness_rejects(monkeypatch, mistake):
    module, kind, method, old, new = MISTAKES[mistake]
    wrong = getattr(edited(module, old, new), kind)
    monkeypatch.setattr(getattr(module, kind), method, getattr(wrong, method))
    with pytest.raises(AssertionError, match="standard errors from"):
        for name in ("wide", "random start"):
            check(name, "looking ahead" if module is looking_ahead else "too keen", 7)
