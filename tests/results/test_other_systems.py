"""Files on shared disks, on Windows (simulated) and in Excel."""

import os
import stat
import sys
from pathlib import Path

import pytest

import tailsplit as ts
from tailsplit._results.files import disk
from tests.helpers import command, ou

OPTIONS = {"score": "timed", "replicas": 20, "runs": 5, "seed": 1}
pytestmark = pytest.mark.usefixtures("folder")


def test_the_lock_does_not_need_fcntl_of_ours(monkeypatch):
    """The library chooses the system's own lock, so hiding POSIX's from us changes nothing."""
    with disk.claimed("a.nc", overwrite=True):
        monkeypatch.setitem(sys.modules, "fcntl", None)
        with pytest.raises(ts.InputError, match="being written by another job"):
            ts.estimate(ou(), out="a.nc", **OPTIONS)


def held_open(monkeypatch, refusals):
    replace, left = os.replace, [refusals]

    def as_on_windows(new, path):
        left[0] -= Path(path).name == "a.nc"
        if left[0] >= 0 and Path(path).name == "a.nc":
            raise PermissionError(13, "Access is denied")
        replace(new, path)

    ts.estimate(ou(), out="a.nc", **OPTIONS)
    monkeypatch.setattr(disk, "_RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(os, "replace", as_on_windows)


@pytest.mark.parametrize("refusals", [2, 5])
def test_a_reader_does_not_end_the_job(monkeypatch, refusals):
    held_open(monkeypatch, refusals)
    ts.estimate(ou(), out="a.nc", resume=True, runs=9)
    assert ts.open_result("a.nc").runs == 9


def test_a_reader_that_never_leaves_loses_nothing(monkeypatch):
    held_open(monkeypatch, 10**6)
    with pytest.raises(ts.RunError, match="is saved in"):
        ts.estimate(ou(), out="a.nc", resume=True, runs=9)
    assert sorted(ts.open_result(name).runs for name in os.listdir()) == [5, 9]


def test_a_private_result_stays_private_and_its_folder_is_synced(monkeypatch):
    result, synced = ts.estimate(ou(), out="a.nc", **OPTIONS), []
    os.chmod("a.nc", 0o640)
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_mode))
    result.save("a.nc")
    assert stat.S_IMODE(os.stat("a.nc").st_mode) == 0o640 and stat.S_ISDIR(synced[-1])


def test_tables_for_excel():
    model = ts.SDE("dx = -β*x*dt + dW", {"x": 0}, {"β": 1})
    problem = ts.Problem(model, ts.Final("x > 1"), 1, 0.1)
    ts.sweep(problem, "β", [1], **OPTIONS).to_csv("a.csv")
    assert Path("a.csv").read_bytes().startswith("\ufeffβ,".encode())
    ts.compare(problem, ["timed", "plain"], replicas=20, runs=5, seed=1).to_csv("b.csv")
    head, first, _ = Path("b.csv").read_text("ascii").splitlines()
    assert head.endswith(",efficiency") and first.endswith(",1.0")


@pytest.mark.parametrize("args", [(), ("sweep",)])
def test_switches_show_no_type(args):
    assert "bool" not in command(*args, "--help").stdout.lower()
