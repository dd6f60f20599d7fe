"""The candidate for a large model."""

from collections.abc import Iterator

from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.large import guide
from tailsplit._committors.large.search import Seed, routes_of
from tailsplit._engines.committor import Committor
from tailsplit._tuning.committors.contest import FEW_STEPS, Contest


def along_instantons(contest: Contest) -> Iterator[Committor]:
    evidence, seeds = contest.evidence, []
    if evidence.endless and contest.witnesses.split()[0].even:
        raise UnsuitableError("with no end time they take long to find, and splitting does well")
    if (cooled := contest.witnesses.cooled()) is not None:
        paths = zip(cooled.start, cooled.noise, cooled.ends, strict=True)
        seeds = [Seed(start, noise[:end], cooled.every) for start, noise, end in paths]
    routes = routes_of(evidence.bounded, seeds, contest.search.check)
    yield guide.build(evidence.bounded, routes, evidence.endless)
    contest.suspect_the_step(FEW_STEPS)
