"""Ordinary paths."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray

import tailsplit as ts
from tests.helpers import OU_FILE, ROOT, assert_within, command, ou

MODEL = ou().model


@pytest.mark.parametrize("times", [[0, 0.5, 2], [1 / math.pi, 2]])
def test_the_law_at_given_times(times):
    paths = ts.simulate(MODEL, 2000, times, seed=1)
    assert paths.time.values.tolist() == times and paths.x.shape == (2000, len(times))
    for time in times[-2:]:
        variance = -math.expm1(-2 * time) / 2
        assert_within(float(paths.x.sel(time=time).var()), variance * 1e-3**0.5, variance, 0.04)


@pytest.mark.filterwarnings("ignore:The parameter")
def test_paths_do_not_stop_at_the_event():
    paths = ts.simulate(ou(ts.Reach("x > 0.1", before="x < -0.1")), 5, seed=1)
    assert paths.x.shape == (5, 101) and np.isfinite(paths.x).all()
    assert paths.x.equals(ts.simulate(ou(), 5, seed=1).x) and (paths.quantity == paths.x).all()


def test_a_stiff_model_gets_a_step_that_follows_it():
    paths = ts.simulate(ts.SDE("dx = -3000*x*dt + sqrt(6000)*dW", {"x": 0}), 400, 1, seed=1)
    assert_within(float(paths.x[:, 1:].var()), 0.003, 1, 0.01, truth_error=0.005)


def test_models_in_python():
    walk = ts.Simulator(lambda t, s, rng: {"n": s["n"] + 1, "t": t}, {"n": 0, "t": 0}, replay=False)
    assert ts.simulate(walk, 2, [0, 0.5, 1]).n.values.tolist() == [[0, 1, 2]] * 2
    decay = ts.SDE.from_functions(lambda t, x: np.array([-float(x[0])]), 0.0, [1.0])
    assert ts.simulate(decay, 1, [1]).x.item() == pytest.approx(math.exp(-1), rel=1e-5)


def test_a_blow_up_is_shown_with_a_warning():
    with pytest.warns(RuntimeWarning) as caught:
        paths = ts.simulate(ts.SDE("dx = x^2*dt", {"x": 1}), 3, 2)
    assert "3 of the 3 paths" in str(caught[-1].message) and np.isfinite(paths.x[:, :200]).all()


@pytest.mark.parametrize(
    ("given", "times", "message"),
    [
        (MODEL, None, "give the times"),
        (MODEL, [2, 1], "out of order"),
        (MODEL, [-1, 1], "from the start time"),
        (ou(), [0.013, 1], "not at a step"),
        (ou(ts.Reach("x > 1"), end=math.inf), None, "no end time"),
        ("p.toml", 1, "expected a Problem"),
    ],
)
def test_refusals(given, times, message):
    with pytest.raises(ts.InputError, match=message):
        ts.simulate(given, 2, times)


@pytest.mark.slow
def test_the_command(folder):
    Path("p.toml").write_text(OU_FILE.partition("[event]")[0])
    done = command(
        "simulate", "p.toml", "--paths", 3, "--seed", 1, "--out", "p.nc", "--plot", "p.png"
    )
    assert "3 paths; seed 1" in done.stdout and not done.stderr and Path("p.png").stat().st_size
    assert np.array_equal(xarray.load_dataset("p.nc").x, ts.simulate(ou(), 3, seed=1).x)
    assert "exists" in command("simulate", "p.toml", "--out", "p.nc", status=2).stderr
    forcing = ROOT / "reference" / "problems" / "forms" / "forcing.toml"
    command("simulate", forcing, "--paths", 2, "--times", "0,50", "--out", "p.csv")
    assert Path("p.csv").read_text().splitlines()[:2] == ["path,time,q", "0,0.0,15.0"]
