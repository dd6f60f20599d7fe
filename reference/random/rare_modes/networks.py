"""Repairable systems, slow modes, invaders and second wells, as reaction networks."""

import itertools
from typing import NamedTuple

from reference.random.listed import Listed
from reference.random.networks import as_file, between
from reference.random.problems import Drawn
from reference.random.rare_modes.placing import as_truth, first_level, rare_rate


class Network(NamedTuple):
    reactions: list
    start: dict
    condition: str
    caps: tuple = ()  # pairs of a species and a count that it all but never exceeds

    def value(self, kind, end, width=1.0):
        """The probability, or one over the mean time."""
        caps = {name: int(width * cap) for name, cap in self.caps}
        until = "False" if kind == "final" else self.condition
        listed = Listed(self.reactions, self.start, caps, 10**6, until)
        if (goal := listed.holds(self.condition))[0] or not goal.any():
            return float(goal[0])
        if kind == "mean time":
            return 1 / listed.mean_time(goal)
        return listed.law(end, goal & (kind == "reach"))[goal].sum()

    def drawn(self, kind, end, tags, lumped=None):
        """The true value is that of `lumped`, if that is given."""
        waits, exact = kind == "mean time", lumped or self
        truth, doubt = as_truth(exact.value(kind, end), exact.value(kind, end, 1.25), waits)
        lines = [
            f"{(a or '0').replace('+', ' + ')} -> {(b or '0').replace('+', ' + ')} @ "
            + (f"propensity({k})" if isinstance(k, str) else str(k))
            for a, b, k in self.reactions
        ]
        event = f'{"final" if kind == "final" else "reach"} = "{self.condition}"'
        text = as_file(("reactions", *lines), self.start, None if waits else end, event)
        species = {x for a, b, _ in self.reactions for x in f"{a}+{b}".split("+") if x}
        return Drawn(text, truth, doubt, waits, [kind, *tags], len(species), None)


def _kind(rng, final=0.1):
    return str(rng.choice(["final", "reach", "mean time"], p=[final, 0.55 - final, 0.45]))


def _structure(rng, down):
    """When a system of these units has failed."""
    form = str(rng.choice(["and", "k of n", "or"], p=[0.3, 0.35, 0.35])) if down[2:] else "and"
    if form == "k of n":
        return form, f"{' + '.join(down)} >= {rng.integers(2, len(down))}"
    cuts = [down]
    if form == "or":
        sets = [x for size in (2, 3) for x in itertools.combinations(down, size)]
        cuts = [sets[i] for i in rng.choice(len(sets), rng.integers(2, 5), replace=False)]
    return form, " or ".join(" and ".join(f"{x} >= 1" for x in cut) for cut in cuts)


def repairable(rng, wanted):
    """Unlike units. They may share one crew, fail together at a shock, or fail faster when hot."""
    count, kind, end = int(rng.integers(2, 8)), _kind(rng), between(rng, 10, 300)
    up, down = ([f"{letter}{i}" for i in range(count)] for letter in "UD")
    form, condition = _structure(rng, down)
    cause, crew = str(rng.choice(["independent", "shock", "hot"])), rng.random() < 0.3
    stress, cooling = between(rng, 20, 1000), between(rng, 0.01, 0.5)
    rates = [(between(rng, 1e-6, 1e-2), between(rng, 0.02, 5)) for _ in up]
    struck = sorted(rng.choice(count, rng.integers(2, count + 1), replace=False))

    def network(rare):
        reactions, start = [], dict.fromkeys(up, 1)
        for a, b, (fails, mends) in zip(up, down, rates, strict=True):
            reactions.append((a, b, f"{fails}*(1 + {stress}*Hot)" if cause == "hot" else fails))
            reactions.append((b, a, f"{mends}/max({' + '.join(down)}, 1)" if crew else mends))
        if cause == "hot":
            reactions += [("Cool", "Hot", rare), ("Hot", "Cool", cooling)]
            start["Cool"] = 1
        if cause == "shock":
            reactions.append((*("+".join(x[i] for i in struck) for x in (up, down)), rare))
        return Network(reactions, start, condition)

    rare = cause != "independent" and rare_rate(rng, lambda x: network(x).value(kind, end))
    return network(rare).drawn(kind, end, ["repairable", form, cause, *["one crew"] * crew])


def like_units(rng, wanted):
    """Too many to list one by one, with a common cause. Their count is a chain of its own."""
    count, kind, end = int(rng.integers(10, 25)), _kind(rng, 0), between(rng, 20, 200)
    fails, mends, needed = between(rng, 1e-4, 3e-3), between(rng, 0.3, 2), rng.integers(3, 7)
    law, cooling = f"{fails}*(1 + {between(rng, 20, 200)}*Hot)", between(rng, 0.05, 0.5)

    def network(rare, names, size):
        reactions = [("Cool", "Hot", rare), ("Hot", "Cool", cooling)]
        for x in names:
            reactions += [(f"U{x}", f"D{x}", f"U{x}*{law}"), (f"D{x}", f"U{x}", mends)]
        condition = f"{' + '.join(f'D{x}' for x in names)} >= {needed}"
        return Network(reactions, {"Cool": 1} | {f"U{x}": size for x in names}, condition)

    rare = rare_rate(rng, lambda x: network(x, [""], count).value(kind, end))
    tags = ["like units", "k of n", "hot"]
    return network(rare, range(count), 1).drawn(kind, end, tags, network(rare, [""], count))


