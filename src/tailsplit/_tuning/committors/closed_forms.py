"""The committors that need no witness to be built: that of a linear chain, and the SDE's own."""

import math
from collections.abc import Iterator
from dataclasses import replace

from tailsplit._base.policy import GRADES, VERDICT
from tailsplit._committors.composition import composer
from tailsplit._committors.instantons.descent import is_gaussian, is_normal
from tailsplit._committors.parts import sides_of
from tailsplit._engines.committor import Committor
from tailsplit._models.formulas import FormulaModel
from tailsplit._tuning.committors.contest import FEW_STEPS, Contest
from tailsplit._tuning.committors.trial import UNEVEN, GuidedTrial, piloted
from tailsplit._tuning.pilots import Pilots
from tailsplit._tuning.witnesses.panel import VERY_MANY_STEPS

_STEEP, _SHEER = 1.5, 3.0  # pushes, in deviations of a step
_MOST_SIDES = 8  # of an "or", that get pilots of their own
_NEGLIGIBLE = math.log(0.003)  # the share of p of a side that does not matter


def gaussian(contest: Contest) -> Iterator[Committor]:
    chain = contest.search.chain
    if not chain.stops and is_gaussian(chain) and is_normal(chain.dynamics.law):
        yield composer.gaussian(chain)
        if contest.within(GRADES.usable):
            contest.closed = "the committor is exact"


def of_the_sde(contest: Contest) -> Iterator[Committor]:
    """If its runs are uneven, or far from its own figure, the step is too long."""
    search, evidence = contest.search, contest.evidence
    if not search.chain.goal.continuous:
        return
    committor = composer.exact(search.chain, evidence.ordinary_cloud, search.check)
    trial = contest.first_look(committor)
    sheer = committor.steepest > _SHEER and trial.variance > GRADES.good
    unlike = abs(trial.surplus) > VERDICT.unlike and not evidence.endless
    if sheer or unlike or trial.variance > UNEVEN:
        _ask_for_shorter_steps(contest, trial)
    testable = search.on_trial and not evidence.endless and trial.work < VERY_MANY_STEPS
    if testable and _loses_a_side(contest, trial):
        search.prefer_a_finer_step("one of its sides is far rarer than in the SDE", 1)
    yield committor
    if contest.within(GRADES.usable):
        contest.closed = "the committor is exact"
    else:
        _ask_for_shorter_steps(contest, trial)


def _ask_for_shorter_steps(contest: Contest, trial: GuidedTrial) -> None:
    """Where they can be the cure."""
    if trial.work < FEW_STEPS or trial.committor.steepest > _STEEP:
        halvings = 1 if trial.variance < GRADES.bad else 2
        contest.search.prefer_a_finer_step("its paths are unlike those of the SDE", halvings)


def _loses_a_side(contest: Contest, whole: GuidedTrial) -> bool:
    """Whether pilots of one side of an "or" fall far short of the SDE's own committor.

    A long step can do that. Steps that halve then agree, on the other sides alone, and no path
    shows the local check where they fail.
    """
    search, sides = contest.search, sides_of(chain := contest.search.chain)
    if len(sides) == 1 or chain.goal.always:
        return False
    for side in sides[:: math.ceil(len(sides) / _MOST_SIDES)]:
        alone = replace(chain, quantity=chain.signed(side))
        if not alone.relevant:
            continue  # it reads the time alone
        pilots = Pilots(FormulaModel(alone), search.workers, 0, "a side", effort=0)
        search.spenders.append(pilots)
        committor = composer.exact(alone, contest.evidence.ordinary_cloud, search.check)
        trial = piloted(pilots, committor, persist=False)
        matters = trial.log_forecast > whole.log_forecast + _NEGLIGIBLE
        if matters and -trial.surplus > trial.allowance:
            return True
    return False
