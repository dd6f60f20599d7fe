"""Simulators with other laws than the normal, other states than arrays, and routes that hide.

Each function gives a problem and its exact probability.
"""

import dataclasses
import functools
import math

import numpy as np
from scipy import stats

import tailsplit as ts
from reference.exact import ou_sd, uniform_sum_above


def _sum(draw, steps, level):
    model = ts.Simulator(lambda t, x, rng: x + draw(rng), 0.0)
    return ts.Problem(model, ts.Final(float, above=level), steps, 1)


def exponentials():
    return _sum(lambda rng: rng.exponential(), 20, 55), stats.gamma.sf(55, 20)


def gammas():
    return _sum(lambda rng: rng.gamma(0.5, 2), 30, 90), stats.chi2.sf(90, 30)


def uniforms():
    return _sum(lambda rng: rng.uniform(-1, 1), 12, 9), uniform_sum_above(10.5, 12)


def counts():
    return _sum(lambda rng: rng.poisson(0.7), 30, 50.5), stats.poisson.sf(50, 21)


def cauchy():
    """One draw does it all."""
    return _sum(lambda rng: rng.standard_cauchy(), 20, 1e6), stats.cauchy.sf(1e6 / 20)


def one_large_claim():
    """Pareto's law, with the true value by convolution."""
    edges = np.arange(0, 300.01, 0.02)
    mass = -np.diff(
        stats.lomax.sf(np.maximum(edges - 0.01, 0), 3), append=stats.lomax.sf(300.01, 3)
    )
    below = functools.reduce(lambda a, b: np.convolve(a, b)[: len(mass)], [mass] * 10)
    return _sum(lambda rng: rng.pareto(3), 10, 300.01), 1 - below.sum()


def claims():
    """The number of draws changes from step to step."""
    numbers = np.arange(1, 200)
    truth = stats.poisson.pmf(numbers, 25) @ stats.gamma.sf(70, numbers)
    return _sum(lambda rng: rng.exponential(size=rng.poisson(1)).sum(), 25, 70), truth


def _with_jumps(happens, chance, size=20):
    """A walk that gets there by many small steps, or by a rare jump."""
    jumps = np.arange(5)
    truth = stats.binom.pmf(jumps, 20, chance) @ stats.norm.sf(24, size * jumps, 20**0.5)
    return _sum(lambda rng: rng.normal() + size * happens(rng), 20, 24), truth


def rare_jump():
    return _with_jumps(lambda rng: rng.random() < 1e-7, 1e-7)


def rare_count():
    return _with_jumps(lambda rng: min(rng.poisson(1e-7), 1), 1e-7)


def hidden_jump():
    """Its jumps cannot be steered, and a few thousand calls show one or two."""
    return _with_jumps(lambda rng: rng.integers(2000 * 2**20) < 2**20, 1 / 2000, size=9)


def two_sides():
    model = ts.Simulator(lambda t, x, rng: 0.9 * x + 0.1**0.5 * rng.normal(), 0.0)
    truth = stats.norm.sf(np.array([3.5, 3.6]) / ou_sd(2, 0.1)).sum()
    return ts.Problem(model, ts.Final(lambda x: abs(x + 0.05), above=3.55), 20, 1), truth


def unlike_sides():
    """An "or", of whose second side the quantity shows nothing until that has nearly happened."""
    sizes = 0.1**0.5 * np.array([1, 30])
    model = ts.Simulator(lambda t, x, rng: 0.9 * x + sizes * rng.standard_normal(2), np.zeros(2))
    event = ts.Final(lambda x: max(x[0] - 5, x[1] - 150), above=0)
    return ts.Problem(model, event, 20, 1), 2 * stats.norm.sf(5 / ou_sd(2, 0.1))


def gambler():
    model = ts.Simulator(lambda t, n, rng: n + (1 if rng.random() < 0.3 else -1), 1)
    event = ts.Reach(lambda n: n, above=14.5, before=lambda n: n == 0)
    return ts.Problem(model, event, step=1), (7 / 3 - 1) / ((7 / 3) ** 15 - 1)


@dataclasses.dataclass
class Cart:
    place: float
    motion: dict
    name: str = "a cart"


def cart():
    """Its state is a dataclass that changes in place, with a dictionary and text in it."""

    def step(t, state, rng):
        state.place += state.motion["speed"] / 10
        state.motion["speed"] += rng.normal()
        return state

    model = ts.Simulator(step, lambda rng: Cart(rng.normal(), {"speed": 0.0}))
    deviation = math.hypot(1, np.linalg.norm(np.arange(20) / 10))
    problem = ts.Problem(model, ts.Final(lambda s: s.place, above=28), 20, 1)
    return problem, stats.norm.sf(28 / deviation)


def restart_file():
    """Its state is text, of which only `features` can make numbers."""

    def read(text):
        return [float(word) for word in text.split()]

    def step(t, text, rng):
        place, speed = read(text)
        return f"{place + speed / 10!r} {speed + rng.normal()!r}"

    model = ts.Simulator(step, "0 0", features=read)
    problem = ts.Problem(model, ts.Final(lambda text: read(text)[0], above=25), 20, 1)
    return problem, stats.norm.sf(25 / np.linalg.norm(np.arange(20) / 10))


def large_field():
    """It has more numbers, and more draws, than a learned model reads one by one."""
    model = ts.Simulator(lambda t, u, rng: 0.9 * u + rng.normal(size=u.shape), np.zeros((40, 40)))
    deviation = ou_sd(2, 0.1) / 0.1**0.5 / 400**0.5
    problem = ts.Problem(model, ts.Final(lambda u: u[:10].mean(), above=0.6), 20, 1)
    return problem, stats.norm.sf(0.6 / deviation)


AWKWARD = {
    each.__name__: each
    for each in (
        *(
            exponentials,
            gammas,
            uniforms,
            counts,
            cauchy,
            one_large_claim,
            claims,
            rare_jump,
            rare_count,
        ),
        *(hidden_jump, two_sides, unlike_sides, gambler, cart, restart_file, large_field),
    )
}
