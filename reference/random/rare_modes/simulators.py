"""Simulators with many draws in a step. Their text is a Python file that defines `problem`."""

import itertools
from functools import reduce

import numpy as np
from scipy import stats

from reference.random.listed import mean_wait
from reference.random.networks import between
from reference.random.problems import Drawn
from reference.random.rare_modes.placing import as_truth, first_level, rare_rate

_FINEST = 1e-13  # the least chance that a uniform draw of 53 bits gives closely


def _drawn(body, start, event, steps, values, tags):
    """With no `steps`, it asks for a mean time. `values` are those that `as_truth` takes."""
    truth, doubt = as_truth(*values, steps is None)
    end = "" if steps is None else f"end={steps}, "
    text = "import numpy as np\n\nimport tailsplit as ts\n\n\ndef step(t, x, rng):\n"
    text += "".join(f"    {line}\n" for line in body)
    text += f"\n\nproblem = ts.Problem(ts.Simulator(step, {start}), {event}, {end}step=1)\n"
    kind = "mean time" if steps is None else "final" if "Final" in event else "reach"
    return Drawn(text, truth, doubt, steps is None, [kind, "simulator", *tags], 0, None)


def _value(matrix, goal, steps):
    """From state 0: the chance of the goal within so many steps, or one over the mean time."""
    inner, arriving = matrix[~goal][:, ~goal], matrix[~goal][:, goal].sum(axis=1)
    if steps is None:
        return 1 / mean_wait(inner, arriving)
    chance = np.zeros(len(inner))
    for _ in range(steps):
        chance = arriving + inner @ chance
    return chance[0]


def _steps(rng):
    return None if rng.random() < 0.4 else int(rng.integers(10, 60))


def _seldom(rng, chance, size):
    """A formula for so many flags, each of which is true with this chance."""
    return (
        f"(rng.random({size}) < {chance})",
        f"(rng.random({size}) > 1 - {chance})",
        f"(rng.normal(size={size}) > {stats.norm.isf(chance):.10g})",
        f"(rng.exponential(size={size}) > {-np.log(chance):.10g})",
    )[rng.integers(4)]


def defaults(rng, wanted):
    """Market noise, and many parties that each may default."""
    steps, parties, noises = int(rng.integers(5, 40)), int(rng.integers(3, 60)), rng.integers(1, 30)
    level = round(steps**0.5 * stats.norm.isf(max(wanted, 1e-11)), 1)
    loss, counts = round(level * rng.uniform(0.5, 1.2), 1), np.arange(6)

    def value(rare):
        shares = stats.binom.pmf(counts, parties * steps, rare)
        return shares @ stats.norm.sf(level, loss * counts, steps**0.5)

    rare = rare_rate(rng, value, _FINEST)
    body = [f"x += rng.normal(size={noises}).sum() / {noises}**0.5"]
    if rng.random() < 0.5:
        body += [f"for fails in {_seldom(rng, rare, parties)}:", "    if fails:"]
        body += [f"        x += {loss}", "return x"]
    else:
        body.append(f"return x + {loss} * {_seldom(rng, rare, parties)}.sum()")
    event = f"ts.Final(lambda x: x, above={level})"
    return _drawn(body, 0.0, event, steps, [value(rare)] * 2, ["defaults"])


def units(rng, wanted):
    """Repairable units in whole steps, of which so many must be down."""
    count, steps = int(rng.integers(3, 9)), _steps(rng)
    fails = [between(rng, 1e-5, 1e-2) for _ in range(count)]
    mends = [between(rng, 0.05, 0.6) for _ in range(count)]
    needed = int(rng.integers(2, min(count, 4) + 1))
    parts = [np.array([[1 - a, a], [b, 1 - b]]) for a, b in zip(fails, mends, strict=True)]
    goal = np.array([sum(x) >= needed for x in itertools.product((0, 1), repeat=count)])
    body = [f"fails = rng.random({count}) < np.array({fails})"]
    body += [f"stays = rng.random({count}) > np.array({mends})"]
    body += ["return np.where(x > 0, stays, fails) * 1.0"]
    event = f"ts.Reach(lambda x: x.sum(), above={needed - 0.5})"
    values = [_value(reduce(np.kron, parts), goal, steps)] * 2
    return _drawn(body, f"np.zeros({count})", event, steps, values, ["units"])


