"""What can be found out on a learned model alone, which takes no call of the simulator."""

import copy
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base.meter import Meter
from tailsplit._choice.pilots import Pilots, spread_of
from tailsplit._choice.search import Choice
from tailsplit._committor.surrogate.surrogate import Surrogate
from tailsplit._formula.expr import ZERO
from tailsplit._kernel.model import Model
from tailsplit._kernel.vector.model import VectorModel
from tailsplit._plan.findings import Finding
from tailsplit._problem.goal import Goal
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._samplers.steered.steering import Steering
from tailsplit._statistics.means import summarise
from tailsplit._workers.threads import Workers, usable_cores

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_REPLICAS, _RUNS, _UNEVEN = (64, 512, 4096), 48, 0.5
_WORTH_GROWING, _LONGEST = 10, 100_000  # a spread; the steps of a path with no end time

GuideFor = Callable[[Model, Workers], Choice]  # the search for a guide, on a model of formulas


class Rehearsed(NamedTuple):
    steering: Steering
    findings: tuple[Finding, ...]  # on its routes
    log_probability: float
    spread: float  # with only those pushes that the simulator can take
    length: float  # of a path, on average
    growth: Growth


class _EveryLook(Guided):
    """Weighed as often as a simulator's runs are."""

    def marks(self) -> list[int]:
        return [*self.guide.looks.step.tolist(), self.guide.looks.span]


def rehearsed(surrogate: Surrogate, goal: Goal, guide_for: GuideFor, outer: Workers) -> Rehearsed:
    if goal.clock.end is None:
        goal = replace(goal, clock=replace(goal.clock, steps=min(goal.clock.steps, _LONGEST)))
    (chain, order), control = surrogate.chain(goal), copy.copy(outer.control)
    model, control.meter = VectorModel(chain), Meter()  # these steps are free
    with closing(Workers(min(outer.count, usable_cores()), control)) as workers:
        choice, pilots = guide_for(model, workers), Pilots(model, workers, 0, "rehearsal")
        assert isinstance(choice.sampler, Guided)
        guide = replace(choice.sampler.guide, stretch=())
        sampler, spread, length, log_p, error = _measured(pilots, _EveryLook(model, guide, 2))
        if surrogate.step.hidden:
            steerable = [own < len(surrogate.step.axes) for own in order]
            push = [x if can else ZERO for x, can in zip(guide.push, steerable, strict=True)]
            partly = _EveryLook(model, replace(guide, push=push), 2)
            sampler, spread, length, *_ = _measured(pilots, partly)
    growing = goal.kind != "reach" and _WORTH_GROWING < spread < math.inf
    growth = sampler.best_growth(sampler.replicas)[0] if growing else NO_GROWTH
    findings = [replace(f, text=f"on the learned model, {f.text}") for f in choice.findings]
    for witness in (each for each in choice.witnesses if each.is_above(log_p, error)):
        text = f"on the learned model, the guide misses a route, since {witness}"
        findings = [Finding("routes", "failed", text)]
    steering = Steering(surrogate, goal, guide)
    return Rehearsed(steering, tuple(findings), log_p, spread, length, growth)


def _measured(pilots: Pilots, sampler: Guided) -> tuple[Guided, float, float, float, float]:
    """With enough replicas; its spread, the length of its paths, log p and the error of that."""
    for replicas in _REPLICAS:
        sampler = _EveryLook(sampler.model, sampler.guide, replicas)
        found = pilots.run(sampler, _RUNS)
        if (spread := spread_of(found.log_estimate, replicas)) < _UNEVEN * replicas:
            break
    summary, length = summarise(found.log_estimate), float(np.mean(found.steps)) / replicas
    return sampler, spread, max(length, 1), summary.log_mean, summary.rel_error or math.inf
