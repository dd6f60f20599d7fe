"""What Dask and saving cost on a job of one minute, and how soon a job stops when told to."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed

import tailsplit as ts
from benchmarks.common import held, report, timed
from scripts.common import example
from tailsplit._results.files import storage


def on_threads(problem, options):
    """The seconds of the job, and of each save within it.

    Saving is timed by itself: the difference between two whole jobs would be lost in the noise.
    """
    saves, write = [], storage.write
    storage.write = lambda *args, **more: saves.append(timed(lambda: write(*args, **more))[0])
    try:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "a.nc")
            return timed(lambda: ts.estimate(problem, out=out, **options))[0], saves
    finally:
        storage.write = write


def on_dask(problem, options):
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        cluster.get_client() as client,
    ):
        return timed(lambda: ts.estimate(problem, client=client, **options))[0]


def time_to_stop(number):
    """From the signal to the end of the process, which saves and reports in between."""
    file = Path(ts.__file__).parent / "_examples" / "ou_average.toml"
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "a.nc")
        with subprocess.Popen(
            [sys.executable, "-m", "tailsplit", "run", file, "--runs", "1e6", "--out", out],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as job:
            while job.poll() is None and not out.exists():
                time.sleep(0.1)
            time.sleep(2)
            job.send_signal(number)
            seconds, status = timed(job.wait)
    assert status == 128 + number
    return seconds


def main():
    problem, options = example("ou_average"), {"replicas": 200, "seed": 1, "workers": 2}
    ts.estimate(problem, runs=2, **options)
    options["runs"] = int(60 / timed(lambda: ts.estimate(problem, runs=400, **options))[0] * 400)
    turns = [(on_threads(problem, options), on_dask(problem, options)) for _ in range(2)]
    (threads, saves), dask = map(min, zip(*turns, strict=True))
    unsaved = threads - sum(saves)  # the job on Dask does not save
    saving, extra = sum(saves) / unsaved, dask / unsaved - 1
    stop = max(map(time_to_stop, (signal.SIGINT, signal.SIGTERM)))
    rows = [
        [
            f"Saving ({len(saves)} times in {threads:.0f} s)",
            f"{saving:.1%}",
            f"≤ 3%: {held('saving', saving <= 0.03)}",
        ],
        [
            "Two new Dask workers over two threads",
            f"{extra:+.1%}",
            f"≤ 15%: {held('Dask', extra <= 0.15)}",
        ],
        ["From Ctrl-C or SIGTERM to the end", f"{stop:.2f} s", f"≤ 1: {held('stop', stop <= 1)}"],
    ]
    report("Long jobs", ["What", "Measured", "Target"], rows)
