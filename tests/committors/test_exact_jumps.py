"""The committors of models with jumps, against an exact u."""

import numpy as np
import pytest
from scipy import linalg

import tailsplit as ts
from tailsplit._committors.jumps import instanton, master, moves, state_space, tabled, tilted
from tailsplit._committors.refined import refined
from tailsplit._dynamics.chain import STEP
from tailsplit._dynamics.jumps.substep import NOW, SLICES, WITHIN
from tailsplit._engines.committor import Committor, Looks
from tailsplit._engines.vector.ranking import ranking
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import lift
from tailsplit._models.building import model_for
from tests.committors.test_exact import X, idle


def read_with_jumps(chain, tilt, values, table, counts, time):
    known = chain.values | values | {chain.state[0]: counts * 1.0}
    return evaluate([tilt.log_u({}, lift(time))], known, table)[0]


def test_master_equation():
    network = ts.Reactions("0 -> X @ 2; X -> 0 @ 0.5", {"X": 4})
    chain = model_for(ts.Problem(network, ts.Reach("X >= 16"), end=4)._stepped(0.25))[0].equations
    cloud, own = np.arange(17.0).repeat(8)[:, None], moves.Moves(chain)
    seen = master.Seen(cloud, cloud, 4.0)
    table = master.Master(own, state_space.around(own, cloud), seen, 3e7).solved(idle)
    tilt = tabled.Tabled(chain.state, table.space.grid, len(table.roots), 4)
    rates = np.diag(np.full(16, 2.0), 1) + np.diag(0.5 * np.arange(1, 17), -1)
    rates[16] = 0
    exact = linalg.expm(3 * (rates - np.diag(rates.sum(axis=1))))[:, 16]
    found = read_with_jumps(chain, tilt, tilt.values, table.roots.ravel(), np.arange(17), 1)
    assert found == pytest.approx(np.log(exact), abs=0.2)


def test_a_committor_of_jumps_reads_the_same_time_at_a_finer_step():
    sde = ts.SDE("dx = -x*dt + 0.5*dW + 0.4*dN; dN ~ poisson(2)", {"x": 0})
    model = model_for(ts.Problem(sde, ts.Final("x > 5"), end=2)._stepped(0.125))[0]
    own = moves.Moves(chain := model.equations)
    path = instanton.Hamilton(own, np.zeros(1), np.ones(1)).path(chain.quantity, 2, idle)
    tilt, looks = (
        tilted.Tilted(tuple(own.read), (path,), False, False),
        Looks.alike(np.arange(1), 64, 0),
    )
    committor = Committor("jumps", tilt.log_u({}, NOW), [], looks, tilt.table, jumps=tilt)
    exact = read_with_jumps(chain, tilt, {}, tilt.table, X[:, 0], 1)
    for ratio in (1, 4):
        finer, score = model.at(0.125 / ratio), ranking(refined(committor, ratio))
        known = {chain.state[0]: X[:, 0], SLICES: 8.0 * ratio, WITHIN: 0.0, STEP: 0.0}
        known |= finer.formulas.values | score.values
        assert evaluate([score.formula], known, score.table)[0] == pytest.approx(exact)


def test_the_instanton_of_jumps():
    """Arrivals at the rate 10 come three times as fast, at the cost of Chernoff's exponent."""
    network = ts.Reactions("0 -> X @ 10", {"X": 0})
    chain = model_for(ts.Problem(network, ts.Final("X > 30"), end=1)._stepped(0.25))[0].equations
    own = moves.Moves(chain)
    path = instanton.Hamilton(own, np.zeros(1), np.full(1, 10.0)).path(chain.quantity, 1, idle)
    tilt, counts = tilted.Tilted(tuple(own.read), (path,), False, False), np.arange(13, 18)
    left = 30 - counts
    found = read_with_jumps(chain, tilt, {}, tilt.table, counts, 0.5)
    assert found == pytest.approx(left - 5 - left * np.log(left / 5), abs=0.1)
