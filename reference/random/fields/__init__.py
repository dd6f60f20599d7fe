"""Random fields. Linear ones have Gaussian laws; settled gradient flows have transfer matrices."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special

from reference.random.fields.exact import either, energy, law, transferred
from reference.random.problems import Drawn, UnfitError, one_of

_BOUNDARIES, _NODES, _SETTLING = ("periodic", "dirichlet", "neumann"), (200, 280), 7
_FILE = """[model]
equations = \"\"\"
{equations}
\"\"\"
start = {{ {start} }}
[space]
{space}
{time}[event]
{event}
"""


class Line(NamedTuple):
    """One coordinate, from 0 on."""

    length: int
    count: int
    boundary: str

    @classmethod
    def drawn(cls, rng, fewest, most, boundaries=_BOUNDARIES):
        return cls(int(rng.integers(2, 9)), int(rng.integers(fewest, most)), rng.choice(boundaries))

    @property
    def spacing(self):
        return self.length / (self.count + (self.boundary == "dirichlet"))

    @property
    def points(self):
        first = {"periodic": 0, "dirichlet": 1, "neumann": 0.5}[self.boundary]
        return (first + np.arange(self.count)) * self.spacing

    def neighbour(self, side):
        """The matrix that reads it."""
        if self.boundary == "periodic":
            return np.roll(np.eye(self.count), side, axis=1)
        matrix, end = np.eye(self.count, k=side), -(side > 0)
        matrix[end, end] = self.boundary == "neumann"
        return matrix

    def diffusion(self, slope=0.0):
        """With the coefficient 1 + slope·x."""
        faces = {side: 1 + slope * (self.points + side * self.spacing / 2) for side in (-1, 1)}
        flows = [a[:, None] * (self.neighbour(x) - np.eye(self.count)) for x, a in faces.items()]
        return sum(flows) / self.spacing**2

    def place(self, rng):
        """Between two points, and the row that reads a field there."""
        x = round(rng.uniform(*self.points[[1, -2]]), 2)
        return x, np.maximum(1 - np.abs(self.points - x) / self.spacing, 0)

    def text(self, name):
        entries = f'to = {self.length}, points = {self.count}, boundary = "{self.boundary}"'
        return f"{name} = {{ {entries} }}"


def _drawn(lines, equations, start, end, event, truth, doubt, tags):
    space = "\n".join(each.text(name) for each, name in zip(lines, "xy", strict=False))
    time = "" if end is None else f"[time]\nend = {end}\n"
    text = _FILE.format(equations=equations, start=start, space=space, time=time, event=event)
    tags = [*tags, *(each.boundary for each in lines)]
    return Drawn(text, truth, doubt, end is None, tags, math.prod(x.count for x in lines), None)


def _linear_model(rng):
    """Its coordinates, equations and starts; and its drift, noise and start as arrays."""
    kind = rng.choice(["flow", "medium", "fourth order", "waves", "two fields", "sheet"])
    d, decay, s = (round(x, 2) for x in rng.uniform([0.1, 0.3, 0.2], [1.5, 1.5, 1]))
    fits = {"medium": _BOUNDARIES[1:], "fourth order": _BOUNDARIES[::2]}.get(kind, _BOUNDARIES)
    x = Line.drawn(rng, *((10, 22) if kind == "sheet" else (20, 130)), fits)
    lines, one, second = [x], np.eye(x.count), x.diffusion()
    noise, kicks = f"{s}*dW(x)", s * one / x.spacing**0.5
    if rng.random() < 0.3:
        noise = f"{s}*(exp(-(x - 1)^2)*dW1 + cos(2*pi*x/{x.length})*dW2)"
        shapes = np.exp(-((x.points - 1) ** 2)), np.cos(2 * np.pi * x.points / x.length)
        kicks = s * np.column_stack(shapes)
    start, first = f'u = "0.2*sin(pi*x/{x.length})"', 0.2 * np.sin(np.pi * x.points / x.length)
    text, drift = f"{d}*laplace(u) - {decay}*u", d * second - decay * one
    if kind == "flow":
        text += " - diff(u, x)"
        drift -= (x.neighbour(1) - x.neighbour(-1)) / (2 * x.spacing)
    elif kind == "medium":
        text, drift = (
            f"diff({d}*(1 + x/8)*diff(u, x), x) - {decay}*u",
            d * x.diffusion(1 / 8) - decay * one,
        )
    elif kind == "fourth order":
        text, drift = f"{text} - laplace(laplace(u))/20", drift - second @ second / 20
    equations = f"du(x) = ({text})*dt + {noise}"
    if kind == "sheet":
        lines.append(y := Line.drawn(rng, 10, 22))
        equations = f"du(x, y) = ({text})*dt + {s}*dW(x, y)"
        drift = np.kron(drift, np.eye(y.count)) + d * np.kron(one, y.diffusion())
        kicks = s * np.eye(len(drift)) / (x.spacing * y.spacing) ** 0.5
        first = first.repeat(y.count)
    elif kind in ("waves", "two fields"):
        equations = f"du(x) = v*dt\ndv(x) = ({text} - v)*dt + {noise}"
        blocks = [[0 * one, one], [drift, -one]]
        if kind == "two fields":
            equations = f"du(x) = ({text} + v)*dt\ndv(x) = (laplace(v)/5 - v - u/2)*dt + {noise}"
            blocks = [[drift, one], [-one / 2, second / 5 - one]]
        drift, kicks = np.block(blocks), np.vstack([0 * kicks, kicks])
        start, first = f"{start}, v = 0", np.append(first, 0 * first)
    return kind, lines, equations, start, drift, kicks, first


def _level(chance, rarity, low, high):
    def excess(level):
        return math.log(max(chance(level), 1e-300) / rarity)

    if excess(low) * excess(high) > 0:
        raise UnfitError
    return float(f"{optimize.brentq(excess, low, high, rtol=1e-3):.4g}")


def _gaussian(rng, rarity):
    kind, lines, equations, start, drift, noise, first = _linear_model(rng)
    end, count = round(rng.uniform(1, 4), 1), math.prod(x.count for x in lines)
    asked = rng.choice(["point", "weighted", "both signs", "two points", "average", "energy"])
    names, rows, labels = ", ".join("xy"[: len(lines)]), np.zeros((2, len(drift) + 1)), []
    for row in rows:
        places, reads = zip(*(x.place(rng) for x in lines), strict=True)
        row[:count] = np.multiply.outer(reads[0], reads[1:] or 1).ravel()
        labels.append(f"u({', '.join(map(str, places))})")
    if asked == "weighted":
        labels[0] = f"mean(x*u, {names})"
        rows[0, :count] = lines[0].points.repeat(count // lines[0].count) / count
    drift = np.vstack([np.pad(drift, ((0, 0), (0, 1))), rows[0] / end])  # the last is an average
    mean, covariance = law(drift, np.pad(noise, ((0, 1), (0, 0))), np.append(first, 0), end)
    if asked == "average":
        rows[0] = np.arange(len(drift)) == len(drift) - 1
    rows[1] = {"both signs": -rows[0]}.get(asked, rows[1])
    means, variances = rows @ mean, rows @ covariance @ rows.T
    low, high = 0, np.abs(means).max() + 10 * variances.diagonal().max() ** 0.5
    label = {
        "both signs": f"abs({labels[0]})",
        "two points": f"max({', '.join(labels)})",
        "energy": f"mean(u^2, {names})",
    }.get(asked, labels[0])
    if asked == "energy":
        mean, covariance = mean[:count], covariance[:count, :count]
        low = (mean @ mean + covariance.trace()) / count
        low, high = 1.5 * low, 100 * low

    def chance(level):
        if asked in ("energy", "two points"):
            return (
                either(means, variances, level)
                if asked != "energy"
                else energy(mean, covariance, level)
            )
        return special.ndtr((means - level) / variances[0, 0] ** 0.5)[
            : 1 + (asked == "both signs")
        ].sum()

    level = _level(chance, rarity, low, high)
    event = f'{"average" if asked == "average" else "final"} = "{label} > {level}"'
    return _drawn(lines, equations, start, end, event, chance(level), 1e-4, [kind, asked])


def _gradient_flow(rng, rarity):
    x = Line.drawn(rng, 20, 130)
    d, decay, s, quartic = (
        round(v, 2) for v in rng.uniform([0.2, 0.7, 0.3, 0.2], [1.5, 2, 0.8, 2])
    )
    skew = round(rng.choice([0, rng.uniform(-1, 1)]) * math.sqrt(decay * quartic), 2)
    index = None if rng.random() < 0.4 else int(rng.integers(x.count))

    def site(u):
        return 2 * x.spacing / s**2 * (decay * u**2 / 2 + skew * u**3 / 3 + quartic * u**4 / 4)

    sd = (
        s
        * np.linalg.inv(2 * x.spacing * (decay * np.eye(x.count) - d * x.diffusion())).diagonal()
        ** 0.5
    )
    widest, own = sd.max(), sd.max() if index is None else sd[index]

    def chance(level, nodes=_NODES[0]):
        reach = max(level + 4 * own, 7 * widest)
        return transferred(x, d / (s**2 * x.spacing), site, reach, level, index, nodes)

    level = _level(chance, rarity, 2 * own, 9 * own)
    truth, coarse = chance(level, _NODES[1]), chance(level)
    if abs(coarse / truth - 1) > 0.003:
        raise UnfitError
    equations = (
        f"du(x) = ({d}*laplace(u) - {decay}*u - ({skew})*u^2 - {quartic}*u^3)*dt + {s}*dW(x)"
    )
    label = "max(u, x)" if index is None else f"u({x.points[index]:.12f})"
    end, tags = (
        round(_SETTLING / decay, 1),
        ["gradient flow", "anywhere" if index is None else "point"],
    )
    return _drawn([x], equations, "u = 0", end, f'final = "{label} > {level}"', truth, 0.005, tags)


def _wait(rng, rarity):
    """Nothing flows out, so the mean of the field is a Gaussian process by itself."""
    x = Line.drawn(rng, 20, 70, _BOUNDARIES[::2])
    d, decay, s = (round(v, 2) for v in rng.uniform([0.2, 0.5, 0.3], [1.5, 2, 1]))
    flux = " - diff(u^2/2, x)" if x.boundary == "periodic" else ""
    unit = s / math.sqrt(decay * x.length)
    level = float(f"{unit * math.sqrt(-0.7 * math.log(rarity)):.3g}")
    truth = (
        integrate.quad(lambda y: special.erfcx(-y), 0, level / unit)[0] * math.sqrt(math.pi) / decay
    )
    equations = f"du(x) = ({d}*laplace(u) - {decay}*u{flux})*dt + {s}*dW(x)"
    event = f'reach = "mean(u, x) > {level}"'
    return _drawn([x], equations, "u = 0", None, event, truth, 1e-4, ["mean time"])


def problem(seed):
    kinds = {_gaussian: 0.58, _gradient_flow: 0.34, _wait: 0.08}
    return one_of(kinds, np.random.default_rng([seed, 38]))