def regimes(rng, wanted):
    """A queue that many sources feed. Any of some parts may fail, and slow its server for long."""
    steps, sources, parts = _steps(rng), int(rng.integers(2, 25)), int(rng.integers(1, 12))
    each, back = float(f"{rng.uniform(0.25, 0.45) / sources:.2g}"), between(rng, 0.005, 0.1)
    serves = 0.9, round(rng.uniform(0.2, 0.55), 2)

    def value(rare, level):
        queue, into = np.arange(level + 1), -np.expm1(parts * np.log1p(-rare))
        blocks = []
        for chance in serves:
            fed = stats.binom.pmf(queue - queue[:, None], sources, each)
            fed[:, -1] = stats.binom.sf(level - 1 - queue, sources, each)
            blocks.append((1 - chance) * fed + chance * fed[(queue - 1).clip(0)])
        modes = (1 - into, into), (back, 1 - back)
        matrix = np.block(
            [[p * block for p in row] for row, block in zip(modes, blocks, strict=True)]
        )
        return _value(matrix, np.tile(queue == level, 2), steps)

    level = first_level(lambda x: value(0.0, x), max(wanted, 1e-10), 2, 40)
    rare = rare_rate(rng, lambda x: value(x, level), _FINEST)
    body = [
        "queue, slow = x",
        f"if queue and rng.random() < ({serves[1]} if slow else {serves[0]}):",
    ]
    body += ["    queue -= 1", f"queue += int((rng.random({sources}) < {each}).sum())"]
    body += [f"slow = rng.random() > {back} if slow else {_seldom(rng, rare, parts)}.any()"]
    body += ["return queue, int(slow)"]
    event = f"ts.Reach(lambda x: x[0], above={level - 0.5})"
    return _drawn(body, (0, 0), event, steps, [value(rare, level)] * 2, ["slow mode"])


def outbreaks(rng, wanted):
    """A noisy load, to which an invader adds that seldom arrives and then multiplies."""
    steps, ports = _steps(rng), int(rng.integers(1, 20))
    growth, room = between(rng, 1.2, 2), between(rng, 10, 40)
    level = round(stats.norm.isf(max(wanted, 1e-11) / (steps or 1)), 2)
    drive = float(f"{level * rng.uniform(0.5, 1.5) / room:.2g}")

    def value(rare, cap):
        counts, into = np.arange(cap), -np.expm1(ports * np.log1p(-rare))
        means = growth * counts[:, None] / (1 + (growth - 1) * counts[:, None] / room)
        grown = (1 - into) * stats.poisson.pmf(counts, means) + into * stats.poisson.pmf(
            counts - 1, means
        )
        matrix = np.zeros((cap + 1, cap + 1))
        matrix[:cap, :cap] = grown * stats.norm.cdf(level - drive * counts)
        matrix[:cap, cap] = grown @ stats.norm.sf(level - drive * counts)
        return _value(matrix, np.arange(cap + 1) == cap, steps)

    rare = rare_rate(rng, lambda x: value(x, 160), _FINEST)
    body = [f"count = rng.poisson({growth} * x[0] / (1 + ({growth} - 1) * x[0] / {room}))"]
    body += [f"count += int({_seldom(rng, rare, ports)}.any())"]
    body += [f"return count, rng.normal() + {drive} * count"]
    event = f"ts.Reach(lambda x: x[1], above={level})"
    return _drawn(body, (0, 0.0), event, steps, [value(rare, 160), value(rare, 200)], ["invader"])
