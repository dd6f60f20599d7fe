"""Limits hold in every phase, saving makes no curve, and damage costs only what it hits."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from scripts.soak import damage
from tailsplit._api import estimates
from tailsplit._base import stopping
from tailsplit._base.laws import LAWS
from tailsplit._engines.python import ensemble
from tailsplit._engines.python.black_box import BlackBox, Task
from tailsplit._formula.expr import variable, walk
from tailsplit._jobs import job
from tailsplit._jobs.on_demand import runs
from tailsplit._models.discretise import as_process
from tailsplit._results.estimate import Estimate
from tailsplit._results.files import disk
from tailsplit._workers import journal, parcel
from tailsplit._workers.control import LISTENING, Control, Watcher
from tests.helpers import assert_meets, ou
from tests.workers.test_calls import OPTIONS, relaxing


def test_a_curve_waits_until_it_is_asked_for_and_then_shows_progress(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(runs, "split_again", None)
        ts.estimate(ou(), seed=1, out="a.nc").save("b.nc")
    stages, watcher = [], Watcher()
    watcher.stage = stages.append
    token = LISTENING.set(watcher)
    try:
        assert ts.open_result("b.nc").tail_curve().probability.max() > 0.01
        ts.simulate(ou(), 600, seed=1)
    finally:
        LISTENING.reset(token)
    assert "100 of 100 further runs" in stages and "256 of 600 paths" in stages


def test_a_stop_ends_symbolic_work_and_leaves_a_compilation_behind():
    control, release, ended = Control(Watcher()), threading.Event(), []
    for work in (
        lambda: (control.stop.fill(1), walk([variable("x")])),
        lambda: stopping.unless_stopped(lambda: (control.stop.fill(1), release.wait(60))),
    ):
        with control.working(None):
            ended.append(work())
    assert not ended and stopping.has_left_work() and walk([variable("x")])
    release.set()


def test_a_damaged_checkpoint_is_named_and_its_sound_part_is_used(folder, monkeypatch):
    monkeypatch.setattr(journal, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(journal, "_SAVE_SHARE", 10)
    made, options = [], OPTIONS | {"workers": 1, "out": "a.nc", "resume": True}

    def count():
        made.append(1)
        if len(made) == 4000:
            raise KeyboardInterrupt

    unbroken = ts.estimate(relaxing(), workers=1, **OPTIONS)
    assert ts.estimate(relaxing(count), **options).interrupted
    damage(Path("a.nc.run"), 0.9)
    with pytest.warns(RuntimeWarning, match="a.nc.run is damaged"):
        result = ts.estimate(relaxing(count), **options)
    assert np.array_equal(result.estimates, unbroken.estimates)
    assert len(made) < unbroken.steps + 3500


def test_an_error_in_the_answer_loses_no_run(folder, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(disk.SaveTimer, "due", lambda _: False)
        patch.setattr(estimates, "Result", lambda _: 1 / 0)
        ts.estimate(ou(), score="timed", runs=30, seed=1, out="a.nc")
    assert ts.open_result("a.nc").runs == 30


def test_a_worker_with_threads_runs_one_step_at_a_time():
    def step(t, x, rng, inside=[]):  # noqa: B006
        inside.append(1)
        time.sleep(0.01)
        return float(len(inside)) * inside.pop()

    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=9), 1, 1)
    box, keys = BlackBox.of(as_process(problem)[0]), np.arange(3, dtype=np.uint64)
    sent, task = parcel.packed(box, box), Task(0, box.begin(keys).states, keys, None)
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(parcel.remote_steps, [sent] * 4, [task] * 4)
    assert {state for stepped, _ in found for state in stepped.states} == {1}


def test_solve_sets_no_time_limit_of_its_own(monkeypatch):
    limits, run = [], job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda *a: (limits.append(a[0].settings.max_time), run(*a)))
    model = ts.SDE(parameters={"z": "normal(0, 1)", "a": 1})
    ts.solve(ts.Problem(model, ts.Final("z > a")), "a", probability=1e-6, seed=1)
    assert len(limits) > 1 and set(limits) == {None}


def test_a_sample_of_the_calls_is_enough_to_learn_from(monkeypatch):
    monkeypatch.setattr(ensemble, "_HELD_ROWS", 300)
    monkeypatch.setattr(ensemble, "_HELD_NUMBERS", 0)
    trails, whole = [], ensemble.Ensemble.trail
    monkeypatch.setattr(ensemble.Ensemble, "trail", lambda x: trails.append(whole(x)) or trails[-1])
    assert_meets(ts.estimate(relaxing(), workers=1, **OPTIONS), 1.16998e-6, 0.1)
    assert any(2 * len(each.numbers) < len(each.step) for each in trails)


def test_a_limit_that_came_after_the_error_was_reached(folder):
    record = ts.estimate(ou(), seed=1)._record
    [warning, *_] = Estimate(replace(record, stopped="time", rel_error=0.1)).warnings
    assert "time limit" in warning and "0.1" not in warning


def test_messages_of_what_cannot_be_shown():
    timeless = ts.Problem(ts.SDE(parameters={"z": "normal(0, 1)"}), ts.Final("z > 3"))
    with pytest.raises(ts.InputError, match="over time"):
        ts.estimate(timeless, seed=1).plot("score")
    with pytest.raises(ts.InputError, match="give fewer times"):
        ts.simulate(ou(), 10**7)


def test_a_beta_law_keeps_its_small_values():
    found = LAWS["beta"].value(np.array([0.0, 0.3]), 0.01, 1)
    assert found == pytest.approx(np.array([0.5, 0.61791142]) ** 100, rel=1e-5, abs=0)


def test_ctrl_c_during_the_imports_is_quiet():
    code = """import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda e, a: e == "import" and a[0] == "numpy" and signal.raise_signal(2))
runpy.run_module("tailsplit", run_name="__main__")"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (ended.returncode, ended.stderr) == (128 + signal.SIGINT, b"")
