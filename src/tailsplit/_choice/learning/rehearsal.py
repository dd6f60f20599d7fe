"""What can be found out on a learned model alone, which takes no call of the simulator."""

import copy
import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, ModelError, UnsuitableError
from tailsplit._base.meter import Meter
from tailsplit._choice.pilots import Pilots, spread_of
from tailsplit._choice.search import Choice
from tailsplit._choice.witness.cooling import cooled, without_cooling
from tailsplit._committor.guides.start_shifts import fitted_shifts
from tailsplit._committor.surrogate import quadrature
from tailsplit._committor.surrogate.surrogate import Surrogate
from tailsplit._formula.expr import ZERO
from tailsplit._kernel.model import Model
from tailsplit._kernel.vector.model import VectorModel
from tailsplit._plan.findings import Finding, Witness
from tailsplit._problem.goal import Goal
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._samplers.steered.looking_ahead import LookingAhead
from tailsplit._samplers.steered.steering import Pushing, Steering
from tailsplit._statistics.means import summarise
from tailsplit._workers.threads import Workers, usable_cores

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_REPLICAS, _RUNS, _STEPS, _UNEVEN = (64, 512, 4096), (32, 256), 1e7, 0.5
_WORTH_GROWING, _LONGEST = 10, 100_000  # a spread; the steps of a path with no end time
_GOOD_SPREAD, _POOR_SPREAD = 12, 300  # of a shift: beyond these, in one variable and in two
_STARTS, _USUAL_SPREAD, _USUAL_LENGTH = 100_000, 3, 100  # where nothing is rehearsed

GuideFor = Callable[[Model, Workers], Choice]  # the search for a guide, on a model of formulas


class Rehearsed(NamedTuple):
    steering: Steering
    findings: tuple[Finding, ...]  # on its routes
    log_probability: float
    spread: float  # with only those pushes that the simulator can take
    length: float  # the steps of a run, over its replicas
    growth: Growth
    witnesses: tuple[Witness, ...] = ()  # that no rehearsal has been held against


class _EveryLook(Guided):
    """Weighed as often as a simulator's runs are."""

    def marks(self) -> list[int]:
        return [*self.guide.looks.step.tolist(), self.guide.looks.span]


def rehearsed(surrogate: Surrogate, goal: Goal, guide_for: GuideFor, outer: Workers) -> Rehearsed:
    """By a shift of the draws where that does well, since it takes less time for each call."""
    if goal.clock.end is None:
        goal = replace(goal, clock=replace(goal.clock, steps=min(goal.clock.steps, _LONGEST)))
    control = copy.copy(outer.control)
    control.meter = Meter()  # these steps are free
    with closing(Workers(min(outer.count, usable_cores()), control)) as workers:
        if not quadrature.suits(surrogate, goal):
            return _by_a_guide(surrogate, goal, guide_for, workers, [])
        seen: list[Witness] = []
        if not quadrature.is_curved(surrogate):
            with suppress(InputError, ModelError):
                found = _by_a_guide(surrogate, goal, guide_for, workers, seen)
                good = found.spread < _GOOD_SPREAD or surrogate.view.shape[1] > 1
                if (
                    good
                    and found.spread < _POOR_SPREAD
                    and not any(f.objects for f in found.findings)
                ):
                    return found
        return _by_quadrature(surrogate, goal, workers, seen)


def _by_a_guide(
    surrogate: Surrogate, goal: Goal, guide_for: GuideFor, workers: Workers, seen: list[Witness]
) -> Rehearsed:
    """Its estimates on the learned model are added to `seen` at once.

    So they count against a quadrature even if a later pilot fails, and nothing is returned.
    """
    chain, order = surrogate.chain(goal)
    model = VectorModel(chain)
    choice, pilots = guide_for(model, workers), Pilots(model, workers, 0, "rehearsal")
    assert isinstance(choice.sampler, Guided)
    guide = replace(choice.sampler.guide, stretch=())
    whole = measured = _measured(pilots, _EveryLook(model, guide, 2))
    seen += [*choice.witnesses, Witness("a guide", whole.log_p, whole.rel_error)]
    if surrogate.step.hidden:
        steerable = [own < len(surrogate.step.axes) for own in order]
        push = [x if can else ZERO for x, can in zip(guide.push, steerable, strict=True)]
        guide = replace(guide, push=push)
        measured = _measured(pilots, _EveryLook(model, guide, 2))
    if not chain.stops and _WORTH_GROWING < measured.spread < math.inf:
        sampler = measured.sampler
        growth = sampler.best_growth(sampler.replicas, _runs(sampler))[0]
        grown = _measured(pilots, _EveryLook(model, guide, sampler.replicas, growth))
        measured = min(measured, grown, key=lambda each: each.spread * each.length)
    findings = [replace(f, text=f"on the learned model, {f.text}") for f in choice.findings]
    for witness in (w for w in choice.witnesses if w.is_above(whole.log_p, whole.rel_error)):
        text = f"on the learned model, the guide misses a route, since {witness}"
        findings = [Finding("routes", "failed", text)]
    steering, growth = Pushing(surrogate, goal, guide, shifts=guide.shifts), measured.sampler.growth
    spread, length = measured.spread, measured.length
    return Rehearsed(steering, tuple(findings), whole.log_p, spread, length, growth)


def _by_quadrature(
    surrogate: Surrogate, goal: Goal, workers: Workers, seen: list[Witness]
) -> Rehearsed:
    """It tries every draw from every state, and so needs no search for routes. But its grid may
    blur one away, so what other samplers have `seen` on the same model counts against it.
    """
    committor, witnesses = quadrature.Quadrature(surrogate, goal, workers.control.check), [*seen]
    chain = surrogate.chain(goal)[0]
    length = _USUAL_LENGTH if goal.clock.end is None else goal.clock.steps
    text = "the learned model's committor takes in all that one draw can do, wherever paths went"
    finding = Finding("routes", "passed", text)
    try:
        if found := cooled(chain, length, None, workers):
            witnesses.append(Witness("cooling", found.log_probability, found.rel_error))
    except UnsuitableError as error:
        finding = without_cooling(str(error))
    shifts = fitted_shifts(chain, lambda states: committor.log_u(states, 0))
    logs = committor.log_u(chain.start(randomness.run_keys(0, 0, _STARTS)), 0)
    return Rehearsed(
        LookingAhead(surrogate, goal, committor, shifts=shifts),
        (finding,),
        float(np.logaddexp.reduce(logs) - math.log(len(logs))),
        _USUAL_SPREAD,
        length,
        NO_GROWTH,
        tuple(witnesses),
    )


class _Measured(NamedTuple):
    sampler: Guided
    spread: float
    length: float
    log_p: float
    rel_error: float


def _runs(sampler: Guided) -> int:
    return int(np.clip(_STEPS / (sampler.replicas * sampler.guide.looks.span), *_RUNS))


def _measured(pilots: Pilots, given: Guided) -> _Measured:
    """With enough replicas for even runs."""
    for replicas in (each for each in _REPLICAS if each >= given.replicas):
        sampler = _EveryLook(given.model, given.guide, replicas, given.growth)
        found = pilots.run(sampler, _runs(sampler))
        if (spread := spread_of(found.log_estimate, replicas)) < _UNEVEN * replicas:
            break
    summary, length = summarise(found.log_estimate), max(float(np.mean(found.steps)) / replicas, 1)
    return _Measured(sampler, spread, length, summary.log_mean, summary.rel_error or math.inf)
