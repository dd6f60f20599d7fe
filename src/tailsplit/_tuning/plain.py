"""The set-up of plain Monte Carlo, for where no committor and no score gains enough."""

import math

from tailsplit._base.errors import UnsuitableError
from tailsplit._engines.committor import Quality
from tailsplit._models.model import Model
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings
from tailsplit._results.plan import Tried
from tailsplit._tuning.committors.contest import Contest
from tailsplit._tuning.search import Choice, Offer, Tuner
from tailsplit._tuning.sizes import enough_for, splitting

UNDERRATED = 10  # by which pilots underrate the cost of a poor score, whose rare runs they miss
# Instructions, which two cores take in a tenth of a second, half a minute and two minutes.
_ONE_RUN, _SHORT_JOB, _SLOW_JOB = 2e9, 5e11, 2e12


class PlainTuner(Tuner):
    """It needs no pilots of its own, since its cost follows from the probability."""

    name = "plain Monte Carlo"

    def __init__(self, contest: Contest) -> None:
        self._search = search = contest.search
        if search.score is not None or not search.settings.may_guide or contest.is_common:
            raise UnsuitableError("it is only weighed against guides")
        if (offer := self.offer()) is None:
            raise UnsuitableError("the event is too rare for it")
        search.tried.append(Tried(self.name, cost=offer.cost * UNDERRATED))

    def offer(self) -> Offer | None:
        search = self._search
        if (steps := search.plain_steps()) == math.inf:
            return None
        choice = plain_monte_carlo(search.model, search.log_probability, search.survey.length)
        return Offer(steps / UNDERRATED, choice)


def plain_monte_carlo(model: Model, log_probability: float, length: float) -> Choice:
    """Most runs have paths in the event, unless paths of this length would make runs slow."""
    paths, work = math.exp(-log_probability), length * model.instructions
    replicas = enough_for(paths, model, _ONE_RUN / work)
    slow = paths * work / DEFAULT_REL_ERROR**2 > _SLOW_JOB
    runs = math.ceil(_SHORT_JOB / (replicas * work)) if slow else None
    sampler = splitting(model, model.scores.none(), Settings(), replicas)
    why = "no guide and no score gains enough over it"
    return Choice(sampler, why, runs=runs, quality=Quality.COMPLETE, unaided=True)
