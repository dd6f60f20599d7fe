"""How near the answers come to the truth, what they cost, and how often the interval covers it.

python -m scripts.calibrate [chains] [traps] [sdes] [waits] [misled] [coverage] [random]
                            [forms] [jumps] [random_jumps] [simulators] [random_simulators]
                            [sensitivities] [solutions]
"""

import functools
import math
import sys
from contextlib import contextmanager
from unittest import mock

import tailsplit as ts
from examples.allen_cahn import problem as allen_cahn
from reference import exact
from reference.misled import MISLED, known_in
from reference.other_problems import CASES
from reference.random import forms as random_forms
from reference.random import jumps as jumping
from reference.sdes import DECEPTIVE, SDES
from reference.traps import TRAPS
from reference.waits import WAITS
from scripts import proving_ground
from scripts.common import cost, example, markdown
from scripts.inquiries import sensitivities, solutions
from scripts.simulators import simulators
from tailsplit._tuning import selection
from tailsplit._tuning.step import refinement

TIME_LIMITS = (0.5, 1, 2, 4)
RANDOM_SEEDS = 4000, 300  # the first, and how many
FORM_SEEDS, JUMP_SEEDS = (1000, 100), (2000, 100)
CHAIN_SEEDS, PATH_LIMITS = (9000, 100), (None, 100, 300, 1000)


def known(*tables, column="probability", **more):
    """By name: the problem, the truth and its relative error."""
    return {
        f"{row['problem']} {row['settings']}".strip(): (
            example(row["problem"]).set(exact.settings(row) | more),
            float(row[column]),
            float(row["relative_error"]),
        )
        for table in tables
        for row in exact.table(table)
    }


def own(cases):
    return {name: (case.problem, case.answer(), 0) for name, case in cases.items()}


def z_of(result, truth, truth_error):
    value = result.mean_time if isinstance(result, ts.MeanTime) else result.probability
    return (value - truth) / math.hypot(result.std_error or math.nan, truth * truth_error)


def accuracy(problems, solve, columns):
    rows, passed = [], True
    for name, (problem, truth, truth_error) in problems.items():
        result = solve(problem)
        z = z_of(result, truth, truth_error)
        passed &= result.reliable and not abs(z) > 4
        figures = ["–", "–"] if math.isnan(truth) else [f"{truth:.3e}", f"{z:+.1f}"]
        rows.append([name + " (flagged)" * (not result.reliable), *figures])
        rows[-1] += [f"{result.rel_error:.1%}", *(read(result) for read in columns.values())]
        rows[-1].append(f"{result.seconds:.1f}")
        print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown(["Problem", "True", "z", "Error", *columns, "Seconds"], rows), flush=True)
    return passed


def chains():
    problems = known("answers", "harder") | own(CASES) | {"allen_cahn": (allen_cahn, math.nan, 0)}
    del problems["lorenz96"]  # flagged, unless plain Monte Carlo is given minutes
    columns = {
        "Score": lambda r: r.score,
        "Cost": lambda r: f"{cost(r):.2g}",
        "Steps": lambda r: f"{r.steps:.0e}",
        "Step flagged": lambda r: "yes" * r.step_check.biased if r.step_check else "–",
    }
    return accuracy(problems, lambda problem: ts.estimate(problem, seed=1), columns)


def traps():
    problems = own(TRAPS)
    passed = accuracy(problems, lambda p: ts.estimate(p, seed=1, step_check=False), {})
    limited = [
        (ts.estimate(problem, seed=2, max_time=seconds, step_check=False), truth, 0)
        for problem, truth, _ in problems.values()
        for seconds in TIME_LIMITS
    ]
    return none_misled(limited) and passed


def none_misled(limited):
    wrongly = sum(r.reliable and not abs(z_of(r, *truth)) <= 4 for r, *truth in limited)
    reliable = sum(r.reliable for r, *_ in limited)
    print(f"Limits {TIME_LIMITS} s: {reliable} of {len(limited)} reliable, {wrongly} wrongly.\n")
    return not wrongly


def sdes():
    problems = known("continuous", dt="auto") | own(SDES | DECEPTIVE)
    columns = {"Step": lambda r: f"{r.step:.2g}"}
    return accuracy(problems, lambda p: ts.estimate(p, seed=1, rel_error=0.02), columns)


def waits():
    problems = known("mean-times", column="mean_time") | own(WAITS)
    return accuracy(problems, lambda problem: ts.mean_time(problem, seed=1), {})


