"""tailsplit beside ams.c, on one core."""

import ctypes
import json
import subprocess
from typing import NamedTuple

import numpy as np

import tailsplit as ts
from benchmarks.common import ROOT, fastest, geometric_mean, held, in_new_process, report, timed
from scripts.common import example
from tailsplit._native import machine, normals
from tailsplit._native.ir import Function, Module

PROGRAM = ROOT / "build" / "ams"


class Case(NamedTuple):
    example: str
    replicas: int
    runs: int
    probability: float
    published_variance: float


CASES = {
    "ou": Case("ornstein_uhlenbeck", 100, 400, 9.3076e-6, 2.411e-11),
    "drifted": Case("drifted", 1000, 170, 7.6873e-13, 5.034e-23),
    "average": Case("ou_average", 1000, 32, 2.442e-5, 3.32e-10),
    "lorenz": Case("lorenz", 1000, 170, 1.344e-5, 1.648e-10),
    "periodic": Case("periodic", 1000, 8, 1.3095e-4, 1.355e-9),
}


def in_c(name):
    call = [PROGRAM, name, str(CASES[name].replicas), str(CASES[name].runs)]
    return json.loads(subprocess.run(call, check=True, capture_output=True).stdout)


def ours(name, processor=None, **options):
    """Wall time of the whole call, with warm caches."""
    case, native = CASES[name], machine.processor
    options = {
        "score": "timed",
        "replicas": case.replicas,
        "runs": case.runs,
        "workers": 1,
    } | options
    machine.processor = native if processor is None else lambda: (processor, "")
    try:
        return timed(lambda: ts.estimate(example(case.example), seed=1, **options))
    finally:
        machine.processor = native


def time_per_normal():
    module = Module(32)
    f = Function(module, "draw", "void @draw(ptr noalias %state, ptr noalias %out) noinline")
    normals.fill(f, "%state", "%out", "16")
    f.close()
    f = Function(module, "entry_point", "void @entry_point(ptr %state, ptr %out)")
    with f.repeat(100_000):
        f.do("call void @draw(ptr %state, ptr %out)")
    f.close()
    code, state, out = (
        machine.loaded(module.text()),
        machine.aligned((4, 32), np.uint32),
        machine.aligned((32, 32)),
    )
    state[:] = np.random.default_rng(1).integers(1, 2**32, state.shape)
    call = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(code)
    return fastest(lambda: call(state.ctypes.data, out.ctypes.data), repeats=9)[0] / (
        100_000 * 32 * 32
    )


def speed():
    """Returns C's seconds for one run of each case."""
    PROGRAM.parent.mkdir(exist_ok=True)
    subprocess.run(
        ["cc", "-O3", "-march=native", "-o", PROGRAM, ROOT / "benchmarks" / "ams.c", "-lm"],
        check=True,
    )
    variants = [{}, {"kill": 1}, {"processor": "haswell"}]
    if "+avx2" not in machine.processor()[1]:
        variants.pop()
    rows, gains, per_run = [], [], {}
    for name, case in CASES.items():
        for variant in variants:
            ours(name, runs=1, replicas=2, **variant)
        rounds = [
            (in_c(name), [ours(name, **each) for each in variants])
            for _ in range(1 if case.runs < 40 else 4)
        ]
        c = min((each for each, _ in rounds), key=lambda each: each["seconds"])
        best = np.min([[seconds for seconds, _ in timings] for _, timings in rounds], axis=0)
        gains.append(c["seconds"] / best)
        per_run[name] = c["seconds"] / case.runs
        each_step = [1e9 * c["seconds"] / c["steps"], 1e9 * best[0] / rounds[0][1][0][1].steps]
        rows.append(
            [
                name,
                f"{case.replicas} × {case.runs}",
                *(f"{x:.2f}" for x in (*each_step, *gains[-1])),
            ]
        )
    means = [geometric_mean(column) for column in np.transpose(gains)]
    rows.append(["geometric mean", "", "", "", *(f"{mean:.2f}" for mean in means)])
    least = np.min(gains, axis=0)
    targets = [
        f"each ≥ 2: {held('2 × C', least[0] >= 2)}; mean ≥ 3.5: {held('3.5 × C', means[0] >= 3.5)}"
    ]
    targets += [f"each ≥ 1: {held('no slower than C', each >= 1)}" for each in least[1:]]
    head = [
        "Case",
        "Replicas × runs",
        "C, ns a step",
        "Ours, ns a step",
        "Speed-up",
        "With kill = 1",
        "With AVX2 only",
    ]
    report("Against C", head[: len(rows[0])], [*rows, ["target", "", "", "", *targets]])
    print(f"Drawing one normal takes {1e9 * time_per_normal():.2f} ns.\n")
    return per_run


def guided_step(name):
    """The time of a guided step, and of one of plain Monte Carlo, within their runs."""
    problem, options = example(CASES[name].example), {"workers": 1, "seed": 1}
    runs = max(20, 1_500_000 // problem._parsed.goal.clock.steps)
    jobs = [{"sampler": "guided"}, {"score": "none", "replicas": 128}]
    records = [ts.estimate(problem, runs=runs, **options | job)._record for job in jobs]
    return [each.run_seconds / each.tally.run_steps.sum() for each in records]


def to_a_thousandth(per_run):
    rows, gains, ratios = [], [], []
    for name, case in CASES.items():
        c = per_run[name] * case.published_variance / (0.001 * case.probability) ** 2
        guided, plain = guided_step(name)
        ts.estimate(example(case.example), seed=1)  # fills the cache of compiled code
        job = f"ts.estimate(example({case.example!r}), rel_error=0.001, seed=1, workers=1)"
        seconds, _, found = in_new_process(
            f"print(json.dumps({job}.to_dict()))", OPENBLAS_NUM_THREADS="1"
        )
        assert found["reliable"] and found["rel_error"] <= 0.001
        gains.append(c / seconds)
        ratios.append(guided / plain)
        rows.append([name, f"{c:,.0f}", f"{seconds:.1f}", f"{gains[-1]:,.0f}"])
        rows[-1] += [f"{1e9 * guided:.1f}", f"{ratios[-1]:.1f}"]
    mean = geometric_mean(gains)
    rows.append(["geometric mean", "", "", f"{mean:,.0f}", "", f"{geometric_mean(ratios):.1f}"])
    fast = held("time to 0.1%", mean >= 10_000 and min(gains) >= 600)
    cheap = held("a guided step", max(ratios) <= 2.5)
    rows.append(["target", "", "", f"mean ≥ 10,000, each ≥ 600: {fast}", "", f"≤ 2.5: {cheap}"])
    head = ["Case", "C, s", "Ours, s", "Speed-up", "A guided step, ns", "Over a plain step"]
    report("Time to a 0.1% standard error", head, rows)


def main():
    to_a_thousandth(speed())
