"""The list of a network's states: its bound, its solutions, and how kernels find a state in it."""

import math

import numpy as np
import pytest
from scipy import stats

import tailsplit as ts
from reference.misled import MISLED
from reference.random.listed import Listed
from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.jumps.hashing import Hashed
from tailsplit._committors.jumps.listed import kolmogorov, listing, on_list
from tailsplit._committors.jumps.moves import Moves
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import lift
from tailsplit._models.building import model_for

QUEUE = ts.Reactions("0 -> X @ 5; X -> 0 @ 1")
UNITS = ts.Reactions(
    "".join(f"U{i} <-> D{i} @ 0.001, 1\n" for i in range(16)), {f"U{i}": 1 for i in range(16)}
)
FOUR_DOWN = " + ".join(f"D{i}" for i in range(16)) + " >= 4"


def chain_of(problem):
    return model_for(problem)[0].equations


def certified(problem):
    return listing.Listing(Moves(chain_of(problem))).certified(lambda: None)


def u_of(problem, states, time):
    chain = chain_of(problem)
    tilt, table = on_list.tabled(chain, certified(problem))
    known = chain.values | tilt.values | dict(zip(chain.state, np.transpose(states), strict=True))
    return tilt, np.exp(evaluate([tilt.log_u({}, lift(time))], known, table)[0])


@pytest.mark.parametrize("end", [2, 2000])
def test_the_bound_holds_the_truth(end):
    found = certified(ts.Problem(QUEUE, ts.Final("X >= 30"), end=end))
    missed = stats.poisson.sf(29, 5 * -math.expm1(-end)) / found.probability - 1
    assert -1e-6 < missed < found.error + 1e-6 and found.error <= listing.LEAK


def test_it_follows_an_invader_that_no_path_has_met():
    known = MISLED["plasmid_route"]
    assert certified(known.problem).probability == pytest.approx(known.truth, rel=0.005)


def test_u_in_a_box():
    counts = np.arange(0, 25, 4)
    left = math.exp(-1)
    truth = [
        stats.binom.pmf(np.arange(n + 1), n, left)
        @ stats.poisson.sf(17 - np.arange(n + 1), 5 * (1 - left))
        for n in counts
    ]
    u = u_of(ts.Problem(QUEUE, ts.Final("X >= 18"), end=2), counts[:, None], 1)[1]
    assert u == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize("widest", [0, 10**6], ids=["sweeps", "factors"])
def test_u_with_no_end(monkeypatch, widest):
    monkeypatch.setattr(kolmogorov, "_WIDEST", widest)
    model = ts.Reactions("X -> 2 X @ 1; X -> 0 @ 2", {"X": 1})
    counts = np.arange(1, 31)
    u = u_of(ts.Problem(model, ts.Reach("X >= 30", "X == 0")), counts[:, None], 0)[1]
    assert u == pytest.approx((2.0**counts - 1) / (2**30 - 1), rel=1e-3)


def test_u_of_many_units_is_found_by_hashing():
    problem = ts.Problem(UNITS, ts.Reach(FOUR_DOWN), end=50)
    names, rng = [x.value for x in chain_of(problem).state], np.random.default_rng(0)
    for down in range(4):
        lumped = Listed([("U", "D", 0.001), ("D", "U", 1)], {"U": 16 - down, "D": down}, {}, 16)
        goal = lumped.counts["D"] >= 4
        failed = rng.permuted(np.tile(np.arange(16) < down, (50, 1)), axis=1)
        states = [[row[int(x[1:])] == (x[0] == "D") for x in names] for row in failed]
        tilt, u = u_of(problem, np.array(states, float), 0)
        assert isinstance(tilt.grid, Hashed)
        assert u == pytest.approx(lumped.law(50, goal)[goal].sum(), rel=0.03)


def test_a_mean_wait_of_very_many_jumps_keeps_its_digits():
    exact = Listed([("", "X", 5), ("X", "", 1)], {}, {}, 50)
    found = listing.mean_wait(Moves(chain_of(ts.Problem(QUEUE, ts.Reach("X >= 45")))), lambda: None)
    assert found > 1e20
    assert found == pytest.approx(exact.mean_time(exact.counts["X"] >= 45), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (ts.Reactions("0 -> X @ 1 + t"), "reads the time"),
        (ts.SDE("dX = 0.5*dN; dN ~ poisson(1)", {"X": 0}), "not counts"),
        (ts.SDE("dX = dW + dN; dN ~ poisson(1)", {"X": 0}), "fixed jumps"),
        (ts.Reactions("X -> 0 @ 1", {"X": 3}), "no jump leads"),
    ],
    ids=range(4),
)
def test_what_cannot_be_listed(model, why):
    with pytest.raises(UnsuitableError, match=why):
        certified(ts.Problem(model, ts.Final("X > 9"), end=1))
