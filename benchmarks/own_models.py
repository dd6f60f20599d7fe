"""Models written in Python."""

import math
import time
from unittest import mock

import numpy as np

import tailsplit as ts
from benchmarks.common import fastest, held, in_new_process, report, timed
from reference.futile_cycle import problem as futile_cycle
from scripts.common import example
from tailsplit._engines.python.paths import walker_for
from tailsplit._models.building import model_for


def lorenz(t, state):
    x, y, z = state
    return np.array([3 * (y - x), 26 * x - y - x * z, x * y - z])


def functions_over_file():
    model = ts.SDE.from_functions(lorenz, lambda t, x: np.array([3.0, 0, 0]), [5.5, 5.5, 25.5])
    event = ts.Final(lambda s: (3 * s[0] ** 2 + s[1] ** 2 + (s[2] - 29) ** 2) / 841, above=1)
    problems = [ts.Problem(model, event, end=5, step=0.01), example("lorenz")]
    jobs = [
        lambda p=p: ts.estimate(p, score="timed", replicas=1000, runs=100, seed=1, workers=1)
        for p in problems
    ]
    steps, seconds = [job().steps for job in jobs], fastest(*jobs)
    return seconds[0] / steps[0] / (seconds[1] / steps[1])


def walk(t, x, rng):
    return x + rng.standard_normal()


def as_python():
    return mock.patch("tailsplit._models.python._WORTH_COMPILING", math.inf)


def compiled_over_python():
    def pace(runs):
        model = model_for(futile_cycle)[0].compiled(None, 1e9)[0]
        walker = walker_for(model.process)
        start = walker.begin(0)
        seconds, steps = timed(lambda: sum(walker.advance(start, key).step for key in range(runs)))
        return seconds / steps

    with as_python():
        slow = pace(200)
    return slow / pace(5000)


def overhead():
    problem = ts.Problem(ts.Simulator(walk, 0.0), ts.Final(lambda x: x, above=100), 2000, 1)

    @as_python()
    def job():
        return ts.estimate(problem, score="timed", replicas=50, runs=3, seed=1, workers=1)

    steps = job().steps

    def bare():
        x, rng = 0.0, np.random.default_rng(1)
        for _ in range(steps):
            x = walk(0, x, rng)

    within, alone = fastest(job, bare)
    return 1e6 * (within - alone) / steps


def slow(t, x, rng):
    until = time.thread_time() + 0.001
    while time.thread_time() < until:
        pass
    return walk(t, x, rng)


@as_python()
def two_workers():
    problem = ts.Problem(ts.Simulator(slow, 0.0), ts.Final(lambda x: x, above=16), 50, 1)
    options = {"score": "timed", "replicas": 100, "runs": 1, "seed": 1}
    one, two = (timed(lambda n=n: ts.estimate(problem, workers=n, **options))[0] for n in (1, 2))
    return one / two


def swing(t, state, rng):
    """A pendulum, for one state or for a batch of them."""
    angle, speed = state.T
    kick = 0.15 * rng.standard_normal(state.shape[:-1] or None)
    return np.array([angle + 0.1 * speed, 0.92 * speed - 0.1 * np.sin(angle) + kick]).T


def batch_over_single():
    """Of whole jobs of 40,000 paths, set-up included; and of their runs alone."""

    def job(batch):
        model = ts.Simulator(swing, np.zeros(2), batch=batch)
        problem = ts.Problem(model, ts.Reach(lambda s: s.T[0], above=2.6), 100, 1)
        options = {"sampler": "guided", "replicas": 200, "runs": 200, "seed": 1, "workers": 1}
        result = ts.estimate(problem, max_paths=10**6, **options)  # which rules out tracing
        return np.array([result.seconds, result._record.run_seconds])

    job(True)
    return job(False) / job(True)


LARGE_STATE = """
def step(t, state, rng):
    state[0] += rng.standard_normal()
    return state
model = ts.Simulator(step, np.ones(125_000))
problem = ts.Problem(model, ts.Final(lambda s: s[0], above=100), end=1000, step=1)
ts.estimate(problem, replicas=100, runs=1, seed=1, workers=1)
"""


def main():
    ratio, added, memory, gain = (
        functions_over_file(),
        overhead(),
        in_new_process(LARGE_STATE)[1],
        two_workers(),
    )
    rows = [
        [
            "Lorenz as functions: time per step over its file's",
            f"{ratio:.2f}",
            f"≤ 5: {held('functions', ratio <= 5)}",
        ],
        [
            "Added to a step of a trivial simulator",
            f"{added:.2f} µs",
            f"< 3: {held('overhead', added < 3)}",
        ],
        [
            "100 replicas of a 1 MB state, 1,000 steps",
            f"{memory:.0f} MB",
            f"< 1,000: {held('large state', memory < 1000)}",
        ],
        [
            "One run at 1 ms a step: two workers over one",
            f"{gain:.2f}",
            f"≥ 1.6: {held('spread', gain >= 1.6)}",
        ],
    ]
    gain = compiled_over_python()
    target = f"≥ 20: {held('compiled simulator', gain >= 20)}"
    rows.append(["A step of futile_cycle.py: in Python over compiled", f"{gain:.0f}", target])
    whole, runs = batch_over_single()
    target = f"runs ≥ 20: {held('batch', runs >= 20)}"
    rows.append(
        [
            "A steered pendulum, path by path over batch",
            f"{runs:.0f}; {whole:.0f} with the set-up",
            target,
        ]
    )
    report("Python models", ["What", "Measured", "Target"], rows)
