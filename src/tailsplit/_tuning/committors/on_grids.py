"""The candidates that solve the backward equation of a chain on a grid."""

import math
from collections.abc import Iterator

from tailsplit._base.errors import UnsuitableError
from tailsplit._base.policy import GRADES
from tailsplit._committors.grids import stationary, transient
from tailsplit._committors.grids.domain import MOST_VARIABLES, Samples, is_monotone
from tailsplit._committors.grids.reduction import Reducer, Reduction
from tailsplit._committors.instantons.multistart import PartInstantons
from tailsplit._dynamics.chain import Chain
from tailsplit._engines.committor import Committor
from tailsplit._formula.calculus import is_affine
from tailsplit._tuning.committors.contest import Contest

_BUDGETS = (2e7, 1.2e8, 6e8)  # interpolations: about 0.2 s, 1 s and 5 s
_PART_BUDGET = 4e7  # for each part of an event
_STATIONARY_POINTS = (6000, 20_000)
_STEPS_PER_INTERPOLATION = 3  # their relative cost
_GAIN = 0.4  # the share of a job's work that a finer grid may save
_REUSE = 16  # the factor on the effort where a grid also serves the pilots of finer steps
_FURTHER = 1.25  # a coarse grid blurs log u flat too early, so the next looks further back


def _samples(contest: Contest, view: Reduction, instantons: list[PartInstantons]) -> Samples:
    guided = contest.paths_of(contest.best, contest.evidence.every)
    return contest.evidence.samples(view, guided, instantons)


def endless(contest: Contest) -> Iterator[Committor]:
    if not contest.evidence.endless:
        return
    view = contest.evidence.view
    for points in _STATIONARY_POINTS:
        yield view.lifted(stationary.build(view.chain, _samples(contest, view, []), points))
        contest.suspect_the_step_unless_near()
        if contest.within(GRADES.usable):
            break
    if contest.within(math.inf):
        contest.closed = "the stationary grid is trusted"


def comes_first(contest: Contest) -> bool:
    """Whether a grid can hardly miss a route, and so needs no instantons to place it."""
    search, evidence = contest.search, contest.evidence
    if evidence.endless:
        return False
    variables = len(evidence.view.chain.relevant)
    if search.rough:
        return variables <= MOST_VARIABLES
    if (cooled := contest.witnesses.cooled()) is None or variables > 2:
        return False
    # Cooling loses narrow windows, so the form of the event must rule them out.
    if len(search.chain.relevant) == 1:
        return is_monotone(search.chain, evidence.typical, cooled.states)
    return is_affine([search.chain.quantity], search.chain.state)


def first(contest: Contest) -> Iterator[Committor]:
    if comes_first(contest):
        for committor in _ever_finer(contest, contest.evidence.view, []):
            yield committor
            contest.suspect_the_step_unless_near()


def after_instantons(contest: Contest) -> Iterator[Committor]:
    """On the variables that matter; or on fewer sums of them, where those tell the same."""
    evidence = contest.evidence
    large = len(contest.search.chain.relevant) > MOST_VARIABLES
    if evidence.endless or (large and contest.within(GRADES.good)) or comes_first(contest):
        return
    _refuse_many(evidence.view)
    if (best := contest.best) is not None and best.reached:
        contest.witnesses.paths.add(best.sampler, best.log_probability)
    yield from _ever_finer(contest, evidence.view, evidence.instantons)


def reduced(contest: Contest) -> Iterator[Committor]:
    """On the sums of variables in which the witness's paths differ most from ordinary ones."""
    for count in range(2, MOST_VARIABLES + 1):
        if contest.evidence.endless or contest.within(GRADES.usable):
            return
        contest.suspect_the_step()
        yield from _ever_finer(contest, contest.evidence.reducer.approximate(count), [])


def for_a_part(contest: Contest, part: Chain) -> Committor | None:
    view = Reducer(part, *contest.evidence.flat).exact() or Reduction.none(part)
    if contest.evidence.endless or len(view.chain.relevant) > 2:
        return None
    samples, check = _samples(contest, view, []), contest.search.check
    return view.lifted(transient.build(view.chain, samples, _PART_BUDGET, None, check).committor)


def _refuse_many(view: Reduction) -> None:
    if len(view.chain.relevant) > MOST_VARIABLES:
        raise UnsuitableError(f"more than {MOST_VARIABLES} variables matter")


def _ever_finer(
    contest: Contest, view: Reduction, instantons: list[PartInstantons]
) -> Iterator[Committor]:
    """Grids, for as long as a finer one may pay."""
    chain, search = view.chain, contest.search
    _refuse_many(view)
    effort, enough = search.effort, (GRADES.excellent, GRADES.good)
    if chain.goal.continuous:
        effort, enough = _REUSE * effort, (GRADES.fair, GRADES.poor)

    def build(budget: float, horizon: int | None) -> transient.Built:
        samples = _samples(contest, view, instantons)
        return transient.build(chain, samples, budget, horizon, search.check)

    horizon, complete = None, False
    for level, budget in enumerate(_BUDGETS if view.exact else _BUDGETS[:-1]):
        if level and (best := contest.best) is not None:
            repaid = _STEPS_PER_INTERPOLATION * budget < _GAIN * effort * best.cost
            if complete and contest.within(math.inf):
                return
            if contest.within(enough[level - 1]) and not repaid:
                return
        if (built := search.attempt("grid", build, budget, horizon)) is not None:
            horizon, complete = int(built.horizon * _FURTHER), built.complete
            yield view.lifted(built.committor)
