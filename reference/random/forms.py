"""Random problems with correlations, walls, laws, tables, and events on the whole path."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.integrate import quad_vec
from scipy.special import ndtr, ndtri

from reference.random import disguise
from reference.random.disguise import Equation, System
from reference.random.problems import HIGHEST, Drawn, UnfitError, one_of, placed
from reference.random.scalar import Scalar
from reference.random.units import drawn, equation, scalar


def _smooth(rng, end=None):
    """A unit with no wall in its drift, and a fixed start."""
    while True:
        unit, tags = scalar(rng, end)
        if "wall" not in tags[0] and not unit.spread:
            return unit, tags


def _passing(rng, unit, end, wanted, low=None, beyond=None):
    """A final or reach event on a unit: its table, truth and doubt. `low` is a wall."""
    kind = str(rng.choice(["final", "reach"]))

    def value(level, cells, width):
        floor = unit.low * width if low is None else low
        if kind == "reach":
            high, last = level, lambda y, h: 1.0 * (y == y[-1])
        else:
            high = level + width * (0.7 + 0.5 * level)
            last = lambda y, h: np.clip((y - level) / h + 0.5, 0, 1)  # noqa: E731
        law = beyond and beyond(floor, high + 2 * width, cells)
        return unit.solved(end, floor, high, last, cells, kind == "reach", beyond=law)

    level, truth, doubt = placed(value, wanted, 0.5, HIGHEST)
    return {kind: f"y > {level}"}, truth, doubt


def _system(unit, event, end, tags, start=None, **more):
    line = equation(unit, "y", "dW")
    line.start = line.start if start is None else start
    return System({"y": line}, event, end, tags=[*tags, *event], **more)


def correlated(rng, wanted):
    size, end = int(rng.choice([2, 2, 3, 5, 8])), drawn(rng, 1, 6)
    rates, weights = np.array([drawn(rng, 0.3, 3) for _ in range(size)]), rng.uniform(0.3, 1, size)
    weights, factors = np.round(weights, 2), rng.normal(size=(size, size + 1))
    matrix = np.round(np.corrcoef(np.hstack([factors, -factors])), 3)
    if np.linalg.eigvalsh(matrix)[0] < 1e-3:
        raise UnfitError
    summed, settled = rng.random(2) < 0.3

    def response(lag):
        return weights * (-np.expm1(-rates * lag) / rates if summed else np.exp(-rates * lag))

    variance = quad_vec(lambda lag: response(lag) @ matrix @ response(lag), 0, end)[0]
    variance += settled * response(end) @ (matrix / np.add.outer(rates, rates)) @ response(end)
    level = float(f"{-math.sqrt(variance) * ndtri(wanted):.4g}")
    start = "stationary" if settled else 0.0
    lines = {f"x{i}": Equation(f"-{k}*x{i}", {f"dW[{i}]": "1"}, start) for i, k in enumerate(rates)}
    quantity = " + ".join(f"{w}*x{i}" for i, w in enumerate(weights))
    event = {"final": f"{'integral' * int(summed)}({quantity}) > {level}"}
    tags = ["correlated", *["integral"] * int(summed), *["stationary"] * int(settled)]
    system = System(lines, event, end, tags=tags + ["keep the unit"] * int(summed))
    if size > 3:
        system.named, system.parameters = ["dW[i]*dW[j] = C[i,j]*dt"], {"C": matrix.tolist()}
        system.more = {"indices": f'{{ i = "0..{size - 1}", j = "0..{size - 1}" }}'}
    else:
        pairs = zip(*np.triu_indices(size, 1), strict=True)
        system.named = [f"dW[{i}]*dW[{j}] = {matrix[i, j]}*dt" for i, j in pairs]
    return system, float(ndtr(-level / math.sqrt(variance))), 1e-6


def reflected(rng, wanted):
    end, wall = drawn(rng, 1, 12), round(rng.uniform(-0.3, 0), 2)
    unit, tags = _smooth(rng, end)
    event, truth, doubt = _passing(rng, unit, end, wanted, wall)
    return (
        _system(unit, event, end, ["wall", *tags], more={"reflect": f'"y >= {wall}"'}),
        truth,
        doubt,
    )


def walls_beside_each_other(rng, wanted):
    """Two independent queues, of which either or both must be long."""
    end, word = drawn(rng, 1, 6), str(rng.choice(["or", "and"]))
    lines, conditions, truths, doubts = {}, [], [], 0
    for name in "uv":
        while True:
            unit = _smooth(rng)[0]
            event, truth, doubt = _passing(
                rng, unit, end, wanted ** (1 if word == "or" else 0.5), 0
            )
            if "final" in event:
                break
        lines[name], doubts = equation(unit, name, f"dW_{name}"), doubts + doubt
        conditions.append(event["final"].replace("y", name))
        truths.append(truth)
    truth = sum(truths) - math.prod(truths) if word == "or" else math.prod(truths)
    event, more = {"final": f" {word} ".join(conditions)}, {"reflect": '["u >= 0", "v >= 0"]'}
    return System(lines, event, end, tags=["wall", word], more=more), truth, doubts


def queues_in_a_sum(rng, wanted):
    """Reflected at 0, two Ornstein–Uhlenbeck processes are the sizes of free ones."""
    end, rates = drawn(rng, 1, 5), [drawn(rng, 0.4, 2), drawn(rng, 0.4, 2)]
    a, b = (math.sqrt(-math.expm1(-2 * k * end) / (2 * k)) for k in rates)
    z = np.linspace(0, 14, 40_001)
    masses = 2 * stats.norm.pdf(z) * z[1] * np.where(z == 0, 0.5, 1)
    level, truth, doubt = placed(
        lambda level, *_: masses @ np.minimum(2 * ndtr((a * z - level) / b), 1), wanted, 1, 20
    )
    lines = {
        x: Equation(f"-{k}*{x}", {f"dW_{x}": "1"}, 0.0) for x, k in zip("uv", rates, strict=True)
    }
    event, more = {"final": f"u + v > {level}"}, {"reflect": '"u >= 0 and v >= 0"'}
    return System(lines, event, end, tags=["wall", "sum"], more=more), truth, doubt


def a_wait_beside_a_wall(rng, wanted):
    (unit, tags), wall = _smooth(rng), round(rng.uniform(-0.3, 0), 2)
    level, truth, doubt = placed(lambda a, n, w: unit.mean_time(wall, a, n), wanted**-0.8, 0.5, 8)
    tags, more = ["mean time", "wall", *tags], {"reflect": f'"y >= {wall}"'}
    return _system(unit, {"reach": f"y > {level}"}, None, tags, more=more), truth, doubt


def _law(rng, size=1.0, names=None):
    """As it is written, and in SciPy."""
    a, b, s = drawn(rng, 1.5, 9), drawn(rng, 2, 8), float(f"{size * drawn(rng, 0.5, 2):.3g}")
    narrow = drawn(rng, 0.1, 0.5)
    laws = {
        "lognormal": (f"log({s}), {narrow}", stats.lognorm(narrow, scale=s)),
        "exponential": (f"{s}", stats.expon(scale=s)),
        "gamma": (f"{a}, {s}/{a}", stats.gamma(a, scale=s / a)),
        "weibull": (f"{a}, {s}", stats.weibull_min(a, scale=s)),
        "gumbel": (f"{s}, {s}*{narrow}", stats.gumbel_r(s, s * narrow)),
        "pareto": (f"{b} + 2, {s}", stats.pareto(b + 2, scale=s)),
        "student": (f"{b} + 2", stats.t(b + 2)),
        "beta": (f"{a}, {b}", stats.beta(a, b)),
    }
    name = str(rng.choice(names or list(laws)))
    return f"{name}({laws[name][0]})", laws[name][1], name


def parameters_alone(rng, wanted):
    positive = ["lognormal", "gamma", "weibull"]
    (load, of_load, one), (other, of_other, two) = _law(rng), _law(rng, names=positive)
    z = np.linspace(-13, 13, 26_001)
    masses = stats.norm.pdf(z) * (z[1] - z[0])
    values = np.where(z < 0, of_other.ppf(ndtr(z)), of_other.isf(ndtr(-z)))
    ratio, truth, doubt = placed(
        lambda power, *_: masses @ of_load.sf(10**power * values), wanted, -0.5, 8
    )
    parameters, event = {"load": load, "strength": other}, f"load > 10^{ratio}*strength"
    return System({}, {"final": event}, None, parameters, tags=["no time", one, two]), truth, doubt


def a_start_from_a_law(rng, wanted):
    end, names = drawn(rng, 0.3, 3), ["lognormal", "exponential", "gamma", "weibull", "beta"]
    (unit, tags), (text, law, name) = _smooth(rng), _law(rng, 0.12, names)
    event, truth, doubt = _passing(rng, unit, end, wanted, beyond=lambda *_: law.sf)
    if law.sf(1.5 * float(next(iter(event.values()))[4:])) > 1e-4 * truth:
        raise UnfitError  # starts beyond the grid would count
    return _system(unit, event, end, [name, *tags], text), truth, doubt


def stationary(rng, wanted):
    (unit, tags), end = _smooth(rng), drawn(rng, 0.2, 5)
    wall = round(rng.uniform(-0.3, 0), 2) if rng.random() < 0.25 else None
    event, truth, doubt = _passing(rng, unit, end, wanted, wall, unit.settled)
    more = {} if wall is None else {"reflect": f'"y >= {wall}"'}
    tags = ["stationary", *["wall"] * bool(more), *tags]
    return _system(unit, event, end, tags, "stationary", more=more), truth, doubt


def a_settled_oscillator(rng, wanted):
    """Its position has Gibbs's law at every time."""
    friction, stiffening, end = drawn(rng, 0.5, 2), drawn(rng, 0.05, 0.6), drawn(rng, 0.5, 5)
    unit = Scalar(f"-y - {stiffening}*y^3", "sqrt(2)", 0, -9)
    level, truth, doubt = placed(lambda a, n, w: unit.settled(-9, 12, n)(a), wanted, 1, HIGHEST)
    lines = {
        "y": Equation("v", {}, "stationary"),
        "v": Equation(f"{unit.drift} - {friction}*v", {"dW": f"sqrt(2*{friction})"}, "stationary"),
    }
    event = {"final": f"y > {level}"}
    return System(lines, event, end, tags=["stationary", "oscillator"]), truth, doubt


