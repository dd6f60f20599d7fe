"""Signals, sent to processes that these tests start."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from scripts.soak import soak
from tests.helpers import COMMAND, OU_FILE, assert_same_bits, ou, wait_for


@pytest.fixture(autouse=True)
def problem_file(folder):
    (folder / "p.toml").write_text(OU_FILE)


def interrupted(call, number):
    def defaults():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell would ignore it

    with subprocess.Popen(call, stdout=subprocess.PIPE, text=True, preexec_fn=defaults) as job:
        try:
            wait_for(Path("a.nc").exists)
            job.send_signal(number)
            return job.communicate(timeout=60)[0], job.returncode
        finally:
            job.kill()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_and_reports(number, status):
    call = [*COMMAND, "run", "p.toml", "--runs", "1e7", "--seed", "1", "--out", "a.nc", "--json"]
    output, code = interrupted([*call, "--score", "timed", "--replicas", "100"], number)
    reported, saved = json.loads(output), ts.open_result("a.nc")
    assert code == status and "interrupted" in reported["warnings"][0]
    assert 0 < saved.runs == reported["runs"] and sorted(os.listdir()) == ["a.nc", "p.toml"]
    assert np.array_equal(
        saved.estimates,
        ts.estimate(ou(), runs=saved.runs, seed=1, score="timed", replicas=100).estimates,
    )


def test_in_python_an_interrupt_returns_the_partial_result():
    code = "import tailsplit as ts; r = ts.estimate(ts.load('p.toml'), runs=1e7, out='a.nc')"
    code += "; print(r.interrupted, r.runs)"
    output, status = interrupted([sys.executable, "-c", code], signal.SIGINT)
    assert status == 0 and output.split() == ["True", str(ts.open_result("a.nc").runs)]


@pytest.mark.slow
def test_killed_and_resumed():
    result, saved = soak(
        "p.toml", ["run", "--seed", "1", "--rel-error", "0.0005"], kills=3, longest_wait=0.2
    )
    runs = [each.runs for each in saved]
    assert runs == sorted(runs) and 0 < runs[0] < result.runs
    assert_same_bits(result, ts.estimate(ou(), seed=1, rel_error=0.0005))
