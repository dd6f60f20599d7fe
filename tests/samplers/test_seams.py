"""The guided sampler with a stepper, and with a source of noise, that the package does not have."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom

import tailsplit as ts
from tailsplit._base import randomness
from tailsplit._dynamics.schemes.noise import normal
from tailsplit._dynamics.schemes.scheme import Step
from tailsplit._engines.committor import Committor, Looks
from tailsplit._engines.contract import HIT, MISSED, RUNNING, SCORE, STATE, STATUS, STEP, VALUE
from tailsplit._formula.expr import lift, node, where
from tailsplit._models.building import model_for
from tailsplit._models.formulas import FormulaModel
from tailsplit._samplers.guided.filter import ParticleFilter
from tailsplit._samplers.guided.growth import NO_GROWTH
from tailsplit._samplers.guided.population import Population
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._samplers.sampler import NO_CURVE
from tailsplit._workers.workload import Workload
from tests.helpers import assert_within

# Both count the heads of 20 tosses, and ask for more than 16.
TOSSES, TRUTH = 20, binom.sf(16, 20, 0.5)
PROBLEM = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x > 16.5"), end=TOSSES, step=1)
LOOKS = Looks(np.arange(TOSSES), np.zeros(TOSSES, int), np.ones(TOSSES, int), TOSSES)


def assert_unbiased(model, guide):
    workload = Workload(Guided(model, guide, 16), randomness.root(1, "runs"))
    estimates = np.exp(workload.batch(0, 2000, np.zeros(1, np.uint8))[0].log_estimate)
    assert_within(estimates.mean(), estimates.std() / math.sqrt(2000), TRUTH, 0.02)


@dataclass(frozen=True)
class Coin:
    """Heads if its normal is above 0. A tilt shifts that normal, and weighs heads and tails."""

    draws = (normal(0),)

    def tilted(self, tilt):
        return {normal(0): normal(0) + tilt.shift}

    def log_odds(self, tilt):
        side = where(normal(0) + tilt.shift > 0, tilt.shift, -tilt.shift)
        return node("log", 1 + node("erf", side / math.sqrt(2)))

    def bounded(self, tilt, exact):
        return tilt._replace(shift=node("clip", tilt.shift, -2, 2))


class Tossing:
    name, order, slack = "tossing", 1, 1

    def step(self, dynamics):
        moved = [dynamics.variables[0] + where(normal(0) > 0, 1, 0)]
        return Step([Coin()], moved, moved)


def test_another_source_of_noise():
    chain = replace(model_for(PROBLEM)[0].formulas, scheme=Tossing())
    x = chain.state[0]
    assert_unbiased(FormulaModel(chain), Committor("coin", x, [lift(0.9) - x / 100], LOOKS))


class InNumPy:
    """Its coin falls heads more often than the model's, and it is weighed at every fourth toss."""

    lanes, weight, heads = 1, STATE + 1, ndtr(0.8)

    def begin(self, keys, starts, n, slots):
        state = np.zeros((starts.size, self.weight + 1, 1))
        state[:, self.weight] = -math.log(n)
        return SimpleNamespace(state=state, step=0, rng=np.random.default_rng(keys[0]), leg=0)

    def advance(self, particles):
        rows, leg = particles.state[:, :, 0], particles.leg
        heads = particles.rng.binomial(leg, self.heads, len(rows))
        rows[:, self.weight] -= heads * math.log(2 * self.heads)
        rows[:, self.weight] -= (leg - heads) * math.log(2 - 2 * self.heads)
        rows[:, [STATE, VALUE, SCORE]] += heads[:, None]
        rows[:, STEP] = particles.step = particles.step + leg
        ended = np.where(rows[:, STATE] > 16.5, HIT, MISSED)
        rows[:, STATUS] = ended if particles.step == TOSSES else RUNNING
        return particles.step

    def follow(self, particles, alive, parent):
        particles.leg = 4


def test_another_stepper():
    stepper, goal = InNumPy(), model_for(PROBLEM)[0].goal
    population = Population(stepper, randomness.run_keys(1, 0, 2000), 16, 16)
    ParticleFilter(stepper, population, NO_GROWTH, goal, NO_CURVE).finish(str)
    estimates = np.exp(population.runs.log_banked)
    assert_within(estimates.mean(), estimates.std() / math.sqrt(2000), TRUTH, 0.02)
