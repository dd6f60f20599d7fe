"""Random scalar SDEs, and random linear systems with their Gaussian laws."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from reference.random.disguise import Equation
from reference.random.scalar import Scalar


def drawn(rng, low, high):
    """Even in the logarithm, and short to write."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _drift(rng):
    """Its name, its formula, a start, and a floor."""
    k, a, w = drawn(rng, 0.5, 2), drawn(rng, 0.3, 0.9), drawn(rng, 0.03, 0.15)
    choices = {
        "linear": (f"-{k}*y", 0, -5),
        "cubic": (f"-{a}*y - {k}*y^3", 0, -3),
        "two wells": (f"-{2 * k}*y*(y - 0.6)*(y - 1.3)", 0, -2.5),
        "kinked": (f"-{k}*sign(y)*abs(y)^{a}", 0.1, -5),
        "dry friction": (f"-{k}*sign(y)", 0.1, -5),
        "soft wall": (f"-{k} + exp(-y/{w})", 0.3, -12 * w),
        "hard wall": (f"where(y > 0, -{k}, {drawn(rng, 20, 200)})", 0.2, -0.3),
        "stiff tail": (f"-{k}*y - {drawn(rng, 5, 30)}*max(y - {a}, 0)^2", 0, -5),
        "bump": (f"-{k}*y - {drawn(rng, 1, 4)}*exp(-((y - {a})/{w})^2)", 0, -5),
        "ripples": (f"-{k}*y + {a}*sin({drawn(rng, 4, 15)}*y)", 0, -5),
    }
    name = str(rng.choice(list(choices)))
    return name, *choices[name]


def scalar(rng, end=None):
    """With an end time, it may have forcing and a random start. Returns it and its tags."""
    name, drift, start, low = _drift(rng)
    size, tags = drawn(rng, 0.3, 0.7), [name]
    noise = str(
        rng.choice(
            [
                f"{size}",
                f"{size}*sqrt(1 + {drawn(rng, 0.1, 0.4)}*y^2)",
                f"{size}*(1 + {drawn(rng, 0.2, 0.45)}*sin({drawn(rng, 1, 3)}*y))",
            ],
            p=[0.5, 0.25, 0.25],
        )
    )
    unit = Scalar(drift, noise, start, low)
    tags += ["varying noise"] * ("y" in noise)
    if end and rng.random() < 0.3:
        wave = f"cos({int(rng.choice([1, 2, 3, 8, 16, 32]))}*2*pi*t/{end})"
        depth = drawn(rng, 0.1, 0.5)
        forcing = {"force": f"{2 * depth}*{wave}"}, {"swell": f"(1 + {depth}*{wave})"}
        unit = replace(unit, **forcing[rng.integers(2)])
        tags.append("forced")
    if end and "wall" not in name and rng.random() < 0.2:
        unit = replace(unit, spread=drawn(rng, 0.05, 0.2))
        tags.append("random start")
    return unit, tags


def equation(unit, name, noise):
    drift = unit.drift + ("" if unit.force == "0" else f" + {unit.force}")
    size = unit.noise + ("" if unit.swell == "1" else f"*{unit.swell}")
    start = f"normal({unit.start}, {unit.spread})" if unit.spread else unit.start
    return Equation(drift.replace("y", name), {noise: size.replace("y", name)}, start)


def linear(rng, size, end, average):
    """Equations, parameters, a quantity, and the mean and deviation of that; and tags."""
    rates = [drawn(rng, 0.3, 3) for _ in range(size)]
    tags = ["linear system"]
    if rng.random() < 0.25:
        rates[-1], tags = drawn(rng, 30, 200), [*tags, "stiff"]
    links = np.round(rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 / size), 2)
    drift = np.triu(links, 1) + np.tril(links, -1) - np.tril(links, -1).T - np.diag(rates)
    noises = np.round(rng.uniform(0.3, 1, size) * np.sqrt(rates), 2) * (rng.random(size) < 0.7)
    spreads = np.round(rng.uniform(0.1, 0.5, size), 2) * (rng.random() < 0.25)
    weights = np.round(rng.normal(size=size), 2) * (rng.random(size) < 0.6)
    noises[0], weights[0] = noises[0] or 0.5, 1.0
    bias = drawn(rng, 0.1, 0.5) * (rng.random() < 0.3)
    force, speed = drawn(rng, 0.3, 1) * (rng.random() < 0.3), drawn(rng, 1, 10)
    equations = {}
    for i, row in enumerate(drift):
        terms = [f"({c:.6g})*x{j}" for j, c in enumerate(row) if c]
        terms += ["m"] * (i == 0 and bias > 0) + [f"{force}*sin({speed}*t)"] * (
            i == 0 and force > 0
        )
        start = f"normal(0, {spreads[i]})" if spreads[i] else 0.0
        noise = {f"dW{i}": f"{noises[i]}"} if noises[i] else {}
        equations[f"x{i}"] = Equation(" + ".join(terms), noise, start)

    def backwards(t, state):
        """The response of the quantity to the state at t, and what has been added to it since."""
        response = state[:size]
        change = drift.T @ response + average * weights / end
        variance, mean = np.square(noises * response).sum(), response[0] * force * np.sin(speed * t)
        return -np.append(change, [variance, mean, response[0]])

    last = np.append(weights * (not average), np.zeros(3))
    *response, variance, mean, steady = solve_ivp(
        backwards, (end, 0), last, "LSODA", rtol=1e-10, atol=1e-13
    ).y[:, -1]
    variance += np.square(spreads * response).sum() + (bias * steady) ** 2
    quantity = " + ".join(f"({w})*x{i}" for i, w in enumerate(weights) if w)
    tags += ["random parameter"] * (bias > 0) + ["random start"] * bool(spreads.any())
    parameters = {"m": f"normal(0, {bias})"} if bias else {}
    return equations, parameters, quantity, mean, np.sqrt(variance), tags + ["forced"] * (force > 0)
