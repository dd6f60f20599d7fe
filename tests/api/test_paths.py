"""Observables, paths and curves, against Gaussian closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.exact import ou_covariance
from reference.other_problems import ou_passage
from tests.helpers import assert_within, example, ou

VARIANCE, COVARIANCE = ou_covariance(100, 0.02)
SD = np.sqrt(VARIANCE[-1])
MEAN_END = SD * norm.pdf(2.5 / SD) / norm.sf(2.5 / SD)


@pytest.fixture(scope="module", params=["auto", "timed"])
def result(request):
    problem = ou(observe={"end": "x", "square": lambda x: x[0] ** 2, "time": "t"})
    return ts.estimate(problem, score=request.param, replicas=300, runs=600, seed=1)


def test_observables(result):
    for name, mean in {"end": MEAN_END, "square": SD**2 + 2.5 * MEAN_END}.items():
        found = result.observables[name]
        assert_within(found.conditional_mean, found.conditional_std_error, mean, 0.001)
        assert_within(
            found["expectation"], found.expectation_std_error, mean * norm.sf(2.5 / SD), 0.03
        )
    assert result.observables["time"].conditional_mean == pytest.approx(2)


def mean_path(replicas, score):
    """The mean over jobs of their paths, since the paths of one job are not independent."""
    jobs = [
        ts.estimate(ou(), score=score, replicas=replicas, runs=100_000 // replicas, seed=s)
        for s in range(24)
    ]
    means = np.array([job.paths(200)["x"].mean("path") for job in jobs])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(jobs))


# With 5 replicas the runs differ wildly, and only the right weights give the right mean.
@pytest.mark.slow
@pytest.mark.parametrize(("replicas", "score"), [(200, "auto"), (5, "timed")])
def test_mean_conditioned_path(replicas, score):
    mean, error = mean_path(replicas, score)
    for step in (25, 50, 75, 90, 100):
        assert_within(mean[step], error[step], COVARIANCE[step] / SD**2 * MEAN_END, 0.05)


def test_paths_are_whole_and_in_the_event(result):
    paths = result.paths(30)
    assert dict(paths.sizes) == {"path": 30, "time": 101}
    assert np.allclose(paths["time"], np.linspace(0, 2, 101))
    assert (paths["x"][:, 0] == 0).all() and (paths["x"][:, -1] > 2.5).all()
    noise = (paths["x"].values[:, 1:] - 0.98 * paths["x"].values[:, :-1]) / np.sqrt(0.02)
    assert np.abs(noise).max() < 6
    assert result.paths(30, every=10)["x"].equals(paths["x"][:, ::10])


@pytest.mark.parametrize("name", ["lorenz", "ring", "periodic"])
def test_rebuilt_paths_have_the_kernels_bits(name):
    """Chaos would turn one wrong bit into a path that misses the event."""
    problem = example(name).set(T=20) if name == "lorenz" else example(name)
    result = ts.estimate(problem, score="timed", replicas=500, runs=2, seed=1)
    assert (result.paths(20)["quantity"][:, -1] > problem._parsed.goal.threshold).all()


def test_reach_paths_stop_at_the_event():
    x = ts.estimate(example("corridor"), seed=1).paths(50)["x"].values
    for path in x:
        *before, last = path[np.isfinite(path)]
        assert last > 1.9 and min(before) >= 0.1 and max(before) <= 1.9


def test_tail_curve(result):
    curve = result.tail_curve()
    assert curve["threshold"].min() < 0 and 2.5 < curve["threshold"].max() < 4
    z = (curve["probability"] - norm.sf(curve["threshold"] / SD)) / curve["std_error"]
    assert np.abs(z).max() < 4
    assert (curve["std_error"] / curve["probability"]).sel(threshold=slice(None, 2.5)).max() < 0.03
    assert curve["probability"].sel(threshold=2.5) == pytest.approx(result.probability, rel=1e-10)


def test_threshold_for_a_probability(result):
    for probability in (0.1, 1e-3, 1e-4):
        found = result.threshold(probability)
        assert_within(found.value, found.std_error, SD * norm.isf(probability), 0.005)
    with pytest.raises(ts.InputError, match="do not support"):
        result.threshold(1e-30)


def test_lower_tail():
    result = ts.estimate(ou(ts.Final("x <= -a")), runs=300, seed=1)
    found = result.threshold(1e-3)
    assert_within(found.value, found.std_error, SD * norm.ppf(1e-3), 0.005)


@pytest.mark.slow
def test_return_times():
    result = ts.estimate(ou(ts.Reach("x > a")), runs=300, seed=1)
    times = result.return_times()
    assert times["threshold"].max() == 2.5
    for index in (-1, -15, -30):
        point = times.isel(threshold=index)
        truth = -2 / np.log1p(-ou_passage(2, 0.02, float(point["threshold"])))
        assert_within(
            float(point["return_time"]), float(point["high"] - point["low"]) / 3.92, truth, 0.03
        )
    with pytest.raises(ts.InputError, match="reach event over a time span"):
        ts.estimate(ou(), runs=30, seed=1).return_times()
