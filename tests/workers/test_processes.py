"""Worker processes inside other pools, and after their job has been killed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.helpers import wait_for

MODEL = """
import json, multiprocessing, os, time

import tailsplit as ts

def step(t, x, rng):
    time.sleep(0.001)
    if not os.path.exists(name := f"{os.getpid()}.pid"):
        with open(name, "w") as file:
            json.dump(os.environ.get("OPENBLAS_NUM_THREADS"), file)
    return x + rng.normal()

def job(runs):
    problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=2), 5, 1)
    return ts.estimate(problem, score="timed", replicas=10, runs=runs, seed=1, workers=2).runs
"""


@pytest.mark.slow
def test_inside_a_pool(folder):
    Path("job.py").write_text(
        MODEL
        + "with multiprocessing.get_context('fork').Pool(1) as pool: print(pool.map(job, [20]))"
    )
    assert subprocess.check_output([sys.executable, "job.py"], text=True).strip() == "[20]"
    assert len([*folder.glob("*.pid")]) == 1


@pytest.mark.slow
def test_workers_share_the_cores_and_die_with_their_job(folder):
    Path("job.py").write_text(MODEL + "job(2000)")
    env = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    with subprocess.Popen([sys.executable, "job.py"], env=env, stderr=subprocess.DEVNULL) as job:
        try:
            wait_for(lambda: sum(each.stat().st_size > 0 for each in folder.glob("*.pid")) == 3)
            files = [each for each in folder.glob("*.pid") if each.stem != str(job.pid)]
            workers = [psutil.Process(int(each.stem)) for each in files]
        finally:
            job.kill()
    try:
        wait_for(lambda: not any(map(is_alive, workers)), 20)
    finally:
        for each in filter(is_alive, workers):
            each.kill()
    assert all(int(json.loads(each.read_text())) <= max(1, os.cpu_count() // 2) for each in files)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
