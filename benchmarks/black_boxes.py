"""The calls that black boxes take for an error of 10%, beside OpenTURNS's subset simulation."""

import importlib.util
import math
import statistics
from dataclasses import replace

import numpy as np

import tailsplit as ts
from benchmarks.common import geometric_mean, held, report
from reference.misled import known_in

ERROR, SEEDS, REPEATS, ON_A_STAIR = 0.1, 5, 30, 2000


def ours(known, seed):
    """Calls are counted inside the function."""
    event, calls = known.problem.event, []

    def counted(x):
        calls.append(None)
        return event.condition(x)

    problem = replace(known.problem, event=replace(event, condition=counted))
    result = ts.estimate(problem, rel_error=ERROR, seed=seed, workers=1)
    return len(calls), result.reliable and abs(known.z_of(result)) < 4


def theirs(known):
    """Its own error bar takes its stairs for independent, so repeats tell the error."""
    import openturns as ot

    model, event = known.problem.model, known.problem.event
    size, calls, estimates = len(model.laws), [], []

    def margins(normals):
        calls.append(len(normals))
        return [[event.condition(x)] for x in model._at(np.array(normals))]

    function = ot.PythonFunction(size, 1, func_sample=margins)
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    side = (ot.Less(), event.below) if event.above is None else (ot.Greater(), event.above)
    for seed in range(REPEATS):
        ot.RandomGenerator.SetSeed(seed)
        method = ot.SubsetSampling(ot.ThresholdEvent(vector, *side))
        method.setMaximumOuterSampling(ON_A_STAIR // 100)
        method.setBlockSize(100)
        method.run()
        estimates.append(method.getResult().getProbabilityEstimate())
    variance = np.var(estimates, ddof=1) / np.mean(estimates) ** 2
    return sum(calls) / REPEATS * variance / ERROR**2, np.mean(estimates) / known.truth


def main():
    beside, rows, counts, ratios = importlib.util.find_spec("openturns"), [], [], []
    for name, known in known_in("inputs").items():
        calls, right = zip(*(ours(known, seed) for seed in range(SEEDS)), strict=True)
        counts.append(statistics.mean(calls))
        other, share = theirs(known) if beside else (math.nan, math.nan)
        ratios.append(counts[-1] / other)
        rows.append(
            [
                name,
                f"{counts[-1]:,.0f}",
                f"{sum(right)} of {SEEDS}",
                f"{other:,.0f}",
                f"{share:.2f}",
            ]
        )
    mean = geometric_mean(counts)
    few = held("calls of black boxes", max(counts) <= 20_000 and mean <= 10_000)
    rows.append(["Geometric mean", f"{mean:,.0f}", f"target {few}", "", ""])
    if beside:
        ratio = geometric_mean(ratios)
        rows[-1][3:] = f"{mean / ratio:,.0f}", f"a fifth of that: {held('OpenTURNS', ratio <= 0.2)}"
    head = ["Box", "Calls", "Right and reliable", "OpenTURNS, if installed", "Its mean ÷ truth"]
    report("Black boxes", head, rows)
