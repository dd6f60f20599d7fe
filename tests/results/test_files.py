"""Result files: saving, opening, resuming and merging."""

import errno
import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import tailsplit as ts
from tailsplit._jobs.work import Work
from tailsplit._results.files import disk
from tests.helpers import assert_same_bits, example, ou

OPTIONS = {"replicas": 50, "runs": 30, "seed": 1}
pytestmark = pytest.mark.usefixtures("folder")


def walking(scale=1.0, **more):
    model = ts.Simulator(lambda t, x, rng: x + scale * rng.normal(size=2), np.zeros(2), **more)
    return ts.Problem(model, ts.Final(lambda x: x[0], above=6), end=8, step=1)


def test_a_saved_result_opens_whole():
    result = ts.estimate(ou(observe={"β end": "x"}), seed=2**100, runs=250)
    result.save("a.nc")
    opened = ts.open_result("a.nc")
    assert_same_bits(opened, result)
    assert opened.paths(100).identical(result.paths(100)) and opened.seconds == result.seconds
    assert os.listdir() == ["a.nc"]
    with xarray.open_dataset("a.nc") as data:
        assert float(data["estimate"].mean()) == pytest.approx(result.probability)
        assert (data["rare_path_x"][:, -1] > 2.5).all() and data["observable"] == "β end"
        assert data.attrs["seed"] == str(2**100) and data.attrs["format_version"] == 4


def test_a_python_models_file_holds_sample_paths():
    ts.estimate(walking(), out="a.nc", **OPTIONS)
    opened = ts.open_result("a.nc")
    assert (opened.paths(2)["state"][:, -1, 0] > 6).all() and opened.plot().axes
    with pytest.raises(ts.InputError, match="holds 20 paths"):
        opened.paths(100)
    assert len(ts.estimate(walking(), out="a.nc", resume=True).paths(100)["path"]) == 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "first", "then"),
    [
        (ou(), {"runs": 13}, {"runs": 77}),
        (ou(), {"rel_error": 0.05}, {"rel_error": 0.015}),
        (example("double_well"), {"runs": 30}, {"runs": 60}),
        (walking(), {"runs": 3, "replicas": 20}, {"runs": 7, "replicas": 20}),
    ],
)
def test_extending_a_job_gives_the_bits_of_an_unbroken_one(problem, first, then):
    ts.estimate(problem, out="a.nc", resume=True, seed=1, **first)
    extended = ts.estimate(problem, out="a.nc", resume=True, **then)
    assert_same_bits(extended, ts.estimate(problem, seed=1, **then))
    assert_same_bits(extended, ts.open_result("a.nc"))
    assert ts.estimate(problem, out="a.nc", resume=True, runs=2).runs == extended.runs


def test_a_study_resumes_and_gains_points():
    ts.sweep(ou(), "a", [1, 2], out="a.nc", runs=10, seed=1)
    resumed = ts.sweep(ou(), "a", [1, 1.5, 2], out="a.nc", resume=True, runs=20)
    unbroken = ts.sweep(ou(), "a", [1, 1.5, 2], runs=20, seed=1)
    for results in zip(resumed, unbroken, strict=True):
        assert_same_bits(*results)
    assert ts.open_result("a.nc").to_dict() == resumed.to_dict()
    with pytest.raises(ts.InputError, match=r"a = 1\.5, which would be lost"):
        ts.sweep(ou(), "a", [1, 2], out="a.nc", resume=True)


def test_merge():
    parts = [ts.estimate(ou(), out=f"{seed}.nc", **OPTIONS | {"seed": seed}) for seed in (1, 2, 3)]
    ts.merge("1.nc", parts[1]).save("12.nc")
    pool = ts.merge("12.nc", "3.nc")
    assert np.array_equal(pool.estimates, np.concatenate([part.estimates for part in parts]))
    assert pool.seed == "1,2,3" and pool.steps == sum(part.steps for part in parts)
    assert pool.tail_curve()["probability"].sel(threshold=2.5) == pytest.approx(pool.probability)
    assert (pool.paths(50)["x"][:, -1] > 2.5).all()
    with pytest.raises(ts.InputError, match="seed 2, which would count twice"):
        ts.merge("12.nc", "2.nc")


def resume(problem=None, **options):
    return ts.estimate(problem or ou(), out="a.nc", resume=True, **{"runs": 60} | options)


def damage(change):
    content = Path("a.nc").read_bytes()
    Path("a.nc").write_bytes(change(content))


def from_the_future():
    with h5py.File("a.nc", "r+") as file:
        file.attrs["format_version"] = 99


def flipped(content):
    place = content.index(ts.open_result("a.nc")._record.tally.log_estimates.tobytes())
    return content[:place] + b"\xff\xfe" + content[place + 2 :]


def while_claimed():
    with disk.claimed("a.nc", overwrite=True):
        resume()


