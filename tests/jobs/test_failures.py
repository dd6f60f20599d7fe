"""The model's failure, the machine's and the storage's are different errors."""

import errno
import os

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._results.files import disk
from tailsplit._workers.threads import Workers
from tests.helpers import ou

pytestmark = pytest.mark.usefixtures("folder")


def full_disk(monkeypatch, failing):
    """`failing` says of each save, by its number, whether it fails."""
    usual, calls = disk._replace, []

    def replace(new, path):
        calls.append(path)
        if failing(len(calls)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        usual(new, path)

    monkeypatch.setattr(disk, "_replace", replace)


def workers_fail(monkeypatch, error, when):
    usual = Workers.submit

    def submit(self, workload, first, count):
        if when(workload, first):
            raise error
        return usual(self, workload, first, count)

    monkeypatch.setattr(Workers, "submit", submit)


def test_one_failed_save_costs_no_run(monkeypatch):
    unbroken = ts.estimate(ou(step=None), seed=1)
    full_disk(monkeypatch, lambda number: number == 1)
    with pytest.warns(RuntimeWarning, match="A save failed.*No space left"):
        result = ts.estimate(ou(step=None), seed=1, out="a.nc")
    assert result.step == unbroken.step and np.array_equal(result.estimates, unbroken.estimates)
    assert ts.open_result("a.nc").runs == result.runs


@pytest.mark.filterwarnings("ignore:A save failed")
def test_a_failed_last_save_hands_over_the_result(monkeypatch):
    full_disk(monkeypatch, lambda number: True)
    with pytest.raises(ts.RunError, match="No space left") as caught:
        ts.estimate(ou(step=None), seed=1, out="a.nc")
    assert caught.value.result.reliable and isinstance(caught.value, ts.StorageError)


@pytest.mark.parametrize(
    ("step", "when"),
    [
        (None, lambda workload, first: True),
        (None, lambda workload, first: not workload.pilot),
        (0.02, lambda workload, first: workload.pilot and workload.sampler.kill == 0),
        (0.02, lambda workload, first: workload.sampler.model.goal.continuous),
    ],
    ids=["the search for a step", "the runs", "the pilots of a guide", "the step check"],
)
def test_a_lost_scheduler_is_not_blamed_on_the_model(monkeypatch, step, when):
    failed = []

    def once(workload, first):
        failed.append(when(workload, first) and True not in failed)
        return failed[-1]

    error = getattr(ts, "MachineError", ts.RunError)("lost the Dask scheduler")
    workers_fail(monkeypatch, error, once)
    with pytest.raises(ts.RunError) as caught:
        ts.estimate(ou(step=step), seed=1)
    assert caught.value is error


def test_a_path_that_fails_late_halves_the_step_and_says_so(monkeypatch):
    step = ts.estimate(ou(step=None), seed=1, runs=300).step

    def late(workload, first):
        return not workload.pilot and first > 200 and workload.sampler.model.goal.clock.step == step

    workers_fail(monkeypatch, ts.ModelError("x became NaN"), late)
    monkeypatch.setattr(Workers, "depth", 0)
    result = ts.estimate(ou(step=None), seed=1, runs=300, workers=2, out="a.nc")
    assert (result.step, result.runs) == (step / 2, 300) and result.reliable
    assert "no longer count" in result.warnings[0] and "x became NaN" in result.explain()


def test_a_blow_up_is_the_models_failure():
    with pytest.raises(ts.ModelError):
        ts.estimate(ts.Problem(ts.SDE("dx = x^3*dt + dW", {"x": 2}), ts.Final("x > 9"), 1, 0.05))
