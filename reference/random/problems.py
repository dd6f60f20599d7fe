"""The kinds of random problem. Each draws a system, and places its event at a drawn rarity."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from reference.random import disguise
from reference.random.disguise import Equation, System
from reference.random.scalar import Scalar
from reference.random.units import drawn, equation, linear, scalar

_CELLS, _ROUGH_CELLS = 1500, 250
_LARGEST_DOUBT = 0.003  # between meshes and boxes, beyond which a problem is drawn again
HIGHEST = 8.0


class Drawn(NamedTuple):
    text: str  # a problem file
    truth: float
    doubt: float  # relative
    mean_time: bool
    tags: list
    variables: int
    system: System


class UnfitError(Exception):
    """No threshold gives the rarity, or the true value is not sure enough."""


def placed(value, wanted, low, high):
    """The threshold at which value(threshold, cells, width) is about `wanted`; its value; doubt."""

    def gap(level):
        return math.log(max(value(level, _ROUGH_CELLS, 1), 1e-300) / wanted)

    if gap(low) * gap(high) > 0:
        raise UnfitError
    level = round(brentq(gap, low, high, xtol=1e-3), 3)
    sizes = (_CELLS, 1), (2 * _CELLS, 1), (2 * _CELLS, 1.3)
    coarse, fine, wider = (value(level, cells, width) for cells, width in sizes)
    if not min(coarse, fine, wider) > 0:
        raise UnfitError
    doubt = max(abs(math.log(fine / coarse)) / 3, abs(math.log(fine / wider)))
    if doubt > _LARGEST_DOUBT:
        raise UnfitError
    return level, fine * (fine / coarse) ** (1 / 3), doubt


def _one_unit(rng, end, kind, wanted, name="y", noise="dW"):
    """Its equation, its condition, the truth, the doubt and tags."""
    unit, tags = scalar(rng, end)

    def value(level, cells, width):
        low = unit.low * width
        if kind == "reach":
            return unit.solved(end, low, level, lambda y, h: 1.0 * (y == y[-1]), cells, reach=True)
        high = level + width * (0.7 + 0.5 * level)
        return unit.solved(end, low, high, lambda y, h: np.clip((y - level) / h + 0.5, 0, 1), cells)

    level, truth, doubt = placed(value, wanted, 0.5, HIGHEST)
    return equation(unit, name, noise), f"{name} > {level}", truth, doubt, tags


def one_variable(rng, wanted):
    end, kind = drawn(rng, 1, 12), str(rng.choice(["final", "reach"]))
    line, condition, truth, doubt, tags = _one_unit(rng, end, kind, wanted)
    return System({"y": line}, {kind: condition}, end, tags=[kind, *tags]), truth, doubt


def an_exit(rng, wanted):
    unit, tags = scalar(rng)
    unit, low = replace(unit, start=0.3), round(rng.uniform(-0.1, 0.2), 2)
    level, truth, doubt = placed(lambda a, n, w: unit.exit_above(low, a, n), wanted, 0.5, HIGHEST)
    event = {"reach": f"y > {level}", "before": f"y < {low}"}
    return System({"y": equation(unit, "y", "dW")}, event, None, tags=["exit", *tags]), truth, doubt


def independent_parts(rng, wanted):
    end, word = drawn(rng, 1, 6), str(rng.choice(["or", "and"], p=[0.7, 0.3]))
    kind = "final" if word == "and" else str(rng.choice(["final", "reach"]))
    names = "uvw"[: 2 + (rng.random() < 0.25)]
    each = wanted if word == "or" else wanted ** (1 / len(names))
    parts = [_one_unit(rng, end, kind, each * drawn(rng, 0.3, 3), x, f"dW_{x}") for x in names]
    lines, conditions, truths, doubts, tags = zip(*parts, strict=True)
    truth = math.prod(truths) if word == "and" else -math.expm1(np.log1p(-np.array(truths)).sum())
    tags = [kind, word, *dict.fromkeys(tag for own in tags for tag in own)]
    event = {kind: f" {word} ".join(conditions)}
    return System(dict(zip(names, lines, strict=True)), event, end, tags=tags), truth, sum(doubts)


def gaussian(rng, wanted):
    end, kind = drawn(rng, 1, 10), str(rng.choice(["final", "average"]))
    size = int(rng.choice([1, 2, 3, 4, 6, 10, 20]))
    equations, parameters, quantity, mean, sd, tags = linear(rng, size, end, kind == "average")
    level = float(f"{abs(mean) - sd * ndtri(wanted):.4g}")
    truth = ndtr((mean - level) / sd)
    if kind == "final" and rng.random() < 0.4:
        quantity, truth = f"abs({quantity})", truth + ndtr((-mean - level) / sd)
        tags.append("two sides")
    event = {kind: f"{quantity} > {level}"}
    return System(equations, event, end, parameters, tags=[kind, *tags]), truth, 1e-6


def loads_and_a_switch(rng, wanted):
    """Gaussian loads, and a bistable unit that adds to them if it flips. Both routes count."""
    end, count = drawn(rng, 5, 20), int(rng.integers(1, 5))
    rates = [drawn(rng, 0.5, 2) for _ in range(count)] if rng.random() < 0.5 else [1.0] * count
    sd = math.sqrt(sum(-math.expm1(-2 * k * end) / (2 * k) for k in rates))
    size = round(math.sqrt(0.5 / -math.log(min(wanted, 1e-5) / (0.2 * end))), 3)
    unit, gain = Scalar("y - y^3", f"{size}", -1.0, -2.2), round(rng.uniform(2.5, 4.5) * sd, 2)

    def value(level, cells, width):
        def last(y, h):
            return ndtr((gain * (y + 1) - level) / sd)

        return unit.solved(end, -2 * width, 2 * width, last, cells)

    flip = value(2 * gain - sd, _ROUGH_CELLS, 1)
    level, truth, doubt = placed(value, flip * drawn(rng, 0.3, 3), 2 * sd, 14 * sd)
    equations = {f"x{i}": Equation(f"-{k}*x{i}", {f"dW{i}": "1"}, 0.0) for i, k in enumerate(rates)}
    event = {"final": f"{' + '.join(equations)} + {gain}*(y + 1) > {level}"}
    equations["y"] = equation(unit, "y", "dZ")
    return System(equations, event, end, tags=["final", "sum", "switch"]), truth, doubt


def pinned(rng, wanted):
    """A Brownian bridge, whose drift is singular at its end."""
    end, size = drawn(rng, 0.5, 5), drawn(rng, 0.3, 2)
    level = round(size * math.sqrt(-end * math.log(wanted) / 2), 3)
    line = Equation(f"-y/max({end} - t, 1e-9)", {"dW": f"{size}"}, 0.0)
    system = System({"y": line}, {"reach": f"y > {level}"}, end, tags=["reach", "bridge"])
    return system, math.exp(-2 * level**2 / (size**2 * end)), 1e-6


def curved_edge(rng, wanted):
    """A random parameter enters by its square, beside another or beside noise."""
    bend, noisy = drawn(rng, 0.02, 0.2) * rng.choice([-1, 1]), rng.random() < 0.5
    z = np.linspace(-14, 14, 20_001)
    masses = np.exp(-z * z / 2) * (z[1] - z[0]) / math.sqrt(2 * math.pi)
    level, truth, doubt = placed(lambda a, n, w: masses @ ndtr(bend * z * z - a), wanted, 1, 20)
    parameters = {"q": "normal(0, 1)"} | ({} if noisy else {"p": "normal(0, 1)"})
    event = {"final": f"{'y' if noisy else 'p'} + ({bend})*q^2 > {level}"}
    lines = {"y": Equation("0", {"dW": "1"}, 0.0)}
    return System(lines, event, 1.0, parameters, tags=["final", "random parameter"]), truth, doubt


def a_wait(rng, wanted):
    unit, tags = scalar(rng)

    def value(level, cells, width):
        return unit.mean_time(unit.low * width, level, cells)

    level, truth, doubt = placed(value, wanted**-0.8, 0.5, HIGHEST)
    lines, event = {"y": equation(unit, "y", "dW")}, {"reach": f"y > {level}"}
    return System(lines, event, None, tags=["mean time", *tags]), truth, doubt


def a_wait_beside_a_trap(rng, wanted):
    """Most paths roll to the event at once, and a few fall back into a deep well."""
    size, start = drawn(rng, 0.13, 0.3), round(rng.uniform(0.2, 0.65), 2)
    unit = Scalar(f"y - y^3 + {round(rng.uniform(-0.05, 0.15), 2)}", f"{size}", start, -2.0)
    coarse, fine = (unit.mean_time(-2.2, 0.85, cells) for cells in (_CELLS, 2 * _CELLS))
    lines, event = {"y": equation(unit, "y", "dW")}, {"reach": "y > 0.85"}
    return System(lines, event, None, tags=["mean time", "trap"]), fine, abs(coarse / fine - 1)


KINDS = {
    one_variable: 0.28,
    an_exit: 0.08,
    independent_parts: 0.14,
    gaussian: 0.2,
    loads_and_a_switch: 0.07,
    pinned: 0.03,
    curved_edge: 0.04,
    a_wait: 0.11,
    a_wait_beside_a_trap: 0.05,
}


def one_of(kinds, rng):
    kind = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))]
    while True:
        with suppress(UnfitError):
            return kind(rng, 10 ** rng.uniform(-15, -3))


def problem(seed):
    rng = np.random.default_rng([seed, 21])
    system, truth, doubt = one_of(KINDS, rng)
    waits = "mean time" in system.tags
    if "forced" in system.tags and rng.random() < 0.5:
        disguise.time_as_a_variable(system)
        system.tags.append("clock")
    if len(system.equations) <= 3:
        for name in [name for name in system.equations if name != "clock" and rng.random() < 0.4]:
            disguise.other_variable(system, name, rng)
    if len(system.equations) <= 5 and rng.random() < 0.25:
        disguise.mixed_with_bystanders(system, int(rng.choice([1, 1, 2, 3, 6])), rng)
    if rng.random() < 0.5:
        unit = disguise.other_time_unit(system, rng)
        truth *= unit if waits else 1
    variables = len(system.equations) + len(system.parameters)
    return Drawn(system.text(), float(truth), doubt, waits, system.tags, variables, system)
