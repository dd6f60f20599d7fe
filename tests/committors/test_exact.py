"""Each committor against an exact u, with no sampling and no other committor to hide behind.

They are read as both samplers read them: by the guided kernel, and as a score.
"""

import math

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import log_ndtr

import tailsplit as ts
from reference.exact import ou_sd
from tailsplit._committors import regression, start_shifts
from tailsplit._committors.composition import by_terms, composer
from tailsplit._committors.grids import stationary, transient
from tailsplit._committors.grids.domain import Samples
from tailsplit._committors.grids.grid import Axis, Grid, Stretching
from tailsplit._committors.grids.reduction import Reducer
from tailsplit._committors.instantons import linearised, multistart
from tailsplit._committors.jumps import instanton, master, moves, state_space, tabled, tilted
from tailsplit._committors.on_surrogate.pushing import Pushing
from tailsplit._committors.on_surrogate.quadrature import Quadrature
from tailsplit._committors.refined import refined
from tailsplit._dynamics.chain import STEP
from tailsplit._engines.contract import Lineage
from tailsplit._engines.python.draws import Block, Slots
from tailsplit._engines.vector.ranking import ranking
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import lift, variable
from tailsplit._models.building import model_for
from tailsplit._models.surrogate.surrogate import Surrogate
from tailsplit._models.surrogate.transition import Transition, draw, state

DT, STEPS = 0.02, 100
X = np.linspace(0, 2.4, 9)[:, None]
PAIRS = np.array([[0, 0], [1, 0.5], [1.5, -1], [0.3, 1.8], [2, 1.5]])
NO_POINTS = np.empty((0, 1))


def idle():
    pass


def model_of(equations, start, event, end=2, step=DT, continuous=False):
    problem = ts.Problem(ts.SDE(equations, start), event, end=end, step=step)
    return model_for(problem._stepped(step) if continuous else problem)[0]


def ou(event="x > 3", **more):
    return model_of("dx = -x*dt + dW", {"x": 0}, ts.Final(event), **more)


def pair(event, **more):
    return model_of("dx = -x*dt + dW; dy = -y*dt + dZ", {"x": 0, "y": 0}, ts.Final(event), **more)


def ou_log_u(x, step, level=3):
    """Of Euler's chain."""
    left = STEPS - step
    return log_ndtr((x * (1 - DT) ** left - level) / ou_sd(left * DT, DT))


def sde_log_u(x, step, level=3):
    left = (STEPS - step) * DT
    return log_ndtr((x * math.exp(-left) - level) / math.sqrt(-math.expm1(-2 * left) / 2))


def paths(ends, count=64):
    """States [path, step, variable] that are scattered about the way from 0 to these."""
    shape = np.exp(np.linspace(-2, 0, STEPS + 1))[:, None] - math.exp(-2)
    scatter = np.random.default_rng(1).normal(0, 0.5, (count, STEPS + 1, len(ends)))
    return shape * ends / shape[-1] + scatter


def assert_reads(model, committor, states, step, exact, nats):
    """The score is given no more than a look would see."""
    guided = model.guided(committor).log_u(states, step)
    assert guided == pytest.approx(exact, abs=nats)
    score, chain = ranking(committor), model.formulas
    known = chain.values | score.values | dict(zip(chain.state, states.T, strict=True))
    [ranked] = evaluate([score.formula], known | {STEP: float(step)}, score.table)
    assert ranked == pytest.approx(guided, abs=0.02)


@pytest.mark.parametrize("step", [0, 50, 90])
def test_gaussian(step):
    model = ou()
    committor = composer.gaussian(model.formulas)
    assert_reads(model, committor, X, step, ou_log_u(X[:, 0], step), 0.02)
    slope = (ou_log_u(X[:, 0] + 1e-6, step) - ou_log_u(X[:, 0], step)) / 1e-6
    pushes = model.guided(committor).pushes(X, step)[:, 0]
    assert pushes == pytest.approx(slope * math.sqrt(DT) / (1 - DT), rel=0.02)


