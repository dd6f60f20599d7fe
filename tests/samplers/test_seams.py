"""The guided sampler with a stepper, and with a source of noise, that the package does not have."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom

import tailsplit as ts
from tailsplit._base import randomness
from tailsplit._choice.realise import model_for
from tailsplit._formula.expr import lift, node, where
from tailsplit._kernel.contract import HIT, MISSED, RUNNING, SCORE, STATE, STATUS, STEP, VALUE
from tailsplit._kernel.guide import Guide, Looks
from tailsplit._kernel.vector.model import VectorModel
from tailsplit._model.schemes.noise import normal
from tailsplit._model.schemes.scheme import Step
from tailsplit._samplers.guided.sampler import Guided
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
    assert_unbiased(VectorModel(chain), Guide("coin", x, [lift(0.9) - x / 100], LOOKS))


class InNumPy:
    lanes, weight, heads = 1, STATE + 1, ndtr(0.8)

    def first_rows(self, keys):
        return np.zeros((1, self.weight)), np.zeros(len(keys))

    def particles(self, rows):
        generator = np.zeros((len(rows), 4, 1), np.uint32)
        return SimpleNamespace(
            state=rows[:, :, None], generator=generator, busy=np.arange(len(rows))
        )

    def leg(self, first, last):
        return last - first

    def advance(self, particles, blocks, leg):
        busy = particles.busy[:blocks]
        rows, keys = particles.state[busy, :, 0], particles.generator[busy, 0]
        heads = (randomness.uniforms(randomness.words(keys, np.arange(leg))) < self.heads).sum(1)
        rows[:, self.weight] -= heads * math.log(2 * self.heads)
        rows[:, self.weight] -= (leg - heads) * math.log(2 - 2 * self.heads)
        rows[:, [STATE, VALUE, SCORE]] += heads[:, None]
        rows[:, STEP] += leg
        ended = np.where(rows[:, STATE] > 16.5, HIT, MISSED)
        rows[:, STATUS] = np.where(rows[:, STEP] == TOSSES, ended, RUNNING)
        particles.state[busy, :, 0] = rows


def test_another_stepper():
    goal = model_for(PROBLEM)[0].goal
    model = SimpleNamespace(goal=goal, size=1, observables=0, stepper=lambda guide: InNumPy())
    assert_unbiased(model, Guide("coin", lift(0), [], LOOKS))
