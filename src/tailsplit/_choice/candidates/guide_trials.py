"""What pilot runs tell of a guide."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tailsplit._base.wording import scientific
from tailsplit._choice.candidates.sizes import guided_replicas
from tailsplit._choice.pilots import Pilots, spread_of
from tailsplit._committor import composer
from tailsplit._committor.guides.start_shifts import fitted_shifts
from tailsplit._committor.parts import sides_of
from tailsplit._kernel.guide import Guide
from tailsplit._kernel.vector.model import VectorModel
from tailsplit._model.chain import Chain
from tailsplit._plan.findings import Finding
from tailsplit._samplers.guided.growth import NO_GROWTH
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._statistics.means import summarise

# A spread is replicas × the variance of one run / p², which pilots tell to about 25%. The numbers
# here are judgements, which `make calibrate` holds to its checks. None can bias an estimate.
_REPLICAS, _RUNS, _FEWEST_RUNS = 128, 32, 10
_STEPS = 1e7  # in a pilot, beyond which it has fewer runs
_UNEVEN, _MORE_REPLICAS = 0.5, 8  # a run's variance above which a pilot is made again, larger
UNEVEN_SPREAD = _UNEVEN * _REPLICAS
_LONG_JOB = 8000  # paths
_OVERLOOKED = 0.01  # of p: more than this, and a guide is not trusted
UNLIKE = 1.5  # nats between a chain and the SDE
_MOST_SIDES, _NEGLIGIBLE = 8, math.log(0.003)  # that get pilots of their own; a share of p


@dataclass(frozen=True, eq=False)
class GuideTrial:
    sampler: Guided
    spread: float  # infinite if its pilots came to nothing
    work: float  # steps per replica
    log_probability: float
    rel_error: float
    log_forecast: float  # the guide's own idea of log p
    overlooked: float = 0.0  # the probability of the witness's paths that it takes for lost, over p
    unseen: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # of the cooled paths

    @property
    def cost(self) -> float:
        return self.spread * self.work

    @property
    def underrates(self) -> bool:
        """Whether a committor of jumps is far too low. It is so along some route, which starves."""
        short = self.log_probability - self.log_forecast - 2 * min(self.rel_error, 1)
        return self.sampler.guide.of_jumps is not None and short > UNLIKE

    @property
    def finding(self) -> Finding:
        if self.overlooked <= _OVERLOOKED:
            return Finding("routes", "passed", "the guide follows the witness's paths to the event")
        ours, more = (
            scientific(self.log_probability + math.log(x), 3) for x in (1, self.overlooked)
        )
        text = (
            f"steered runs gave {ours}, but a cross-check found other paths to the event, which "
            f"may add {more}"
        )
        return Finding("routes", "failed", text)


def for_the_job(trial: GuideTrial, pilots: Pilots, effort: float) -> Guided:
    """Its sampler, with enough replicas. In a long job, runs may begin with only a part of them."""
    sampler, growth = trial.sampler, NO_GROWTH
    assert sampler.model.formulas is not None
    if not sampler.model.formulas.stops and _LONG_JOB < effort * trial.spread < math.inf:
        growth, steps = sampler.best_growth(guided_replicas(trial.spread, math.inf))
        pilots.steps += steps
    replicas = guided_replicas(trial.spread * growth.variance, trial.work)
    return Guided(sampler.model, sampler.guide, max(replicas, growth.fewest_replicas), growth)


def piloted(pilots: Pilots, guide: Guide, rough: bool, persist: bool) -> GuideTrial:
    """With `persist`, try again with more replicas if the runs are uneven."""
    model = pilots.model
    assert model.formulas is not None
    sampler = Guided(model, guide, _REPLICAS)
    if guide.shifts is None:
        stepper = sampler.stepper
        shifts = fitted_shifts(model.formulas, lambda states: stepper.log_u(states, 0))
        sampler = Guided(model, replace(guide, shifts=shifts), _REPLICAS) if shifts else sampler
    affordable = 0 if rough else _STEPS / (_REPLICAS * guide.looks.span)
    runs = int(np.clip(affordable, _FEWEST_RUNS, _RUNS))
    found = pilots.run(sampler, runs)
    summary = summarise(found.log_estimate)
    if persist and _UNEVEN < (summary.rel_variance or 0):
        sampler = Guided(model, sampler.guide, _MORE_REPLICAS * _REPLICAS)
        found = pilots.run(sampler, runs // 2)
        summary = summarise(found.log_estimate)
    work = max(float(found.steps.mean()) / sampler.replicas, 1.0)
    forecast = float(np.logaddexp.reduce(found.log_weight) - math.log(len(found.log_weight)))
    if summary.rel_variance is None or summary.rel_error is None:
        return GuideTrial(sampler, math.inf, work, -math.inf, math.inf, forecast)
    spread = spread_of(found.log_estimate, sampler.replicas)
    return GuideTrial(sampler, spread, work, summary.log_mean, summary.rel_error, forecast)


def loses_a_side(chain: Chain, cloud: np.ndarray, pilots: Pilots, whole: GuideTrial) -> bool:
    """Whether pilots of one side of an "or" fall far short of the SDE's own committor.

    A long step can do that. Steps that halve then agree, on the other sides alone, and no path
    shows the local check where they fail.
    """
    sides = sides_of(chain)
    if len(sides) == 1 or chain.goal.always:
        return False
    for side in sides[:: math.ceil(len(sides) / _MOST_SIDES)]:
        alone = replace(chain, quantity=chain.signed(side))
        own = Pilots(VectorModel(alone), pilots.workers, 0, "a side")
        trial = piloted(own, composer.exact(alone, cloud, own.workers.control.check), True, False)
        pilots.steps += own.steps
        short = trial.log_forecast - trial.log_probability > UNLIKE + 2 * min(trial.rel_error, 1)
        if short and trial.log_forecast > whole.log_forecast + _NEGLIGIBLE:
            return True
    return False