def standby(rng, wanted):
    """A demand meets no working guard. A guard may fail unseen, and is then seldom mended."""
    count, kind, end = int(rng.integers(1, 4)), _kind(rng, 0), between(rng, 30, 1000)
    reactions = [
        ("Calm", "Demand", between(rng, 1e-4, 0.1)),
        ("Demand", "Calm", between(rng, 0.5, 5)),
    ]
    for i in range(count):
        reactions += [(f"G{i}", f"Open{i}", between(rng, 1e-6, 1e-3)), (f"Open{i}", f"G{i}", 0.5)]
        unseen, found = between(rng, 1e-8, 1e-5), between(rng, 1e-4, 1e-2)
        reactions += [(f"G{i}", f"Dormant{i}", unseen), (f"Dormant{i}", f"G{i}", found)]
    condition = " and ".join(["Demand >= 1", *(f"G{i} <= 0" for i in range(count))])
    start = {"Calm": 1} | {f"G{i}": 1 for i in range(count)}
    return Network(reactions, start, condition).drawn(kind, end, ["standby", "dormant"])


def _with_a_rare_mode(rng, wanted, network, kind, end, levels, tags):
    """network(rare rate, level). The level makes the event rare enough without the mode."""
    level = first_level(lambda x: network(0.0, x).value(kind, end), max(wanted, 1e-12), *levels)
    rare = rare_rate(rng, lambda x: network(x, level).value(kind, end))
    return network(rare, level).drawn(kind, end, tags)


def slow_mode(rng, wanted):
    """A queue whose server is seldom slow, or whose arrivals seldom surge, and then for long."""
    kind, end, back = _kind(rng), between(rng, 20, 300), between(rng, 1e-3, 0.1)
    serves, change = between(rng, 1.6, 4), round(rng.uniform(0.25, 0.7), 2)
    form, many = str(rng.choice(["slow server", "surge"])), rng.random() < 0.4
    busy, inflow = ("Q", between(rng, 3, 20)) if many else ("min(Q, 1)", 1)
    arrives = f"{inflow}*(1 + {2 * change}*Rare)" if form == "surge" else inflow
    leaves = f"{serves}*{busy}" + f"*(1 - {change}*Rare)" * (form != "surge")

    def network(rare, level):
        reactions = [("", "Q", arrives), ("Q", "", leaves)]
        reactions += [("Usual", "Rare", rare), ("Rare", "Usual", back)]
        return Network(reactions, {"Usual": 1}, f"Q >= {level}", (("Q", 2 * level + 60),))

    return _with_a_rare_mode(rng, wanted, network, kind, end, (2, 90), ["slow mode", form])


def invader(rng, wanted):
    """One that seldom arrives multiplies, and drives a count up."""
    kind, end, made = _kind(rng), between(rng, 6, 25), between(rng, 4, 20)
    growth, room, drive = between(rng, 1.2, 2.5), between(rng, 8, 30), between(rng, 0.5, 2)
    crowding = float(f"{2 * (growth - 1) / room:.2g}")

    def network(rare, level):
        reactions = [("", "X", f"{made} + {drive}*V"), ("X", "", 1.0), ("", "V", rare)]
        reactions += [("V", "V+V", growth), ("V", "", 1.0), ("V+V", "V", crowding)]
        caps = ("V", 2 * room + 40), ("X", level + 70)
        return Network(reactions, {"X": int(made)}, f"X >= {level}", caps)

    return _with_a_rare_mode(rng, wanted, network, kind, end, (int(made), 80), ["invader"])


def second_well(rng, wanted):
    """Schlögl's network, with an event beyond its other well. A path may rest there for long."""
    size, kind = between(rng, 25, 100), str(rng.choice(["reach", "mean time"], p=[0.25, 0.75]))
    low, middle, high = 0.25, round(rng.uniform(1.0, 1.5), 2), round(rng.uniform(2.6, 3.4), 2)
    cubic = low * middle * high, low * middle + low * high + middle * high, low + middle + high, 1
    scales = size, 1, 2 / size, 6 / size**2
    sides = ("", "X"), ("X", ""), ("X+X", "X+X+X"), ("X+X+X", "X+X")
    reactions = [(*x, float(f"{k * s:.4g}")) for x, k, s in zip(sides, cubic, scales, strict=True)]
    if rng.random() < 0.7:
        start, condition = low, f"X >= {int(size * high + rng.uniform(4, 11) * size**0.5)}"
    else:
        start, condition = high, "X <= 0"
    network = Network(reactions, {"X": int(size * start)}, condition, (("X", 7 * size),))
    return network.drawn(kind, between(rng, 5, 40), ["second well"])
