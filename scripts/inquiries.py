"""Derivatives and roots against exact ones: how near, at what cost, and how often covered."""

import math
import sys

import tailsplit as ts
from reference.inquiries import KNOWN, ROOTS
from scripts.common import markdown

SEEDS, COVERED = 100, 90
_DEAR = ("a ripple",)  # the answer moves so little that its slope takes a far smaller error than 1%
_SLOW = ("a start near the threshold",)  # a job at 1% takes many minutes


def _estimate(known, problem, **options):
    return (ts.mean_time if known.mean_time else ts.estimate)(problem, seed=1, **options)


def _row(rows, *cells):
    rows.append(cells)
    print(*cells, file=sys.stderr, flush=True)


def is_precise(slope):
    return slope.elasticity_std_error <= max(0.05 * abs(slope.elasticity), 0.1)


def sensitivities():
    rows, passed = [], True
    for name, known in KNOWN.items():
        study = ts.sensitivity(known.problem, mean_time=known.mean_time, seed=1)
        slopes = study.sensitivities
        worst = max(
            abs(s.derivative - known.derivative(k)) / s.std_error for k, s in slopes.items()
        )
        cost = math.nan
        if name not in _SLOW:
            cost = study.steps / _estimate(known, known.problem, rel_error=0.01).steps
        passed &= study.reliable and worst <= 4 and (cost <= 5 or name in _DEAR + _SLOW)
        passed &= all(map(is_precise, slopes.values()))
        passed &= set(slopes) == set(known.problem.model.parameters) - set(known.whole)
        _row(
            rows,
            name,
            len(slopes),
            f"{worst:.1f}",
            f"{cost:.2f}".replace("nan", "–"),
            f"{study.seconds:.1f}",
        )
    head = ["Problem", "Parameters", "Largest z", "Steps, over a job at 1%", "Seconds"]
    print(markdown(head, rows), flush=True)
    known = KNOWN["drifted reach"]
    studies = [ts.sensitivity(known.problem, seed=seed) for seed in range(SEEDS)]
    for name in known.problem.model.parameters:
        truth = known.derivative(name)
        covered = sum(s[name].interval[0] <= truth <= s[name].interval[1] for s in studies)
        print(f"drifted reach, {name}: {covered} of {SEEDS} intervals cover the derivative.")
        passed &= covered >= COVERED
    return passed


def solved(case, seed):
    """The solution, and the true root."""
    name, parameter, start, target, ends = ROOTS[case]
    known = KNOWN[name]
    asked = {"mean_time" if known.mean_time else "probability": target}
    found = ts.solve(known.problem.set({parameter: start}), parameter, seed=seed, **asked)
    return found, known.root(parameter, target, *ends)


def solutions():
    rows, passed = [], True
    for case, (name, parameter, start, target, _) in ROOTS.items():
        (found, truth), known = solved(case, 1), KNOWN[name]
        z = (found.value - truth) / (found.std_error or 1)
        cost = found.steps / _estimate(known, known.problem.set({parameter: truth})).steps
        passed &= found.reliable and abs(z) <= 4 and cost <= 8
        ends = (f"{each:.0e}" for each in (known.exact_at({parameter: start}), target))
        _row(rows, case, *ends, f"{truth:.4g}", f"{z:+.1f}", f"{cost:.1f}", f"{found.seconds:.1f}")
    head = ["Solved for", "From", "To", "Root", "z", "Steps, over a default job", "Seconds"]
    print(markdown(head, rows), flush=True)
    for case in ("barrier", "threshold"):
        pairs = [solved(case, seed) for seed in range(SEEDS)]
        covered = sum(s.reliable and s.interval[0] <= truth <= s.interval[1] for s, truth in pairs)
        print(f"{case}: {covered} of {SEEDS} intervals are reliable and cover the root.")
        passed &= covered >= COVERED
    return passed