def forced_by_a_table(rng, wanted):
    (unit, tags), end, rows = _smooth(rng), drawn(rng, 1, 12), int(rng.choice([3, 6, 15, 40]))
    times = np.linspace(0, end, rows)
    times[1:-1] += rng.uniform(-0.4, 0.4, rows - 2) * times[1] * (rng.random() < 0.6)
    table = {"times": times.tolist(), "values": rng.normal(0, 0.4, rows).round(3).tolist()}
    forced = replace(unit, force=f"interp(t, {table['times']}, {table['values']})")
    event, truth, doubt = _passing(rng, forced, end, wanted)
    system = _system(replace(unit, force="H(t)"), event, end, ["table", *tags])
    system.parameters = {"H": table}
    return system, truth, doubt


def staying(rng, wanted):
    """Between two bounds. The end time sets the rarity."""
    (unit, tags), low = _smooth(rng), round(rng.uniform(0.1, 0.5), 2)
    high = round(low + rng.uniform(0.4, 1.2), 2)
    unit = replace(unit, start=round(rng.uniform(low + 0.1, high - 0.1), 2))

    def value(end, cells, width):
        return unit.solved(end, low, high, lambda y, h: (y > low) * (y < y[-1]) * 1.0, cells, 1, 1)

    end, truth, doubt = placed(value, wanted, 0.05, 30)
    event = {"always": f"{low} < y < {high}"}
    if rng.random() < 0.3:
        event = {"final": f"running_min(y) > {low} and running_max(y) < {high}"}
    return _system(unit, event, end, ["staying", *tags]), truth, doubt