def test_a_committor_serves_a_finer_step():
    model = ou()
    finer = refined(composer.gaussian(model.formulas), 4)
    assert_reads(model.at(DT / 4), finer, X, 200, ou_log_u(X[:, 0], 50), 0.02)


@pytest.mark.parametrize("step", [0, 50])
def test_line(step):
    model = ou(continuous=True)
    committor = composer.exact(model.formulas, paths([3]).reshape(-1, 1), idle)
    assert committor.name == "line"
    assert_reads(model, committor, X, step, sde_log_u(X[:, 0], step), 0.25)


@pytest.mark.parametrize(("word", "join"), [("and", np.add), ("or", np.logaddexp)])
def test_composed(word, join):
    model = pair(f"x > 3 {word} y > 2.5", continuous=True)
    committor = composer.exact(model.formulas, paths([3, 2.5]).reshape(-1, 2), idle)
    exact = join(sde_log_u(PAIRS[:, 0], 50), sde_log_u(PAIRS[:, 1], 50, 2.5))
    assert committor.name == "composed"
    assert_reads(model, committor, PAIRS, 50, exact, 0.4)


def test_terms():
    """It is Chernoff's bound, whose least value for a normal law is exp(−z²/2)."""
    model = pair("x + y > 5", continuous=True)
    cloud = paths([2.5, 2.5]).reshape(-1, 2)
    committor = by_terms.build(model.formulas, cloud, np.zeros((1, 2)), idle)
    tilt, left = 5 / -math.expm1(-4), -math.expm1(-2)
    exact = tilt * (PAIRS.sum(axis=1) * math.exp(-1) - 5) + tilt**2 * left / 2
    assert_reads(model, committor, PAIRS, 50, exact, 0.3)


def test_grid():
    model, samples = ou(), Samples(paths([0]), paths([3]), 1, NO_POINTS)
    committor = transient.build(model.formulas, samples, 2e7, None, idle).committor
    assert_reads(model, committor, X, 50, ou_log_u(X[:, 0], 50), 0.15)


def test_a_grid_on_a_sum_of_variables():
    model, typical, rare = pair("x + y > 3*sqrt(2)"), paths([0, 0]), paths([2.2, 2.2])
    view = Reducer(model.formulas, typical.reshape(-1, 2), rare.reshape(-1, 2)).exact()
    samples = Samples(view.project(typical), view.project(rare), 1, NO_POINTS)
    committor = view.lifted(transient.build(view.chain, samples, 2e7, None, idle).committor)
    assert_reads(model, committor, PAIRS, 50, ou_log_u(PAIRS.sum(axis=1) / math.sqrt(2), 50), 0.15)


def test_stationary_grid():
    """A set that is looked at once a step acts as if it lay 0.5826 deviations further off."""
    event = ts.Reach("x > 3", before="x < -0.5")
    model = model_of("dx = -2*dt + dW", {"x": 0}, event, end=None, step=0.01)
    samples = Samples(paths([0]) / 4, paths([3]), 1, NO_POINTS)
    committor = stationary.build(model.formulas, samples, 6000)
    low, high = -0.5 - 0.05826, 3 + 0.05826
    exact = np.log(np.expm1(4 * (X[:, 0] - low)) / np.expm1(4 * (high - low)))
    assert_reads(model, committor, X, 0, exact, 0.1)


def test_instantons():
    """Two of them, which the search must find by itself: the event has no slope at the start."""
    model, typical = ou("x^4 > 81"), [Lineage(np.array([1]), np.array([0, STEPS]))]
    with np.errstate(all="ignore"):
        found = multistart.instantons_of(model.formulas, typical, [], [], idle)
    actions = [each.action for each in multistart.instantons_in(found)]
    assert actions == pytest.approx([4.5 / ou_sd(2, DT) ** 2] * 2, rel=0.01)
    committor, states = linearised.build(model.formulas, found, "linearised"), X[:5] - 0.6
    exact = np.logaddexp(ou_log_u(states[:, 0], 10), ou_log_u(-states[:, 0], 10))
    assert_reads(model, committor, states, 10, exact, 0.1)


