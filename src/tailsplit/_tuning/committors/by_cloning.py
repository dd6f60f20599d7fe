"""The candidates that need no slope: they serve where chaos, or sheer size, defeats the others."""

from collections.abc import Iterator

from tailsplit._base.policy import GRADES
from tailsplit._committors.cloning.formulas import committor_of
from tailsplit._committors.grids.domain import MOST_VARIABLES
from tailsplit._engines.committor import Committor
from tailsplit._tuning.cloning.fits import fits, refuse_other_events
from tailsplit._tuning.cloning.subjects import Written
from tailsplit._tuning.committors.contest import Contest


def in_chaos(contest: Contest) -> Iterator[Committor]:
    """There, only a grid can do better."""
    if contest.witnesses.is_chaotic:
        yield from _cloning(contest)
        many = contest.search.chain.dynamics.size > MOST_VARIABLES
        if contest.within(float("inf") if many else GRADES.usable):
            contest.closed = "the model is chaotic, so slopes tell nothing"


def otherwise(contest: Contest) -> Iterator[Committor]:
    if not contest.witnesses.is_chaotic:
        yield from _cloning(contest)


def _cloning(contest: Contest) -> Iterator[Committor]:
    search = contest.search
    refuse_other_events(search.model.goal)
    search.spenders.append(subject := Written(search.model, search.workers))
    for fit in fits(subject):
        yield committor_of(search.model.equations, fit, subject.readings)
        if contest.within(GRADES.bad):
            return
