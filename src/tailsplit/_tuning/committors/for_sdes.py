"""The candidates that are built around the witnesses' paths, in any number of variables."""

from collections.abc import Iterator
from functools import partial

from tailsplit._base.errors import UnsuitableError
from tailsplit._base.policy import GRADES
from tailsplit._committors import regression
from tailsplit._committors.composition import by_terms, composer
from tailsplit._committors.composition.structure import is_tame
from tailsplit._committors.grids.domain import MOST_VARIABLES
from tailsplit._committors.instantons import linearised
from tailsplit._committors.parts import sides_of
from tailsplit._committors.start_shifts import starts_alone
from tailsplit._engines.committor import Committor, Quality
from tailsplit._engines.paths import stacked
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.parts import clauses
from tailsplit._tuning.committors import on_grids
from tailsplit._tuning.committors.contest import Contest

_MOST_COMPOSED = 64  # variables; the states of more would take much memory
_FITS, _FIT_RUNS = 3, 32  # of a regression; and the runs that give paths for the next
_HOPELESS = 1e5  # a relative variance per path, at which no further fit is made
_CENTRES = (8, 48)  # around which starts are drawn


def parts(contest: Contest) -> Iterator[Committor]:
    """Each part of the event gets a committor of its own."""
    if any(each.committor.quality >= Quality.COMPLETE for each in contest.trials):
        return
    search = contest.search
    _refuse_many(contest)
    on_a_grid = partial(search.attempt, "a grid for a part", on_grids.for_a_part, contest)
    yield composer.approximate(search.chain, contest.evidence.cloud, on_a_grid, search.check)


def terms(contest: Contest) -> Iterator[Committor]:
    """Each term of a sum gets one."""
    search, evidence = contest.search, contest.evidence
    _refuse_many(contest)
    yield by_terms.build(search.chain, evidence.cloud, evidence.rare[-1][:, 0], search.check)


def _refuse_many(contest: Contest) -> None:
    if len(contest.search.chain.relevant) > _MOST_COMPOSED:
        raise UnsuitableError(f"more than {_MOST_COMPOSED} variables matter")


def along_instantons(contest: Contest) -> Iterator[Committor]:
    """A usable committor spares the search, unless cooling may have lost a narrow window."""
    chain = contest.search.chain
    groups = clauses(chain.signed(chain.quantity), chain.values)
    tame = all(is_tame(term, chain.state) for group in groups for term in group)
    if contest.within(GRADES.usable) and (tame or on_grids.comes_first(contest)):
        return
    if instantons := (evidence := contest.evidence).instantons:
        yield linearised.build(evidence.bounded, instantons, "linearised", evidence.endless)


def starts(contest: Contest) -> Iterator[Committor]:
    """Random starts and parameters are drawn about the witness's, and nothing else is pushed."""
    chain, cooled = contest.search.model.formulas, contest.witnesses.cooled()
    law = chain.dynamics.law
    for centres in _CENTRES:
        if cooled and law and len(law.acting) and not contest.within(GRADES.usable):
            yield starts_alone(chain, cooled.start[:, law.acting], centres)


def fitted_if_curved(contest: Contest) -> Iterator[Committor]:
    """To a curved edge in many variables, instantons are apt to form a continuum."""
    if _is_curved(contest):
        yield from _fitted(contest)


def fitted_otherwise(contest: Contest) -> Iterator[Committor]:
    if not _is_curved(contest):
        yield from _fitted(contest)


def _is_curved(contest: Contest) -> bool:
    chain = contest.search.chain
    return len(chain.relevant) > MOST_VARIABLES and not is_affine(sides_of(chain), chain.state)


def _fitted(contest: Contest) -> Iterator[Committor]:
    """First to the witness's paths, and then to its own too, while that helps."""
    chain, evidence = contest.search.chain, contest.evidence
    if evidence.endless:
        return
    regression.refuse_long(chain)
    if evidence.every > 1:
        return
    features, paths = regression.features_for(chain, *evidence.flat), evidence.rare[-1]
    variance, count = _HOPELESS, len(paths)
    for fit in range(_FITS):
        yield (committor := regression.build(chain, features, paths, contest.search.check))
        trial = contest.trial_of(committor)
        if trial is None or trial.variance >= variance or contest.within(GRADES.fair):
            return
        own = contest.paths_of(trial, 1, count, fit, _FIT_RUNS)
        variance, paths = trial.variance, stacked([paths, *own])
