"""How often the 95% interval holds the truth, over many seeds."""

from contextlib import contextmanager
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

from scipy.stats import binom

import tailsplit as ts
from reference.misled import Known
from reference.sdes import SDES
from scripts.calibrate.accuracy import solved_here, tabled
from scripts.calibrate.parts import Report, each_on_a_core, fewer, least_covered
from scripts.common import example, markdown
from tailsplit._tuning import selection
from tailsplit._tuning.step.refinement import StepRefinement

LEAST_RELIABLE, STEP_CHECKS, MOST_FLAGGED = 0.9, 100, 2


class Case(NamedTuple):
    known: Known
    seeds: int
    options: dict
    sound: bool = True  # if not, it need only not mislead


@cache
def cases():
    chain, sde = tabled("answers"), tabled("continuous", dt="auto") | solved_here(SDES)
    usual, fine = {"step_check": False}, {"rel_error": 0.01}
    found = {name: Case(chain[name], 200, usual) for name in ("drifted", "lorenz", "ring")}
    poor = {"score": "timed", "replicas": 300, "runs": 100}
    found["drifted, with a poor score"] = Case(chain["drifted"], 200, poor, sound=False)
    for name in ("corridor", "noise like a square root", "heston"):
        found[f"{name}, the SDE at 1%"] = Case(sde[name], 200, fine)
    found["periodic, the SDE at 1%"] = Case(sde["periodic"], 20, fine)
    escape = tabled("mean-times", column="mean_time")["escape"]
    return found | {"escape, its mean time": Case(escape, 100, {})}


@contextmanager
def one_set_up():
    """The set-up does not depend on the seed, so the jobs of one problem can share it."""
    choices, refinements, choose = {}, [], selection.choose

    def chosen(model, *rest, **more):
        if model.goal not in choices:
            choices[model.goal] = choose(model, *rest, **more)
        return choices[model.goal]

    def first_refinement(*args):
        if not refinements:
            refinements.append(StepRefinement(*args))
            refinements[0].refine = cache(refinements[0].refine)
        return refinements[0]

    with (
        mock.patch.object(selection, "choose", chosen),
        mock.patch("tailsplit._jobs.planner.StepRefinement", first_refinement),
    ):
        yield


def _row(share, name):
    known, seeds, options, sound = cases()[name]
    seeds = fewer(seeds, share)
    covered = reliable = missed = 0
    with one_set_up():
        for result in (known.solve(seed=seed, workers=1, **options) for seed in range(seeds)):
            hit = bool(result.interval) and result.interval[0] <= known.truth <= result.interval[1]
            covered, reliable = covered + hit, reliable + result.reliable
            missed += result.reliable and not hit
    passed = missed <= binom.isf(0.02, seeds, 0.05)
    if sound:
        passed &= covered >= least_covered(seeds) and reliable >= LEAST_RELIABLE * seeds
    return [name, seeds, covered, reliable, missed], passed


def _step_is_flagged(seed):
    return ts.estimate(example("drifted"), seed=seed, workers=1).step_check.biased


def coverage(share):
    rows, passed = zip(*each_on_a_core(partial(_row, share), cases()), strict=True)
    text = markdown(["Problem", "Seeds", "Covered", "Reliable", "Reliable and not covered"], rows)
    seeds = fewer(STEP_CHECKS, share)
    flags = sum(each_on_a_core(_step_is_flagged, range(seeds)))
    text += f"\nThe step check flags `drifted`, whose chain is exact, {flags} times in {seeds}.\n"
    return Report(text, all(passed) and flags <= MOST_FLAGGED)


PARTS = (coverage,)
