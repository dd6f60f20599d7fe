"""The candidate for a large model."""

from collections.abc import Iterator

from tailsplit._base.errors import UnsuitableError
from tailsplit._base.policy import GRADES
from tailsplit._committors.large import curved, guide
from tailsplit._committors.large.search import Seed, routes_of
from tailsplit._engines.committor import Committor
from tailsplit._tuning.committors.contest import FEW_STEPS, Contest

_SWEEPS, _FEW_SWEEPS = 1500, 150


def along_instantons(contest: Contest) -> Iterator[Committor]:
    """With no end time, paths may dwell on the way, where instantons tell little.

    So if splitting serves there, they get only a short try.
    """
    evidence, seeds = contest.evidence, []
    if (cooled := contest.witnesses.cooled()) is not None:
        paths = zip(cooled.start, cooled.noise, cooled.ends, strict=True)
        seeds = [Seed(start, noise[:end], cooled.every) for start, noise, end in paths]
    rival = contest.witnesses.split()[0] if evidence.endless else None
    rival = rival if rival and rival.even else None
    sweeps = _FEW_SWEEPS if rival else _SWEEPS
    routes = routes_of(evidence.bounded, seeds, contest.search.check, sweeps)
    committor = guide.build(evidence.bounded, routes, evidence.endless)
    if rival and not contest.first_look(committor).cost < rival.cost / 2:
        raise UnsuitableError("splitting does about as well")
    yield committor
    chain, best = evidence.bounded, min(routes, key=lambda each: each.action)
    if chain.goal.kind == "final" and not contest.within(GRADES.good):
        yield from filter(None, [contest.search.attempt("curved", curved.build, chain, best)])
    if best.shifted is not None and not contest.within(GRADES.good):
        yield guide.build(chain, routes, evidence.endless, at_random=True)
    contest.suspect_the_step(FEW_STEPS)
