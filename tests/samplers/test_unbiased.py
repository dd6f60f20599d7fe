"""One harness for every kind of model, and proof that it catches the known mistakes.

With 2 to 10 replicas and integer scores, ties and extinction are common and any bias is large.
"""

import inspect
import math
import random

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from tailsplit._samplers.splitting import group, loop
from tests.helpers import assert_within

SIZES = [(2, 1), (3, 1), (3, 2), (5, 1), (5, 3), (10, 1), (10, 4), (10, 9)]
UP = 0.35
RUIN = (((1 - UP) / UP) ** 2 - 1) / (((1 - UP) / UP) ** 5 - 1)  # from 0 to 3 before −2
GAUSSIAN = norm.sf(3.5 / math.sqrt(6))


def hop(t, x, rng):
    return x + (1 if rng.random() < UP else -1)


def hop_in_place(t, state, rng):
    state["x"] = hop(t, state["x"], rng)
    return state


def written():
    model = ts.SDE("dx = -dt/2 + dW", {"x": 0})
    return ts.Problem(model, ts.Final("x > 0.5"), end=6, step=1), "floor(x)", GAUSSIAN


def written_below_zero():
    """All its scores are negative, its start is random, and its event is a lower tail."""
    model = ts.SDE("dx = dt/2 + dW", {"x": "normal(20.5, 1)"})
    return ts.Problem(model, ts.Final("x < 19.5"), end=5, step=1), "floor(-x)", GAUSSIAN


def functions(drift):
    model = ts.SDE.from_functions(drift, lambda t, x: 1.0, start=[0.0])
    problem = ts.Problem(model, ts.Final(lambda x: x[0], above=0.5), end=6, step=1)
    return problem, lambda t, x: np.floor(x[0]), GAUSSIAN


def branching_drift(t, x):
    return np.array([-0.5 if x[0] < 1e9 else 0.0])


def simulator(step, start, position, replay=True):
    event = ts.Reach(position, above=2.5, before=lambda s: position(s) == -2)
    return ts.Problem(ts.Simulator(step, start, replay=replay), event, step=1), "plain", RUIN


def unrepeatable():
    hidden = random.Random(1)
    return simulator(lambda t, x, rng: hop(t, x, hidden), 0, lambda x: x, replay=False)


MODELS = {
    "written": (written, 60_000),
    "written, below zero": (written_below_zero, 60_000),
    "traced functions": (lambda: functions(lambda t, x: 0 * x - 0.5), 60_000),
    "simulator": (lambda: simulator(hop, 0, lambda x: x), 4000),
    "simulator, in place": (lambda: simulator(hop_in_place, {"x": 0}, lambda s: s["x"]), 4000),
    "simulator, in place, no replay": (
        lambda: simulator(hop_in_place, {"x": 0}, lambda s: s["x"], False),
        4000,
    ),
    "simulator with a hidden generator": (unrepeatable, 4000),
}


def check(build, replicas, kill, paths, pool=lambda estimates: estimates):
    problem, score, truth = build()
    result = ts.estimate(
        problem,
        score=score,
        replicas=replicas,
        kill=kill,
        runs=paths // replicas,
        seed=1,
        workers=1,
    )
    estimates = pool(result.estimates)
    error = estimates.std(ddof=1) / math.sqrt(len(estimates))
    assert_within(estimates.mean(), error, truth, largest_error=4 / math.sqrt(paths))


@pytest.mark.parametrize(("replicas", "kill"), SIZES)
@pytest.mark.parametrize("model", MODELS)
def test_unbiased(model, replicas, kill):
    build, paths = MODELS[model]
    check(build, replicas, kill, paths)


@pytest.mark.slow
@pytest.mark.parametrize(("replicas", "kill"), [(2, 1), (3, 2), (5, 1), (10, 4)])
def test_unbiased_when_compiled_by_numba(replicas, kill):
    check(lambda: functions(branching_drift), replicas, kill, 4000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model runs as Python")
@pytest.mark.parametrize(("replicas", "kill"), [(2, 1), (3, 2), (5, 1), (10, 4)])
def test_unbiased_when_run_as_python(replicas, kill):
    check(
        lambda: functions(lambda t, x: branching_drift(t, x) * len(repr(None)) / 4),
        replicas,
        kill,
        4000,
    )


@pytest.mark.parametrize("score", ["auto", "timed", "plain", "none", "-x", "0", "x/sqrt(T - t)"])
def test_any_score_is_unbiased(score):
    check(lambda: (written()[0], score, GAUSSIAN), 4, 2, 100_000)


# Each is an edit to the real source of one iteration.
MISTAKES = {
    "killing exactly k despite ties": [
        ("ranking.remove(", "remove_without_ties("),
        ("parent, score)", "parent, score - 0.5)"),  # or else a tied parent has no branch point
    ],
    "branching at the level, not above it": [("parent, score)", "parent, score - 0.5)")],
    "branching at the victim's own score": [
        ("parent, score)", "parent, replicas.end[child, SCORE])")
    ],
    "a killed replica as a parent": [
        (
            "ranking.survivor(tree, draw(replicas.key[child], n - killed))",
            "draw(replicas.key[child], n)",
        ),
        ("parent, score)", "parent, min(score, replicas.end[parent, SCORE] - 0.5))"),
    ],
    "one more factor at the end": [
        ("runs.going[0] -= 1", "runs.going[0] -= 1; runs.log_weight[run] += math.log(1 - 1 / n)")
    ],
    "a weight that ignores ties": [("math.log(1 - killed / n)", "math.log(1 - kill / n)")],
}


def run_with(monkeypatch, edits):
    """Run the loop as Python around the compiled kernel, with `iterate` edited."""
    source = inspect.getsource(loop.iterate.py_func).removeprefix("@jit\n")
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    scope = vars(loop) | {"indices": range}
    exec(source + inspect.getsource(loop.take_back.py_func).removeprefix("@jit\n"), scope)
    exec(inspect.getsource(loop.split.py_func).removeprefix("@jit\n"), scope)

    def orphan(records, replicas, run, parents, first):  # a wrong parent could make a cycle
        serials = first + np.arange(len(parents))
        records.tree[run, serials, 0] = serials

    def remove_without_ties(tree, count, slots, first_slot):
        leaves = tree[len(tree) // 2 :]
        lowest = np.argsort(leaves)[:count]
        rank, slots[:count] = leaves[lowest[-1]] | tree[0], first_slot + lowest
        leaves[lowest], tree[1] = loop.ranking.ABSENT | lowest, loop.ranking.STALE
        return rank, count

    scope["record_births"], scope["remove_without_ties"] = orphan, remove_without_ties
    scope["branch"] = loop.lanes.branch
    monkeypatch.setattr(group, "split", scope["split"])


def test_the_unedited_loop_passes(monkeypatch):
    run_with(monkeypatch, [])
    check(written, 5, 3, 30_000)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_harness_rejects(monkeypatch, mistake):
    run_with(monkeypatch, MISTAKES[mistake])
    with pytest.raises(AssertionError, match="standard errors from"):
        for replicas, kill in [(5, 3), (10, 9)]:
            check(written, replicas, kill, MODELS["written"][1])


def test_harness_rejects_dropping_extinct_runs():
    with pytest.raises(AssertionError, match="standard errors from"):
        check(written, 5, 3, 30_000, pool=lambda estimates: estimates[estimates > 0])
