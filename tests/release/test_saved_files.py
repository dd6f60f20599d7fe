"""Files that the release fa8c0dc wrote, in format 1: each kind must open, resume and merge."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._native import machine
from tests.release import jobs

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
needs_fma = pytest.mark.skipif(
    "+fma" not in machine.processor()[1], reason="other processors round otherwise"
)


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(FILES, folder, dirs_exist_ok=True)


def assert_holds(found, expected):
    """Later releases may add keys, reword warnings, and count more in the error of a rate."""
    if isinstance(expected, dict):
        for key in expected.keys() - {"warnings", "rate_std_error"}:
            assert_holds(found[key], expected[key])
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert type(found) is type(expected)
        assert found == (pytest.approx(expected, rel=1e-9) if type(found) is float else expected)


@pytest.mark.parametrize("name", EXPECTED["files"])
def test_opens_and_saves_again(name):
    opened = ts.open_result(f"{name}.nc")
    assert_holds(opened.to_dict(), EXPECTED["files"][name])
    opened.save("again.nc")
    assert ts.open_result("again.nc").to_dict() == opened.to_dict()


@pytest.mark.parametrize("name", sorted(jobs.SINGLE.keys() - {"no-replay"}))
def test_its_paths_are_in_the_event(name):
    threshold = {"average": 1.2, "simulator": 7}.get(name, 2)
    for path in ts.open_result(f"{name}.nc").paths(5)["quantity"].values:
        assert path[np.isfinite(path)][-1] > threshold


def test_its_paths_are_the_same():
    path = ts.open_result("final.nc").paths(3)["x"][-1].values
    assert path == pytest.approx(EXPECTED["last path"], rel=1e-5)


def test_a_long_job_opens_whole():
    result = ts.open_result("format-1.nc")
    assert_holds(result.to_dict(), json.loads(Path("format-1.json").read_text()))
    assert (result.paths(10)["x"][:, -1] > 2.5).all() and result.plot().axes
    assert result.tail_curve().sizes["threshold"] > 10
    assert ts.open_result("format-1-sweep.nc").values == [1, 2]


@pytest.mark.parametrize("name", jobs.SINGLE)
def test_resumes_and_merges(name):
    (problem, options), saved = jobs.SINGLE[name], ts.open_result(f"{name}.nc")
    fresh = ts.estimate(problem, runs=3, seed=2, **options)
    pool = ts.merge(f"{name}.nc", fresh)
    assert np.array_equal(pool.estimates, np.append(saved.estimates, fresh.estimates))
    resumed = ts.estimate(problem, out=f"{name}.nc", resume=True, runs=10)
    assert np.array_equal(resumed.estimates[: jobs.RUNS], saved.estimates) and resumed.runs == 10
    for key in ("score", "replicas", "kill", "seed"):
        assert getattr(resumed, key) == getattr(saved, key)


@pytest.mark.parametrize("name", jobs.STUDIES)
def test_a_study_resumes(name):
    saved = ts.open_result(f"{name}.nc")
    resumed = jobs.STUDIES[name](out=f"{name}.nc", resume=True, runs=8)
    for before, after in zip(saved, resumed, strict=True):
        assert np.array_equal(after.estimates[: jobs.RUNS], before.estimates) and after.runs == 8


def test_a_pool_resumes():
    assert ts.estimate(jobs.SINGLE["final"][0], out="merged.nc", resume=True, runs=15).seed == "1,2"


def test_a_job_without_runs_resumes():
    result = ts.estimate(jobs.written(ts.Reach("x > a")), out="no-runs.nc", resume=True)
    assert result.seed == 1 and result.reliable


def test_an_unfinished_run_resumes():
    whole = EXPECTED["whole run"]
    problem = jobs.limited(0.5 * whole["steps"] + 300)  # too few steps to start again
    result = ts.estimate(problem, out="in-a-run.nc", resume=True, workers=1)
    assert_holds(result.to_dict() | {"seconds": whole["seconds"]}, whole)


@needs_fma
@pytest.mark.parametrize("name", EXPECTED["estimates"])
def test_a_seed_gives_the_same_estimates(name):
    assert jobs.seeded_estimates(name) == pytest.approx(EXPECTED["estimates"][name], rel=1e-13)