def knocked_out(rng, wanted):
    end, low = drawn(rng, 1, 6), round(rng.uniform(-0.3, 0.2), 2)
    unit, tags = _smooth(rng, end)
    unit = replace(unit, start=0.3)

    def value(level, cells, width):
        def last(y, h):
            return np.clip((y - level) / h + 0.5, 0, 1)

        return unit.solved(
            end, low, level + width * (0.7 + 0.5 * level), last, cells, exit_low=True
        )

    level, truth, doubt = placed(value, wanted, 0.5, HIGHEST)
    event = {"final": f"y > {level}", "before": f"y < {low}"}
    return _system(unit, event, end, tags), truth, doubt


def ever(rng, wanted):
    k, size = drawn(rng, 0.5, 2), drawn(rng, 0.3, 0.8)
    ripples = f"{drawn(rng, 0.1, 0.9)}*sin({drawn(rng, 1, 6)}*y)"
    drift = str(rng.choice([f"-{k}", f"-{k}*(1 + {ripples})", f"-{k}*(1.2 + tanh(y))"]))
    unit = Scalar(drift, str(rng.choice([f"{size}", f"{size}*(1 + 0.3*sin(y))"])), 0.0, -5)
    level, truth, doubt = placed(lambda a, n, w: unit.exit_above(-40 * w, a, n), wanted, 0.3, 8)
    return _system(unit, {"reach": f"y > {level}"}, math.inf, ["ever"]), truth, doubt


