"""Problems that once misled the verdict, and the generator of new ones."""

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.misled import MISLED
from reference.random.problems import problem
from reference.random.scalar import Scalar
from reference.sdes import running_maximum
from scripts.proving_ground import attempt, loaded
from tests.helpers import assert_right_and_reliable, cases


@pytest.mark.parametrize(
    "name",
    cases(MISLED, ["load_and_switch"], calibrated=["named_regime_wait", "derived_generator"]),
)
def test_right_and_reliable(name):
    assert_right_and_reliable(MISLED[name])


def test_the_error_of_an_observable_holds_the_bias_of_the_step(folder):
    model = ts.SDE("dx = -x*dt + dW", {"x": 0})
    result = ts.estimate(ts.Problem(model, ts.Reach("x > 3"), 2, observe={"t": "t"}), seed=1)
    found = result.observables["t"]
    assert abs(found.conditional_mean - 1.4889) < 2 * found.conditional_std_error < 0.1
    assert found.expectation_std_error >= found.expectation * result.error_parts["step"]
    result.save("a.nc")
    assert ts.open_result("a.nc").observables == result.observables


@pytest.mark.slow
def test_a_trap_is_looked_for_in_python_too():
    def drift(t, x):
        return np.array([float(x[0]) - float(x[0]) ** 3])

    model = ts.SDE.from_functions(drift, 0.22, [0.55])
    problem = ts.Problem(model, ts.Reach(lambda x: x[0], above=0.9), step=0.2)
    result = ts.mean_time(problem, seed=1, rel_error=0.5)
    assert "a deep well was found" in " ".join(result.explain().split()) and result.mean_time > 30


def test_the_true_values_of_the_generator():
    walk = Scalar("-1", "1", 0, -8)
    reach = walk.solved(2, -8, 5, lambda y, h: 1.0 * (y == y[-1]), 3000, reach=True)
    final = walk.solved(2, -8, 11, lambda y, h: np.clip((y - 8) / h + 0.5, 0, 1), 3000)
    assert reach == pytest.approx(running_maximum(5, -1, 1, 2), rel=0.003)
    assert final == pytest.approx(norm.sf(10 / 2**0.5), rel=0.01)
    assert walk.exit_above(-1, 3, 1000) == pytest.approx(np.expm1(2) / np.expm1(8), rel=1e-6)
    assert Scalar("1", "1", 0, -20).mean_time(-20, 3, 1000) == pytest.approx(3, rel=1e-6)


@pytest.mark.slow
def test_random_problems_repeat_and_can_be_answered():
    assert problem(3) == problem(3) and loaded(problem(3).text).end
    assert [attempt(seed).verdict for seed in range(1, 5)] == ["right"] * 4
