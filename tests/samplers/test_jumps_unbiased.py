"""Steered jumps with tiny groups and guides that are wrong on purpose; and known mistakes."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.random.listed import Listed
from tailsplit._dynamics.jumps import sizes, substep
from tailsplit._engines.committor import Committor, Looks
from tailsplit._engines.jumps import guided
from tailsplit._formula.expr import node, variable, where
from tailsplit._models.building import model_for
from tailsplit._samplers.guided.sampler import Guided
from tests.helpers import cases
from tests.samplers.test_guided_unbiased import assert_unbiased, edited

X, COUNTS = variable("X"), np.arange(1, 60)


def pairs(event):
    model = ts.Reactions("0 -> X @ 2; 2 X -> 0 @ 0.3", {"X": 1})
    listed = Listed([("", "X", 2), ("X+X", "", 0.3)], {"X": 1}, {}, 40)
    goal = listed.counts["X"] >= 5
    truth = listed.law(2, goal & (event is ts.Reach))[goal].sum()
    return ts.Problem(model, event("X >= 5"), end=2), truth


def jumping(equations, event, truth, start=0, end=1):
    return ts.Problem(ts.SDE(equations, {"X": start}), event, end=end), truth


PROBLEMS = {
    "final": pairs(ts.Final),
    "reach": pairs(ts.Reach),
    "before": (
        ts.Problem(
            ts.Reactions("X -> 2 X @ 1; X -> 0 @ 1.5", {"X": 2}), ts.Reach("X >= 5", "X == 0")
        ),
        (1.5**2 - 1) / (1.5**5 - 1),
    ),
    "a rate that reads the time": jumping(
        "dX = dN; dN ~ poisson(3*t^2 + 1 + sin(2*pi*t))", ts.Final("X > 3"), stats.poisson.sf(3, 2)
    ),
    "sizes": jumping(
        "dX = J*dN; dN ~ poisson(2); J ~ exponential(1)",
        ts.Reach("X > 5"),
        stats.poisson.pmf(COUNTS, 2) @ stats.gamma.sf(5, COUNTS),
    ),
    "two sizes": jumping(
        "dX = (J + K)*dN; dN ~ poisson(1); J ~ exponential(1); K ~ exponential(1)",
        ts.Final("X > 6"),
        stats.poisson.pmf(COUNTS, 1) @ stats.gamma.sf(6, 2 * COUNTS),
    ),
    "a size that chooses": jumping(
        "dX = where(U < 0.2, J, 0)*dN; dN ~ poisson(5); J ~ exponential(1); U ~ uniform(0, 1)",
        ts.Final("X > 4"),
        stats.poisson.pmf(COUNTS, 1) @ stats.gamma.sf(4, COUNTS),
    ),
    "sizes and noise": jumping(
        "dX = dW + J*dN; dN ~ poisson(1); J ~ normal(1, 1)",
        ts.Final("X > 3"),
        stats.poisson.pmf(COUNTS - 1, 1) @ stats.norm.sf(3, COUNTS - 1, np.sqrt(COUNTS)),
    ),
}
GUIDES = {
    "fair": lambda x, t: 0.4 * node("min", x, 6),
    "backwards": lambda x, t: -0.15 * node("abs", x),
    "wild": lambda x, t: 0.5 * node("sin", 2 * x + 5 * t),
}
CLIFFS = {"cliffs": lambda x, t: where((x > 4.2) & (x < 7), 2.3, 0)}


class Wrong(NamedTuple):
    name: str

    def log_u(self, state, time):
        return (GUIDES | CLIFFS)[self.name](state.get(X, X), time)

    def factor(self, after, time):
        return node("exp", self.log_u(after, time) - self.log_u({}, time))


def check(problem, guide, replicas):
    posed, truth = PROBLEMS[problem]
    looks = Looks(np.arange(0, 64, 2), np.zeros(32, int), np.zeros(32, int), 64)
    guide = Committor(guide, Wrong(guide).log_u({}, substep.NOW), [], looks, jumps=Wrong(guide))
    assert_unbiased(Guided(model_for(posed._stepped(0.25))[0], guide, replicas), truth, 100_000)


@pytest.mark.parametrize("guide", cases(GUIDES, ["wild"]))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_unbiased(problem, guide):
    for replicas in (3, 40):
        check(problem, guide, replicas)


def test_unbiased_where_sizes_meet_a_cliff():
    check("sizes", "cliffs", 7)


MISTAKES = {
    "no weight for the wait": (
        substep,
        "(reached[-1] - total(ceilings) - ending) * wait",
        "0",
        "final",
    ),
    "a weight for whole slices": (
        substep,
        "ending) * wait",
        "ending) * DT",
        "reach",
    ),
    "no weight for a jump": (substep, 'node("log", ratio)', '0.9 * node("log", ratio)', "before"),
    "no thinning": (substep, "is not ceilings[index]", "is None", "a rate that reads the time"),
    "a push without its square": (substep, "(z + push * 0.5)", "z", "sizes and noise"),
    "a size weighed as its rate": (substep, "ratio * drawn.ratio", "ratio * drawn.factor", "sizes"),
    "a size at the end of its gap": (
        sizes,
        'node("log", node("max", growth, 1e-300)) / chosen.slope',
        "chosen.width",
        "sizes",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_harness_rejects(monkeypatch, mistake):
    module, old, new, problem = MISTAKES[mistake]
    wrong = edited(module, old, new)
    if module is sizes:
        monkeypatch.setattr(sizes, "by_its_gain", wrong.by_its_gain)
    else:
        monkeypatch.setattr(guided, "substep", wrong.substep)
    with pytest.raises(AssertionError, match="standard errors from"):
        check(problem, "fair", 40)
