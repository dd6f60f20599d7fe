"""Plain Monte Carlo, for where no guide and no score gains enough."""

import math

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import STEP_OVERHEAD
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.candidates.sizes import enough_for, splitting
from tailsplit._choice.search import Bid, Choice, Family, Search
from tailsplit._kernel.model import Model
from tailsplit._plan.plan import Tried
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_RAREST = math.log(1e-6)  # below this, it would take hours
_UNDERRATED = 10  # by which pilots underrate the cost of a poor score, whose rare runs they miss
# Instructions, which two cores take in a tenth of a second, half a minute and two minutes.
_ONE_RUN, _SHORT_JOB, _SLOW_JOB = 2e9, 5e11, 2e12


class Plain(Family[None]):
    """It needs no pilots of its own, since its cost follows from the probability."""

    name = "plain Monte Carlo"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        if Guides not in search.families:
            raise UnsuitableError("it is only weighed against guides")
        if (bid := _bid(search)) is None:
            raise UnsuitableError("the event is too rare for it")
        search.tried.append(Tried(self.name, cost=bid.cost * _UNDERRATED))

    def bid(self) -> Bid | None:
        return _bid(self.search)


def _bid(search: Search) -> Bid | None:
    best = max(search.witnesses, key=lambda each: each.lowest, default=None)
    if best is None or best.log_probability <= _RAREST:
        return None
    length = search.survey.steps / len(search.survey.lineages)
    cost = math.expm1(-best.log_probability) * length
    return Bid(cost / _UNDERRATED, plain_monte_carlo(search.model, best.log_probability, length))


def is_best_in_chaos(search: Search) -> bool:
    """Whether chaos has defeated the guides, and plain paths cost less than the witness's."""
    guides: Guides | None = search.families.get(Guides)
    if guides is None or not guides.met_chaos or guides.bid() or guides.objections():
        return False
    return (bid := _bid(search)) is not None and bid.cost < guides.witness[0].cost


def plain_monte_carlo(model: Model, log_probability: float, length: float) -> Choice:
    """Most runs have paths in the event, unless paths of this length would make runs slow."""
    paths, work = math.exp(-log_probability), length * (model.instructions + STEP_OVERHEAD)
    replicas = enough_for(paths, model, _ONE_RUN / work)
    slow = paths * work / DEFAULT_REL_ERROR**2 > _SLOW_JOB
    runs = math.ceil(_SHORT_JOB / (replicas * work)) if slow else None
    sampler = splitting(model, model.scores.none(), Settings(), replicas)
    return Choice(sampler, "no guide and no score gains enough over it", runs=runs)