def a_running_maximum(rng, wanted):
    end = drawn(rng, 1, 12)
    unit, tags = _smooth(rng, end)
    event, truth, doubt = _passing(rng, unit, end, wanted)
    if "reach" not in event:
        raise UnfitError
    event = {str(rng.choice(["final", "reach"])): event["reach"].replace("y", "running_max(y)")}
    return _system(unit, event, end, ["running_max", *tags]), truth, doubt


def a_drawdown(rng, wanted):
    """The fall from the peak of a Brownian motion is a reflected one."""
    end, k, size = drawn(rng, 0.5, 5), drawn(rng, 0.05, 0.6), drawn(rng, 0.15, 0.5)
    event, truth, doubt = _passing(rng, Scalar(f"-{k}", f"{size}", 0.0, 0), end, wanted, 0)
    [(kind, text)] = event.items()
    line, text = Equation(f"{k}", {"dW": f"{size}"}, 0.0), text.replace("y", "running_max(y) - y")
    if rng.random() < 0.5:
        line = Equation(f"({k} + {size}^2/2)*y", {"dW": f"{size}*y"}, 50.0)
        text = f"y < exp(-{text.rpartition(' ')[2]})*running_max(y)"
    return System({"y": line}, {kind: text}, end, tags=["drawdown", kind]), truth, doubt


KINDS = {
    correlated: 0.12,
    reflected: 0.1,
    walls_beside_each_other: 0.03,
    queues_in_a_sum: 0.03,
    a_wait_beside_a_wall: 0.05,
    parameters_alone: 0.1,
    a_start_from_a_law: 0.06,
    stationary: 0.07,
    a_settled_oscillator: 0.03,
    forced_by_a_table: 0.08,
    staying: 0.08,
    knocked_out: 0.07,
    ever: 0.08,
    a_running_maximum: 0.05,
    a_drawdown: 0.05,
}


def problem(seed):
    rng = np.random.default_rng([seed, 24])
    system, truth, doubt = one_of(KINDS, rng)
    waits, free = "mean time" in system.tags, "reflect" not in system.more
    if list(system.equations) == ["y"] and free and rng.random() < 0.4:
        disguise.other_variable(system, "y", rng)
    if system.equations and "keep the unit" not in system.tags and rng.random() < 0.5:
        unit = disguise.other_time_unit(system, rng)
        truth *= unit if waits else 1
    variables = len(system.equations)
    return Drawn(system.text(), float(truth), doubt, waits, system.tags, variables, system)
