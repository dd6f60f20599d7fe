"""What Dask and saving cost on a job of one minute."""

import tempfile
from pathlib import Path

import distributed

import tailsplit as ts
from benchmarks.common import held, report, timed
from scripts.paper import example
from tailsplit._result import storage


def main():
    problem, options = example("ou_average"), {"replicas": 200, "seed": 1, "workers": 2}
    ts.estimate(problem, runs=2, **options)
    options["runs"] = int(60 / timed(lambda: ts.estimate(problem, runs=400, **options))[0] * 400)

    # Saving is timed by itself: the difference between two whole jobs would be lost in the noise.
    saves, write = [], storage.write
    storage.write = lambda *args, **more: saves.append(timed(lambda: write(*args, **more))[0])
    with tempfile.TemporaryDirectory() as folder:
        threads = timed(lambda: ts.estimate(problem, out=Path(folder, "a.nc"), **options))[0]
    storage.write = write

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        cluster.get_client() as client,
    ):
        dask = timed(lambda: ts.estimate(problem, client=client, **options))[0]
    saving, extra = sum(saves) / threads, dask / threads - 1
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
    ]
    report("Long jobs", ["What", "Measured", "Target"], rows)
