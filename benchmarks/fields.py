"""Fields and large models: a step beside C and diffrax, and whole jobs with no options."""

import importlib.util
import subprocess
import sys

import numpy as np

import tailsplit as ts
from benchmarks.common import ROOT, held, in_new_process, report, timed
from reference.misled import known_in
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._workers.workload import Workload

SITES, TURNS = 1000, 3
SECONDS = {"one_point": 30, "ring": 30}

DIFFRAX = """
import os, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import diffrax as d, jax, jax.numpy as jnp, lineax
jax.config.update("jax_enable_x64", True)
def drift(t, x, _):
    return -2 * x - x**3 / 2 + (jnp.roll(x, 1) + jnp.roll(x, -1)) / 2
def path(key):
    noise = d.UnsafeBrownianPath((1000,), key)
    kicks = d.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(0 * x + 0.5), noise)
    terms = d.MultiTerm(d.ODETerm(drift), kicks)
    return d.diffeqsolve(terms, d.Euler(), 0, 8, 0.02, jnp.zeros(1000), adjoint=d.ForwardMode()).ys
paths, keys = jax.jit(jax.vmap(path)), jax.random.split(jax.random.key(0), 64)
paths(keys).block_until_ready()
began = time.perf_counter()
paths(keys).block_until_ready()
print((time.perf_counter() - began) / 64 / 400)
"""

JOB = """
from reference.misled import known_in
known = known_in("fields", "{0}.*")["{0}"]
r = known._replace(problem=known.problem{1}).solve(seed=1)
grid = r.grid_check and r.grid_check.biased
print(json.dumps([known.z_of(r), r.rel_error, r.reliable, grid]))
"""


def printed(*command):
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[0])


def our_step(problem, **options):
    record = ts.estimate(problem, seed=1, workers=1, **options)._record
    return record.run_seconds / record.tally.run_steps.sum()


def step_of(sampler):
    seconds, (found, *_) = timed(lambda: Workload(sampler, 1).batch(0, 16, np.zeros(1, np.uint8)))
    return seconds / found.steps.sum()


def steps():
    (program := ROOT / "build" / "ring").parent.mkdir(exist_ok=True)
    source = ROOT / "benchmarks" / "ring.c"
    subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)
    ring, plain = known_in("fields")["ring"].problem, {"score": "none", "replicas": 128, "runs": 16}
    growing = ts.estimate(ring, sampler="guided", runs=40, seed=1)._work.sampler
    whole = Guided(growing.model, growing.committor, 128)
    turns = [
        (printed(program, "1000"), our_step(ring, **plain), step_of(whole), step_of(growing))
        for _ in range(TURNS)
    ]
    in_c, ours, guided, grown = map(min, zip(*turns, strict=True))
    times = {"C": in_c, "Ours, plain": ours, "Ours, guided": guided}
    times["Ours, guided, in runs that grow"] = grown
    if importlib.util.find_spec("diffrax"):
        times["diffrax"] = printed(sys.executable, "-c", DIFFRAX)
    targets = {
        "Ours, plain": f"at most C's: {held('a plain step of the ring', ours <= in_c)}",
        "Ours, guided": f"at most 2: {held('a guided step of the ring', guided <= 2 * ours)}",
    }
    rows = [
        [name, f"{each / SITES * 1e9:.2f}", f"{each / ours:.2f}", targets.get(name, "")]
        for name, each in times.items()
    ]
    report("A step of the ring", ["Code", "ns for each site", "Over a plain step", "Target"], rows)


def jobs():
    rows, ring = [], 0.0
    for name, change in [*((each, "") for each in known_in("fields")), ("ring", ".set(N=10_000)")]:
        seconds, memory, (z, error, reliable, grid) = in_new_process(JOB.format(name, change))
        ring = seconds if (name, change) == ("ring", "") else ring
        met = reliable and abs(z) < 4 and error <= 0.1
        met &= seconds <= (12 * ring if change else SECONDS.get(name, 180))
        met &= memory <= (600 if (name, change) == ("ring", "") else 2000)
        name += ", N = 10,000" if change else ""
        flagged = {None: "–", False: "no", True: "yes"}[grid]
        numbers = f"{z:+.1f}", f"{error:.1%}", flagged, f"{seconds:.0f}", f"{memory:.0f}"
        rows.append([name, *numbers, held(name, met)])
    head = ["Problem", "z", "Error", "Grid flagged", "Seconds", "MB", "Targets"]
    report("Fields with no options", head, rows)


def main():
    steps()
    jobs()
