"""Derivatives and roots against exact ones: how near, at what cost, and how often covered."""

from functools import partial

import tailsplit as ts
from reference.inquiries import KNOWN, ROOTS
from scripts.calibrate.parts import Report, each_on_a_core, fewer, least_covered, some
from scripts.common import markdown

SEEDS = 100
_DEAR = ("a ripple",)  # the answer moves so little that its slope takes a far smaller error than 1%
_SLOW = ("a start near the threshold",)  # a job at 1% takes many minutes
_COVERED = "drifted reach"


def _estimate(known, problem, **options):
    return (ts.mean_time if known.mean_time else ts.estimate)(problem, seed=1, workers=1, **options)


def is_precise(slope):
    return slope.elasticity_std_error <= max(0.05 * abs(slope.elasticity), 0.1)


def _sensitivity(name):
    known = KNOWN[name]
    study = ts.sensitivity(known.problem, mean_time=known.mean_time, seed=1, workers=1)
    slopes = study.sensitivities
    worst = max(abs(s.derivative - known.derivative(k)) / s.std_error for k, s in slopes.items())
    passed = study.reliable and worst <= 4 and all(map(is_precise, slopes.values()))
    passed &= set(slopes) == set(known.problem.model.parameters) - set(known.whole)
    if name in _SLOW:
        return [name, len(slopes), f"{worst:.1f}", "–"], passed
    cost = study.steps / _estimate(known, known.problem, rel_error=0.01).steps
    passed &= cost <= 5 or name in _DEAR
    return [name, len(slopes), f"{worst:.1f}", f"{cost:.2f}"], passed


def _derivatives_covered(seed):
    known = KNOWN[_COVERED]
    slopes = ts.sensitivity(known.problem, seed=seed, workers=1).sensitivities
    intervals = {name: slopes[name].interval for name in known.problem.model.parameters}
    return [low <= known.derivative(name) <= high for name, (low, high) in intervals.items()]


def sensitivities(share):
    rows, passed = zip(*each_on_a_core(_sensitivity, some(KNOWN, share)), strict=True)
    text = markdown(["Problem", "Parameters", "Largest z", "Steps, over a job at 1%"], rows)
    seeds = fewer(SEEDS, share)
    hits = each_on_a_core(_derivatives_covered, range(seeds))
    covered = [sum(column) for column in zip(*hits, strict=True)]
    text += (
        f"\nOver {seeds} seeds on `{_COVERED}`, the intervals of its {len(covered)} derivatives "
        f"held the truth {min(covered)} to {max(covered)} times.\n"
    )
    return Report(text, all(passed) and min(covered) >= least_covered(seeds))


def solved(case, seed, **options):
    """The solution, and the true root."""
    name, parameter, start, target, ends = ROOTS[case]
    known = KNOWN[name]
    options["mean_time" if known.mean_time else "probability"] = target
    found = ts.solve(known.problem.set({parameter: start}), parameter, seed=seed, **options)
    return found, known.root(parameter, target, *ends)


def _solution(case):
    name, parameter, start, target, _ = ROOTS[case]
    (found, truth), known = solved(case, 1, workers=1), KNOWN[name]
    z = (found.value - truth) / (found.std_error or 1)
    cost = found.steps / _estimate(known, known.problem.set({parameter: truth})).steps
    ends = (f"{each:.0e}" for each in (known.exact_at({parameter: start}), target))
    cells = [case, *ends, f"{truth:.4g}", f"{z:+.1f}", f"{cost:.1f}"]
    return cells, found.reliable and abs(z) <= 4 and cost <= 8


def _root_covered(case, seed):
    found, truth = solved(case, seed, workers=1)
    return found.reliable and found.interval[0] <= truth <= found.interval[1]


def solutions(share):
    rows, passed = zip(*each_on_a_core(_solution, some(ROOTS, share)), strict=True)
    text = markdown(["Solved for", "From", "To", "Root", "z", "Steps, over a default job"], rows)
    seeds = fewer(SEEDS, share)
    covered = {
        case: sum(each_on_a_core(partial(_root_covered, case), range(seeds)))
        for case in ("barrier", "threshold")
    }
    counts = " and ".join(f"{count} times for `{case}`" for case, count in covered.items())
    text += f"\nOver {seeds} seeds, the interval was reliable and held the root {counts}.\n"
    return Report(text, all(passed) and min(covered.values()) >= least_covered(seeds))


PARTS = sensitivities, solutions