@pytest.mark.parametrize(
    ("prepare", "act", "message"),
    [
        (None, lambda: ts.estimate(ou(), out="a.nc"), "a.nc exists"),
        (None, lambda: ts.estimate(ou(), out="no/a.nc"), "folder no does not exist"),
        (None, lambda: resume(ou().set(a=3)), "another problem: the parameter a"),
        (None, lambda: resume(ou(step=0.01)), "another problem: the step"),
        (None, lambda: resume(ou(ts.Reach("x > a"))), "another problem: the event"),
        (None, lambda: resume(walking()), "another problem"),
        (None, lambda: resume(seed=2), "seed = 2: the saved job has seed = 1"),
        (None, lambda: resume(replicas=60), "replicas = 60"),
        (None, lambda: resume(score="plain"), "score = plain"),
        (None, lambda: ts.sweep(ou(), "a", [1], out="a.nc", resume=True), "a single estimate"),
        (None, lambda: ts.merge("a.nc", ts.estimate(ou().set(s=2), runs=2)), "the parameter s"),
        (None, lambda: ts.merge("a.nc", "a.nc"), "count twice"),
        (None, while_claimed, "being written by another job"),
        (
            lambda: damage(lambda content: content[: len(content) // 2]),
            resume,
            "cut off or damaged",
        ),
        (lambda: damage(flipped), resume, "cut off or damaged"),
        (lambda: damage(lambda content: b"notes"), resume, "not a tailsplit result"),
        (from_the_future, resume, "newer format 99"),
    ],
)
def test_refusals_leave_the_file_whole(prepare, act, message):
    ts.estimate(ou(), out="a.nc", **OPTIONS)
    if prepare:
        prepare()
    before = Path("a.nc").read_bytes()
    with pytest.raises(ts.InputError, match=message):
        act()
    assert Path("a.nc").read_bytes() == before and os.listdir() == ["a.nc"]


def test_a_changed_python_model_is_another_problem():
    ts.estimate(walking(), out="a.nc", **OPTIONS)
    with pytest.raises(ts.InputError, match="different paths"):
        resume(walking(scale=1.01))


def test_a_full_disk(monkeypatch):
    def full(handle):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    ts.estimate(ou(), out="a.nc", **OPTIONS)
    before = Path("a.nc").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ts.RunError, match=r"No space left.*unchanged"):
        resume()
    assert Path("a.nc").read_bytes() == before and os.listdir() == ["a.nc"]


@pytest.mark.parametrize("replay", [True, False])
def test_one_run_is_checkpointed_between_iterations(monkeypatch, replay):
    monkeypatch.setattr(disk, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(disk, "_SAVE_SHARE", 1e9)
    budget = [float("inf")]

    def step(t, x, rng):
        budget[0] -= 1
        if budget[0] < 0:
            raise KeyboardInterrupt
        return x + rng.normal()

    problem = ts.Problem(
        ts.Simulator(step, 0.0, replay=replay), ts.Final(lambda x: x, above=9), 10, 1
    )
    options = {"score": "timed", "replicas": 30, "runs": 1, "seed": 1, "workers": 1}
    unbroken = ts.estimate(problem, **options)
    budget[0] = unbroken.steps * 0.8
    cut = ts.estimate(problem, out="a.nc", **options)
    assert cut.interrupted and cut.runs == 0 and sorted(os.listdir()) == ["a.nc", "a.nc.run"]
    budget[0] = unbroken.steps * 0.5 + 300  # too few to start again; the 300 draw sample paths
    assert_same_bits(ts.estimate(problem, out="a.nc", resume=True, workers=1), unbroken)
    assert os.listdir() == ["a.nc"]


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        ({"seen": 1}, {"seen": 100}, "different paths"),
        ({"wall": 99}, {"wall": 12}, "has changed since"),
    ],
)
def test_a_change_that_ordinary_paths_do_not_show(first, then, message):
    def problem(seen=1, wall=99):
        model = ts.Simulator(lambda t, x, rng: min(x + rng.normal(), wall), 0.0)
        event = ts.Final(lambda x: x, above=13)
        return ts.Problem(model, event, 10, 1, observe={"x": lambda x: seen * x})

    ts.estimate(problem(**first), out="a.nc", **OPTIONS)
    with pytest.raises(ts.InputError, match=message):
        resume(problem(**then))


def test_a_state_with_an_empty_part():
    model = ts.Simulator(lambda t, s, rng: s | {"x": s["x"] + rng.normal()}, {"x": 0, "log": []})
    ts.estimate(ts.Problem(model, ts.Final(lambda s: s["x"], above=2), 3, 1), out="a.nc", **OPTIONS)
    assert list(ts.open_result("a.nc").paths(2)) == ["x"]


def test_a_pool_without_a_tail_curve_resumes():
    one, other = (ts.estimate(ou(), **OPTIONS | {"seed": seed})._record for seed in (1, 2))
    other = replace(other, tally=replace(other.tally, edges=other.tally.edges + 0.01))
    ts.merge(ts.Result(Work(one)), ts.Result(Work(other))).save("a.nc")
    assert resume(runs=70).runs == 70 and "pool has none" in ts.open_result("a.nc").warnings[0]
