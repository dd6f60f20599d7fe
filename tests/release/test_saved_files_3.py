"""Files that the release c182c88 wrote, in format 3: each kind must open, resume and merge."""

import copy
import json
import shutil

import numpy as np
import pytest

import tailsplit as ts
from tests.helpers import cases
from tests.release import jobs_3 as jobs
from tests.release.test_saved_files import assert_holds

EXPECTED = json.loads((jobs.HERE / "expected.json").read_text())


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(jobs.HERE, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("name", EXPECTED["files"])
def test_opens_and_saves_again(name):
    opened, expected = ts.open_result(f"{name}.nc"), copy.deepcopy(EXPECTED["files"][name])
    if name == "network":  # it left out the allowance for an unseen run
        error = expected["observables"]["t"].pop("expectation_std_error")
        assert opened.observables["t"].expectation_std_error > error
    assert_holds(opened.to_dict(), expected)
    opened.save("again.nc")
    assert ts.open_result("again.nc").to_dict() == opened.to_dict()
    assert "The checks" in opened.explain()


def test_its_curves_and_kept_paths_are_the_same():
    network = ts.open_result("network.nc")
    assert network.tail_curve()["probability"].values == pytest.approx(EXPECTED["curve"], rel=1e-9)
    passages = network.passage_times()["probability"].values
    assert passages == pytest.approx(EXPECTED["passages"], rel=1e-9)
    path = ts.open_result("steered.nc").paths(3, seed=1)["quantity"][-1].values
    assert path == pytest.approx(EXPECTED["kept path"], rel=1e-5)


def test_a_table_is_in_the_file(folder):
    (folder / "forcing.csv").unlink()
    assert (ts.open_result("walls-and-tables.nc").paths(5)["quantity"][:, -1] > 3.2).all()


@pytest.mark.parametrize("name", cases(jobs.SINGLE, ["network", "steered", "history"]))
def test_resumes_and_merges(name):
    (solve, problem, options), saved = jobs.SINGLE[name], ts.open_result(f"{name}.nc")
    fresh = solve(problem, seed=2, **options | {"step_check": False})
    pool = ts.merge(f"{name}.nc", fresh)
    assert pool.runs == saved.runs + fresh.runs and pool.reliable
    resumed = solve(problem, out=f"{name}.nc", resume=True, runs=saved.runs + 10)
    before, after = (each._record.tally.log_estimates for each in (saved, resumed))
    assert np.array_equal(after[:-10], before) and resumed.reliable
    assert abs(np.exp(after[-10:]).mean() / np.exp(before).mean() - 1) < 0.5
    assert (resumed.step, resumed.seed) == (saved.step, saved.seed)


@pytest.mark.parametrize(("name", "made"), jobs.KILLED.items())
def test_the_calls_of_a_killed_job_are_not_made_again(name, made):
    calls, whole = [], EXPECTED["files"]["steered"]
    result = ts.estimate(jobs.counted(calls), out=f"{name}.nc", resume=True, workers=1)
    assert len(calls) < result.steps - 0.9 * made and result.reliable
    error = np.hypot(result.std_error, whole["std_error"])
    assert abs(result.probability - whole["probability"]) < 4 * error


@pytest.mark.slow
def test_a_sensitivity_resumes():
    saved = ts.open_result("sensitivity.nc").sensitivities["u"]
    resumed = jobs.STUDIES["sensitivity"](out="sensitivity.nc", resume=True, rel_error=0.01)
    found = resumed.sensitivities["u"]
    assert found.std_error < saved.std_error and resumed.reliable
    assert abs(found.derivative - saved.derivative) < 4 * saved.std_error


@pytest.mark.slow
def test_a_solution_resumes():
    saved = ts.open_result("solution.nc")
    resumed = jobs.STUDIES["solution"](out="solution.nc", resume=True, rel_error=0.005)
    assert resumed.std_error < saved.std_error and resumed.reliable
    assert abs(resumed.value - saved.value) < 4 * saved.std_error


def test_a_job_whose_guide_is_gone_resumes_and_says_by_what_method():
    saved = ts.open_result("fitted-guide.nc")
    resumed = ts.estimate(jobs.WELL, out="fitted-guide.nc", resume=True, runs=saved.runs + 50)
    assert saved.score == "fitted" and resumed.reliable
    assert np.array_equal(resumed.estimates[: saved.runs], saved.estimates)
    new = resumed.estimates[saved.runs :]
    error = np.hypot(saved.std_error, new.std(ddof=1) / np.sqrt(len(new)))
    assert abs(new.mean() - saved.probability) < 4 * error < 0.1 * saved.probability
    for result in (resumed, ts.open_result("fitted-guide.nc")):
        said = " ".join(result.warnings)
        assert "made by guided, fitted," in said and "new ones are made by guided, grid" in said
