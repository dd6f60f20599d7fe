"""Each committor against an exact u, with no sampling and no other committor to hide behind.

They are read as both samplers read them: by the guided kernel, and as a score.
"""

import math

import numpy as np
import pytest
from scipy import stats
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
from tailsplit._committors.refined import refined
from tailsplit._dynamics.chain import STEP
from tailsplit._engines.contract import Lineage
from tailsplit._engines.vector.ranking import ranking
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import variable
from tailsplit._models.building import model_for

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


@pytest.mark.parametrize("best", [0, 4, 11])
def test_a_score_reads_every_side_of_an_or(best):
    sides = [f"x[{i + 1}]{' + 1' if i == best else ''}" for i in range(12)]
    sde = ts.SDE("dx[i] = -x[i]*dt + dW[i]", {"x": 0}, indices={"i": "1..12"})
    model = model_for(ts.Problem(sde, ts.Final(f"max({', '.join(sides)}) > 4"), 2, DT))[0]
    states, levels = np.random.default_rng(1).normal(0, 0.5, (5, 12)), 4 - np.eye(12)[best]
    exact = np.logaddexp.reduce(ou_log_u(states, 50, levels), axis=1)
    assert_reads(model, composer.gaussian(model.formulas), states, 50, exact, 0.03)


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


def test_a_line_pushes_no_harder_than_it_should_in_the_last_of_very_fine_steps():
    model, ratio, x = ou(continuous=True), 2048, np.array([[2.99], [2.98]])
    committor = refined(composer.exact(model.formulas, paths([3]).reshape(-1, 1), idle), ratio)
    pushes = model.at(DT / ratio).guided(committor).pushes(x, STEPS * ratio - 10)[:, 0]
    z = (3 - x[:, 0]) / math.sqrt(10 * DT / ratio)
    exact = stats.norm.pdf(z) / stats.norm.sf(z) / math.sqrt(10)
    assert (pushes > 0).all() and (pushes < 1.2 * exact).all()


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
        found = multistart.instantons_of(model.formulas, typical, multistart.UNSEEN, idle)
    actions = [each.action for each in multistart.instantons_in(found)]
    assert actions == pytest.approx([4.5 / ou_sd(2, DT) ** 2] * 2, rel=0.01)
    committor, states = linearised.build(model.formulas, found, "linearised"), X[:5] - 0.6
    exact = np.logaddexp(ou_log_u(states[:, 0], 10), ou_log_u(-states[:, 0], 10))
    assert_reads(model, committor, states, 10, exact, 0.1)


def drifted(continuous=False, end=2, **more):
    event = ts.Reach("x > 4", **more)
    return model_of("dx = -dt + dW", {"x": 0}, event, end=end, continuous=continuous)


def drifted_log_u(x, step, level=4.0):
    """The law of the first passage, by reflection."""
    gap, left = level - x, (STEPS - step) * DT
    direct, mirrored = (log_ndtr((sign * left - gap) / left**0.5) for sign in (-1, 1))
    return np.logaddexp(direct, mirrored - 2 * gap)


SEEN_AT_STEPS = 4 + 0.5826 * DT**0.5  # where a threshold that is looked at once a step acts


def test_a_line_for_a_passage():
    model = drifted(continuous=True)
    committor = composer.exact(model.formulas, paths([4]).reshape(-1, 1), idle)
    assert_reads(model, committor, X, 50, drifted_log_u(X[:, 0], 50), 0.3)


def test_a_line_with_no_end_time():
    model = drifted(continuous=True, end=None, before="x < -1")
    committor = composer.exact(model.formulas, paths([4]).reshape(-1, 1), idle)
    assert_reads(model, committor, X, 0, np.log(np.expm1(2 * (X[:, 0] + 1)) / np.expm1(10)), 0.2)


def test_a_grid_for_a_passage():
    model, samples = drifted(), Samples(paths([-2]), paths([4]), 1, NO_POINTS)
    committor = transient.build(model.formulas, samples, 2e7, None, idle).committor
    assert_reads(model, committor, X, 50, drifted_log_u(X[:, 0], 50, SEEN_AT_STEPS), 0.3)


def test_instantons_for_a_passage():
    """A sum over the times of arrival counts a path more than once."""
    model, typical = drifted(), [Lineage(np.array([1]), np.array([0, STEPS]))]
    found = multistart.instantons_of(model.formulas, typical, multistart.UNSEEN, idle)
    committor = linearised.build(model.formulas, found, "linearised")
    assert_reads(model, committor, X, 50, drifted_log_u(X[:, 0], 50, SEEN_AT_STEPS), 1)


def test_parts_of_a_chain():
    model = pair("x > 3 and y > 2.5")
    committor = composer.approximate(model.formulas, paths([3, 2.5]).reshape(-1, 2), None, idle)
    exact = sde_log_u(PAIRS[:, 0], 50) + sde_log_u(PAIRS[:, 1], 50, 2.5)  # as each part is solved
    assert_reads(model, committor, PAIRS, 50, exact, 0.4)


def test_a_reduced_grid():
    """The third variable is too weak to matter, and finds no place on the grid."""
    equations = "dx = (z^2/1e4 - x)*dt + dW; dy = -y*dt + dZ; dz = -z*dt + dB"
    model = model_of(equations, dict.fromkeys("xyz", 0), ts.Final("x + y > 3*sqrt(2)"))
    typical, rare = paths([0, 0, 0]), paths([2.2, 2.2, 0])
    view = Reducer(model.formulas, typical.reshape(-1, 3), rare.reshape(-1, 3)).approximate(1)
    samples = Samples(view.project(typical), view.project(rare), 1, NO_POINTS)
    committor = view.lifted(transient.build(view.chain, samples, 1e8, None, idle).committor)
    states, exact = np.pad(PAIRS, [(0, 0), (0, 1)]), ou_log_u(PAIRS.sum(axis=1) / 2**0.5, 50)
    assert_reads(model, committor, states, 50, exact, 0.4)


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