def test_regression():
    model, rare = ou(), paths([3], 256)
    features = regression.features_for(model.formulas, paths([0])[:, :, 0].T[:, :1], rare[:, -1])
    committor = regression.build(model.formulas, features, rare, idle)
    assert_reads(model, committor, X, 50, ou_log_u(X[:, 0], 50), 0.3)


def test_the_shift_of_a_start():
    """Given x(T) > 3, the start's normal has the mean that Mills's ratio gives."""
    model = model_of("dx = dW", {"x": "normal(0, 1)"}, ts.Final("x > 6"), end=1)
    shifts = start_shifts.fitted_shifts(model.formulas, lambda x: log_ndtr(x[:, 0] - 6))
    mean = stats.norm.pdf(6 / 2**0.5) / stats.norm.sf(6 / 2**0.5) / 2**0.5
    assert shifts.odds @ shifts.centres[:, 0] / shifts.odds.sum() == pytest.approx(mean, abs=0.2)
    drawn = np.random.default_rng(1).normal(mean, 0.7, (200, 1))
    shifts = start_shifts.starts_alone(model.formulas, drawn, 8).shifts
    assert shifts.odds @ shifts.centres[:, 0] / shifts.odds.sum() == pytest.approx(mean, abs=0.2)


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


def surrogate_of(moved):
    step, seen = Transition([moved], np.eye(1), 0, np.zeros(1)), np.linspace(-3, 9, 41)[:, None]
    slots = Slots((Block("normal", 1),)), Slots()
    return Surrogate(*slots, np.eye(2)[:, :1], step, np.zeros((1, 1)), state(0), None, seen)


def test_pushes_on_a_surrogate():
    surrogate = surrogate_of((1 - DT) * state(0) + math.sqrt(DT) * draw(0))
    goal = ou().goal
    proposal = Pushing(surrogate, goal, composer.gaussian(surrogate.chain(goal)[0]))
    assert proposal.log_u(X, np.zeros(len(X)), 50) == pytest.approx(ou_log_u(X[:, 0], 50), abs=0.02)


def test_quadrature():
    """Each step adds the square of its draw, so the sum has a χ² law."""
    goal = model_of("dx = dW", {"x": 0}, ts.Final("x > 30"), end=4, step=1).goal
    committor = Quadrature(surrogate_of(state(0) + draw(0) * draw(0)), goal, idle)
    assert committor.log_u(3 * X, 0) == pytest.approx(
        stats.chi2.logsf(30 - 3 * X[:, 0], 4), abs=0.2
    )


@pytest.mark.parametrize("stretching", [Stretching(), Stretching(True), Stretching(False, 2, 0.5)])
def test_a_grid_reads_a_table_alike_in_numpy_and_as_a_formula(stretching):
    grid = Grid((Axis.over(0.5, 9, 30, stretching), Axis(0, 4, 1, whole=True), Axis(-1, 1, 0.25)))
    cells = grid.cells(nodes := grid.nodes())
    table = cells @ [1.0, 2, 3]  # linear in the cells, so that interpolation is exact
    rng = np.random.default_rng(1)
    points = np.column_stack([rng.uniform(0.5, 9, 20), rng.integers(5, size=20), rng.random(20)])
    names = [variable(name) for name in "abc"]
    known = grid.values | dict(zip(names, points.T, strict=True))
    [found] = evaluate([grid.interpolated(grid.cells_of(names))], known, table)
    assert len(nodes) == 30 * 5 * 9
    assert found == pytest.approx(grid.cells(points) @ [1, 2, 3], abs=1e-3)
    assert grid.read(table, grid.cells(points)) == pytest.approx(found, abs=1e-3)
