"""Random reaction networks. Their true values come from lists of states, or from Poisson's law."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from reference.random.listed import Listed
from reference.random.problems import Drawn, UnfitError


def between(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")


def as_file(model, start, end, event):
    time = "" if end is None else f"[time]\nend = {end}\n"
    starts = ", ".join(f"{name} = {value}" for name, value in start.items())
    key, lines = model[0], "\n".join(model[1:])
    return f'[model]\n{key} = """\n{lines}\n"""\nstart = {{ {starts} }}\n{time}[event]\n{event}\n'


# A shape gives its reactions as (reactants, products, constant), its start, the caps on its counts,
# the species that the event reads, and whether that rises.
def _gene(rng):
    on, off, make, decay = (between(rng, *x) for x in ((0.02, 2), (0.5, 5), (3, 20), (0.3, 2)))
    reactions = [("Off", "On", on), ("On", "Off", off), ("On", "On+P", make), ("P", "", decay)]
    return reactions, {"Off": 1}, {}, "P", True


def _bursts(rng):
    size, rate = int(rng.integers(2, 7)), between(rng, 0.3, 4)
    return [("", "+".join("X" * size), rate), ("X", "", between(rng, 0.5, 2))], {}, {}, "X", True


def _translation(rng):
    a, b, c, d = (between(rng, *x) for x in ((0.5, 3), (1, 3), (1, 4), (0.3, 1)))
    return [("", "M", a), ("M", "", b), ("M", "M+P", c), ("P", "", d)], {}, {"M": 32}, "P", True


def _logistic(rng):
    size, growth = int(rng.integers(20, 90)), between(rng, 1.5, 3)
    crowding = float(f"{2 * (growth - 1) / size:.3g}")
    reactions = [("X", "X+X", growth), ("X", "", 1.0), ("X+X", "X", crowding)]
    return reactions, {"X": size}, {"X": 4 * size}, "X", False


def _bistable(rng):
    size = between(rng, 8, 25)
    constants = 0.5 * size, 2.9, float(f"{6 / size:.3g}"), float(f"{3.6 / size**2:.3g}")
    sides = ("", "X"), ("X", ""), ("X+X", "X+X+X"), ("X+X+X", "X+X")
    return [(*x, k) for x, k in zip(sides, constants, strict=True)], {"X": 2}, {}, "X", True


def _enzyme(rng):
    a, b, c, d = (between(rng, *x) for x in ((0.05, 1), (0.5, 5), (0.2, 1), (0.02, 0.2)))
    reactions = [("E+S", "C", a), ("C", "E+S", b), ("C", "E+P", c), ("P", "S", d)]
    return reactions, {"E": int(rng.integers(1, 5)), "S": int(rng.integers(50, 120))}, {}, "P", True


def _epidemic(rng):
    size = int(rng.integers(60, 200))
    reactions = [("S+I", "I+I", float(f"{between(rng, 0.3, 0.9) / size:.3g}")), ("I", "R", 1.0)]
    return reactions, {"S": size, "I": int(rng.integers(1, 4))}, {}, str(rng.choice([*"IR"])), True


def _competition(rng):
    a, b, c = (between(rng, *x) for x in ((4, 15), (4, 15), (0.02, 0.3)))
    reactions = [("", "A", a), ("", "B", b), ("A", "", 1.0), ("B", "", 1.0), ("A+B", "", c)]
    return reactions, {"A": 3, "B": 3}, {"B": 45}, "A", True


def _leak(rng):
    """A very rare reaction opens a second route."""
    a, leak, fast = (between(rng, *x) for x in ((2, 10), (1e-12, 1e-5), (20, 40)))
    reactions = [("", "X", a), ("X", "", 1.0), ("G", "H", leak), ("H", "H+X", fast)]
    return reactions, {"G": 1, "X": 2}, {}, "X", True


_SHAPES = (
    _gene,
    _bursts,
    _translation,
    _logistic,
    _bistable,
    _enzyme,
    _epidemic,
    _competition,
    _leak,
)


def small_network(rng, wanted):
    shape = _SHAPES[rng.integers(len(_SHAPES))]
    reactions, start, caps, name, rises = shape(rng)
    kind = str(rng.choice(["final", "reach", "reach", "mean time"]))
    if shape in (_epidemic, _leak) and kind == "mean time":
        kind = "before" if shape is _epidemic else "reach"
    end = None if kind in ("before", "mean time") else between(rng, 2, 15)
    wanted = max(wanted, 1e-8) if kind == "mean time" else wanted

    def value(listed, level):
        goal = listed.counts[name] >= level if rises else listed.counts[name] <= level
        if goal[0] or not goal.any():
            return float(goal[0])
        if end is not None:
            return listed.law(end, goal & (kind == "reach"))[goal].sum()
        if kind == "before":
            return listed.chance_of(goal, listed.counts["I"] == 0)
        return 1 / listed.mean_time(goal)

    listed, first = Listed(reactions, start, caps, 130), start.get(name, 0)
    usual, rare = first, 100 if rises else -1
    while abs(rare - usual) > 1:
        middle = (usual + rare) // 2
        usual, rare = (middle, rare) if value(listed, middle) > wanted else (usual, middle)
    wider = Listed(reactions, start, {x: cap + cap // 4 for x, cap in caps.items()}, 160)
    truth = value(wider, usual)
    if not 0 < truth < 1e-3 or (doubt := abs(value(listed, usual) / truth - 1)) > 1e-4:
        raise UnfitError
    strict = rng.random() < 0.3
    edge = usual - strict * (1 if rises else -1)
    sign = "<>"[rises] + "=" * (not strict)
    event = f'{"final" if kind == "final" else "reach"} = "{name} {sign} {edge}"'
    event += '\nbefore = "I == 0"' * (kind == "before")
    lines = [f"{a or 0} -> {b or 0} @ {k}".replace("+", " + ") for a, b, k in reactions]
    text = as_file(("reactions", *lines), start or {name: 0}, end, event)
    truth, tags = 1 / truth if kind == "mean time" else truth, [kind, shape.__name__[1:]]
    return Drawn(text, truth, doubt + 1e-5, kind == "mean time", tags, len(listed.names), None)


def open_network(rng, wanted):
    """Molecules arrive and then move independently, so the counts are independent and Poisson."""
    size, end, inflow = int(rng.integers(4, 20)), between(rng, 3, 10), between(rng, 10, 150)
    links = {(i - 1 - int(rng.integers(min(i, 2))), i) for i in range(1, size)}
    links |= {tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(size // 3)}
    swing, matrix = 0.8 * (rng.random() < 0.4), np.zeros((size, size))
    lines = [f"0 -> X0 @ {inflow}" + f"*(1 + {swing}*sin(2*t))" * bool(swing)]
    for source, target in sorted(links):
        lines.append(f"X{source} -> X{target} @ {(k := between(rng, 0.5, 4))}")
        matrix[[target, source], source] += k, -k
    for last in np.flatnonzero((matrix.diagonal() == 0) | (rng.random(size) < 0.2)):
        lines.append(f"X{last} -> 0 @ {(k := between(rng, 0.3, 1.5))}")
        matrix[last, last] -= k

    def slope(t, means):
        return matrix @ means + np.eye(size)[0] * inflow * (1 + swing * math.sin(2 * t))

    means = solve_ivp(slope, (0, end), np.zeros(size), rtol=1e-10, atol=1e-12).y[:, -1]
    a, b = rng.choice(np.arange(size // 2, size), 2, replace=False)
    form = str(rng.choice(["one", "sum", "or"]))
    if min(means[a], means[b]) < 0.3:
        raise UnfitError

    def side(words, mean):
        level = int(np.argmax(stats.poisson.sf(np.arange(5000), mean) < wanted))
        return f"{words} > {level}", stats.poisson.sf(level, mean)

    condition, truth = side(f"X{a}", means[a])
    if form == "sum":
        condition, truth = side(f"X{a} + X{b}", means[a] + means[b])
    if form == "or":
        other, also = side(f"X{b}", means[b])
        condition, truth = f"{condition} or {other}", truth + also - truth * also
    text = as_file(("reactions", *lines), {"X0": 0}, end, f'final = "{condition}"')
    return Drawn(text, truth, 1e-6, False, ["open", form, *["forced"] * bool(swing)], size, None)
