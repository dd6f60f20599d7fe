"""A real Dask scheduler and worker processes, on loopback."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack

import distributed
import pytest

import tailsplit as ts
from tailsplit._results.record import Record
from tests.committors.test_sweeps import in_jax
from tests.helpers import OU_FILE, as_json, assert_same_bits, example, ou, wait_for
from tests.problem.test_fields import field
from tests.workers import test_calls

QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, file = folder, stack, folder / "scheduler.json"
        self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def start(self, *args):
        call = [sys.executable, "-m", "dask", *args, *QUIET]
        process = subprocess.Popen(call, cwd=self.folder, stderr=subprocess.DEVNULL)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def worker(self):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture
def cluster(folder):
    with ExitStack() as stack:
        yield Cluster(folder, stack)


@pytest.mark.slow
def test_every_kind_of_model_and_study_has_the_local_bits(cluster, folder):
    cluster.worker(), cluster.worker()
    cluster.client.wait_for_workers(2, timeout=60)
    final = ts.Final(lambda x: x[0], above=2)
    problems = [
        example("double_well"),
        ts.Problem(
            ts.SDE.from_functions(lambda t, x: -x, 1.0, lambda rng: rng.normal(size=1)),
            final,
            1,
            0.1,
        ),
        ts.Problem(ts.Simulator(lambda t, x, rng: [x[0] + rng.normal()], [0]), final, 3, 1),
    ]
    sheet = field(event="u(0.5) > 3.5", step=0.125, scheme="exponential")
    for problem in (ou(), ou(step="auto"), sheet, in_jax()):
        assert_same_bits(*(ts.estimate(problem, seed=1, client=c) for c in (None, cluster.client)))
    waits = [ts.mean_time(example("escape"), seed=1, client=c) for c in (None, cluster.client)]
    assert waits[0].mean_time == waits[1].mean_time
    for problem in problems:
        options = {"replicas": 30, "runs": 40, "seed": 1}
        assert_same_bits(
            ts.estimate(problem, client=cluster.client, **options), ts.estimate(problem, **options)
        )
    there, here = (ts.sweep(ou(), "a", [2, 3], seed=1, client=c) for c in (cluster.client, None))
    assert_same_bits(there[1], here[1])
    there, here = (ts.sensitivity(ou(), seed=1, client=c) for c in (cluster.client, None))
    assert there.sensitivities == here.sensitivities
    there, here = (
        ts.solve(ou(), "s", probability=1e-6, seed=1, client=c) for c in (cluster.client, None)
    )
    assert there.interval == here.interval
    average = ou(ts.Average("x > 1"))
    there, here = (ts.rate_curve(average, seed=1, client=c) for c in (cluster.client, None))
    assert there.reliable and there.curve.identical(here.curve)

    (folder / "p.toml").write_text(OU_FILE)
    found = as_json("run", "p.toml", "--seed", 1, "--scheduler", cluster.address)
    assert found["probability"] == ts.estimate(ou(), seed=1).probability

    def fragile(t, x, rng):
        return [x[0] + rng.normal()] if x[0] < 4 else 1 / 0

    problem = ts.Problem(ts.Simulator(fragile, [0]), ts.Final(lambda x: x[0], above=9), 4, 1)
    with pytest.raises(ZeroDivisionError, match="in run 1"):
        ts.estimate(problem, replicas=100, runs=4, seed=1, client=cluster.client)


@pytest.mark.slow
def test_the_calls_of_a_steered_simulator_go_there(cluster, monkeypatch):
    cluster.worker(), cluster.worker()
    cluster.client.wait_for_workers(2, timeout=60)
    test_calls.send_all(monkeypatch)
    there = ts.estimate(test_calls.relaxing(), client=cluster.client, **test_calls.OPTIONS)
    test_calls.assert_made_elsewhere(there)


@pytest.mark.slow
def test_a_worker_is_killed_half_way(cluster, monkeypatch):
    workers = [cluster.worker(), cluster.worker()]
    cluster.client.wait_for_workers(2, timeout=60)
    options, plus = {"runs": 6000, "seed": 1}, Record.plus
    local = ts.estimate(ou(), **options)

    def watched(record, *args):
        if record.tally.runs > 1000:
            workers[0].kill()
        return plus(record, *args)

    monkeypatch.setattr(Record, "plus", watched)
    assert_same_bits(ts.estimate(ou(), client=cluster.client, **options), local)
    assert workers[0].wait(timeout=10) == -9


@pytest.mark.slow
def test_with_no_workers_it_says_what_it_waits_for(cluster):
    late = threading.Timer(3, cluster.worker)
    late.start()
    with pytest.warns(RuntimeWarning, match=f"Waiting for workers.*dask worker {cluster.address}"):
        result = ts.estimate(ou(), client=cluster.client, seed=1, runs=10)
    late.join()
    assert result.runs == 10


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ts.InputError, match=r"tailsplit\[cluster\]"):
        ts.estimate(ou(), scheduler="tcp://127.0.0.1:8786")


@pytest.mark.slow
def test_enough_is_queued_to_grow_a_cluster_and_another_version_is_noticed(cluster, monkeypatch):
    cluster.worker()
    cluster.client.wait_for_workers(1, timeout=60)
    plus, wanted = Record.plus, []

    def watched(record, *args):
        wanted.append(cluster.client.sync(cluster.client.scheduler.adaptive_target))
        if wanted[-1] > 1:
            raise KeyboardInterrupt
        return plus(record, *args)

    monkeypatch.setattr(Record, "plus", watched)
    ts.estimate(ou(), client=cluster.client, runs=10**7, seed=1, max_time=30)
    assert max(wanted) > 1
    monkeypatch.setattr("tailsplit._workers.cluster.build", lambda: "9.9.9")
    with pytest.raises(ts.RunError, match=r"a Dask worker has tailsplit .* this job has 9\.9\.9"):
        ts.estimate(ou(), client=cluster.client, runs=5, seed=1)
