"""Files that the release 6e22f1b wrote, in format 2: each kind must open, resume and merge."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from tests.release import jobs_2 as jobs
from tests.release.test_saved_files import assert_holds

FILES = Path(__file__).parent / "files-2"
EXPECTED = json.loads((FILES / "expected.json").read_text())


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(FILES, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("name", EXPECTED["files"])
def test_opens_and_saves_again(name):
    opened, expected = ts.open_result(f"{name}.nc"), dict(EXPECTED["files"][name])
    if "barrier_std_error" in expected:  # it took the biases of the points for independent
        assert opened.barrier_std_error == pytest.approx(expected.pop("barrier_std_error"), rel=0.2)
    assert_holds(opened.to_dict(), expected)
    opened.save("again.nc")
    assert ts.open_result("again.nc").to_dict() == opened.to_dict()
    assert "The checks" in opened.explain()


def test_its_curve_and_paths_are_the_same():
    curve = ts.open_result("guided.nc").tail_curve()["probability"].values
    assert curve == pytest.approx(EXPECTED["curve"], rel=1e-9)
    path = ts.open_result("continuous-splitting.nc").paths(3)["x"][-1].values
    assert path == pytest.approx(EXPECTED["last path"], rel=1e-5)


@pytest.mark.parametrize("name", ["guided", "second-order", "continuous", "merged"])
def test_its_guide_is_built_again_for_paths(name):
    assert (ts.open_result(f"{name}.nc").paths(5)["x"].max("time") > 2.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", jobs.SINGLE)
def test_resumes_and_merges(name):
    (solve, problem, options), saved = jobs.SINGLE[name], ts.open_result(f"{name}.nc")
    fresh = solve(problem, seed=2, step_check=False, **options)
    pool = ts.merge(f"{name}.nc", fresh)
    assert pool.runs == saved.runs + fresh.runs and pool.reliable
    resumed = solve(problem, out=f"{name}.nc", resume=True, runs=saved.runs + 10)
    before, after = (each._record.tally.log_estimates for each in (saved, resumed))
    assert np.array_equal(after[:-10], before)
    assert abs(np.exp(after[-10:]).mean() / np.exp(before).mean() - 1) < 0.4
    for key in ("sampler", "step", "seed"):
        assert getattr(resumed, key) == getattr(saved, key)
    assert resumed.score.split(", ")[0] == saved.score
    assert (resumed.score != saved.score) == ("new ones are made by" in " ".join(resumed.warnings))


def test_a_study_of_mean_times_resumes():
    saved = ts.open_result("mean-times.nc")
    runs = max(each.runs for each in saved) + 5
    resumed = jobs.mean_times(out="mean-times.nc", resume=True, runs=runs)
    assert [each.runs for each in resumed] == [runs] * 3
    assert resumed.barrier == pytest.approx(saved.barrier, rel=0.02)


def test_a_pool_of_two_steps_resumes():
    saved = ts.open_result("merged.nc")
    problem = jobs.SINGLE["continuous"][1]
    resumed = ts.estimate(problem, out="merged.nc", resume=True, runs=saved.runs + 10)
    assert np.array_equal(resumed.estimates[:-10], saved.estimates) and resumed.seed == saved.seed


def test_runs_that_missed_a_trap_no_longer_count():
    assert ts.open_result("missed-a-trap.nc").mean_time < 2
    resumed = ts.mean_time(jobs.DOWNHILL, out="missed-a-trap.nc", resume=True)
    assert resumed.mean_time > 1000 and "no longer count" in resumed.warnings[0]


def test_a_search_that_was_cut_short_is_finished():
    saved = ts.open_result("cut-short.nc")
    assert not saved.reliable and saved.error_parts["step"] is None
    assert ts.estimate(jobs.written(), out="cut-short.nc", resume=True).reliable