def misled():
    problems = {name: (known, known.truth, known.doubt) for name, known in MISLED.items()}
    passed = accuracy(problems, lambda known: known.solve(seed=1), {})
    limited = [
        (known.solve(seed=2, max_time=seconds), known)
        for known in MISLED.values()
        for seconds in TIME_LIMITS
    ]
    return none_misled([(r, known.truth, known.doubt) for r, known in limited]) and passed


def random():
    return proving_ground.run(*RANDOM_SEEDS, processes=2)


def forms():
    return proving_ground.run(*FORM_SEEDS, processes=2, draw=random_forms.problem)


def jumps():
    known = known_in("networks") | known_in("jumps")
    problems = {name: (each, each.truth, each.doubt) for name, each in known.items()}

    def paths(result):
        if not isinstance(result, ts.Result):
            return ""
        return f"{result.variance * result.replicas / result.probability**2:.2g}"

    return accuracy(problems, lambda each: each.solve(seed=1), {"Cost": paths})


def random_jumps():
    return proving_ground.run(*JUMP_SEEDS, processes=2, draw=jumping.problem)


def random_simulators():
    options = {"seconds": 90, "processes": 2, "simulators": True}
    found = [proving_ground.run(*CHAIN_SEEDS, **options, max_paths=n) for n in PATH_LIMITS]
    return all(found)


@contextmanager
def one_set_up():
    """The set-up does not depend on the seed, so the jobs of one problem can share it."""
    choices, ladders, choose, build = {}, [], selection.choose, refinement.StepRefinement

    def chosen(model, *rest):
        if model.goal not in choices:
            choices[model.goal] = choose(model, *rest)
        return choices[model.goal]

    def first_ladder(*args):
        if not ladders:
            ladders.append(build(*args))
            ladders[0].refine = functools.cache(ladders[0].refine)
        return ladders[0]

    with (
        mock.patch.object(selection, "choose", chosen),
        mock.patch("tailsplit._jobs.planner.StepRefinement", first_ladder),
    ):
        yield


def coverage():
    chain, sde = known("answers"), known("continuous", dt="auto") | own(SDES)
    usual = functools.partial(ts.estimate, step_check=False)
    fine = functools.partial(ts.estimate, rel_error=0.01)
    poor = functools.partial(ts.estimate, score="timed", replicas=300, runs=100)
    # The problem, how it is solved, the seeds, and how many must be covered and reliable.
    cases = {name: (chain[name], usual, 200, 182, 180) for name in ("drifted", "lorenz", "ring")}
    cases["drifted, with a poor score"] = chain["drifted"], poor, 200, 0, 0
    for name in ("corridor", "noise like a square root", "heston"):
        cases[f"{name}, the SDE at 1%"] = sde[name], fine, 200, 182, 180
    cases["periodic, the SDE at 1%"] = sde["periodic"], fine, 20, 17, 17
    escape = known("mean-times", column="mean_time")["escape"]
    cases["escape, its mean time"] = escape, ts.mean_time, 100, 90, 90
    rows, passed = [], True
    for name, ((problem, truth, _), solve, seeds, covered, reliable) in cases.items():
        with one_set_up():
            results = [solve(problem, seed=seed) for seed in range(seeds)]
        covers = [bool(r.interval) and r.interval[0] <= truth <= r.interval[1] for r in results]
        misled = sum(r.reliable and not hit for r, hit in zip(results, covers, strict=True))
        rows.append([name, seeds, sum(covers), sum(r.reliable for r in results), misled])
        passed &= (
            rows[-1][2] >= covered and rows[-1][3] >= reliable and misled <= max(3, 0.09 * seeds)
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown(["Problem", "Seeds", "Covered", "Reliable", "Reliable and not covered"], rows))
    flags = sum(ts.estimate(example("drifted"), seed=seed).step_check.biased for seed in range(100))
    print(f"The step check flags drifted, whose chain is exact, for {flags} seeds of 100.")
    return passed and flags <= 2


PARTS = {part.__name__: part for part in (chains, traps, sdes, waits, misled, coverage, random)}
PARTS |= {
    part.__name__: part for part in (forms, jumps, random_jumps, simulators, random_simulators)
}
PARTS |= {part.__name__: part for part in (sensitivities, solutions)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()}; usage: {__doc__}")
    passed = [PARTS[name]() for name in sys.argv[1:] or PARTS]
    sys.exit(0 if all(passed) else 1)
