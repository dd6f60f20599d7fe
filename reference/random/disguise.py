"""Other ways to write the same system. None of them changes an answer."""

import re
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Equation:
    drift: str
    noise: dict  # by the name of the noise
    start: float | str


@dataclass
class System:
    equations: dict  # by the name of the variable
    event: dict  # as in a problem file
    end: float | None
    parameters: dict = field(default_factory=dict)
    named: list = field(default_factory=list)  # lines that define sub-expressions
    tags: list = field(default_factory=list)
    more: dict = field(default_factory=dict)  # further keys of [model], as TOML

    def rewrite(self, old, new):
        def changed(text):
            return re.sub(rf"\b{old}\b", new, text)

        for each in self.equations.values():
            each.drift = changed(each.drift)
            each.noise = {name: changed(c) for name, c in each.noise.items()}

    def text(self):
        lines = list(self.named)
        for name, each in self.equations.items():
            terms = [f"({each.drift})*dt", *(f"({c})*{w}" for w, c in each.noise.items())]
            lines.append(f"d{name} = {' + '.join(terms)}")
        start = ", ".join(f"{name} = {_value(each.start)}" for name, each in self.equations.items())
        tables = ['[model]\nequations = """', *lines, '"""', f"start = {{ {start} }}"]
        tables += ['calculus = "ito"', *(f"{key} = {text}" for key, text in self.more.items())]
        tables = [*(tables if self.equations else []), "[parameters]"]
        tables += [f"{name} = {_value(value)}" for name, value in self.parameters.items()]
        tables += [] if self.end is None else ["[time]", f"end = {float(self.end)!r}"]
        tables += ["[event]", *(f'{key} = "{value}"' for key, value in self.event.items())]
        return "\n".join(tables) + "\n"


def _value(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {each}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return str(value)
    return f'"{value}"' if isinstance(value, str) else repr(float(value))


def _fixed(system):
    return [name for name, each in system.equations.items() if not isinstance(each.start, str)]


def other_time_unit(system, rng):
    unit = float(f"{10 ** rng.uniform(-2, 3):.2g}")
    system.rewrite("t", f"(t/{unit})")
    for each in system.equations.values():
        each.drift = f"({each.drift})/{unit}"
        each.noise = {name: f"({c})/sqrt({unit})" for name, c in each.noise.items()}
    system.end = system.end and system.end * unit
    return unit


def time_as_a_variable(system):
    system.rewrite("t", "clock")
    system.equations["clock"] = Equation("1", {}, 0.0)


def other_variable(system, name, rng):
    """A change of unit, or a nonlinear one with Itô's term."""
    if name not in _fixed(system):
        return
    old, new = system.equations.pop(name), name.upper()
    k, c = round(rng.uniform(0.3, 1), 2), float(f"{10 ** rng.uniform(-3, 3):.2g}")
    kind = rng.choice(["unit", "exp", "sinh"], p=[0.5, 0.25, 0.25])
    inverse, slope, bend, start = {
        "unit": (f"{new}/{c} - {k}", f"{c}", "0", c * (old.start + k)),
        "exp": (f"log({new})/{k}", f"{k}*{new}", f"{k}^2*{new}", np.exp(k * old.start)),
        "sinh": (
            f"asinh({new})/{k}",
            f"{k}*sqrt(1 + {new}^2)",
            f"{k}^2*{new}",
            np.sinh(k * old.start),
        ),
    }[kind]
    variance = " + ".join(f"({each})^2" for each in old.noise.values()) or "0"
    drift = f"{slope}*({old.drift})" + ("" if kind == "unit" else f" + {bend}*({variance})/2")
    noise = {w: f"{slope}*({each})" for w, each in old.noise.items()}
    system.equations[new] = Equation(drift, noise, start)
    system.named.insert(0, f"{name} = {inverse}")
    system.tags.append(str(kind))


def mixed_with_bystanders(system, count, rng):
    """Add variables that do not matter, and rotate them into those that do."""
    for index in range(count):
        rate, size = round(rng.uniform(0.3, 3), 2), round(rng.uniform(0.3, 1), 2)
        system.equations[f"b{index}"] = Equation(
            f"-{rate}*b{index}", {f"dB{index}": f"{size}"}, 0.0
        )
    names = [name for name in _fixed(system) if name != "clock"]
    old = [system.equations.pop(name) for name in names]
    turn = np.linalg.qr(rng.standard_normal((len(names), len(names))))[0].tolist()
    for j, name in enumerate(names):
        terms = " + ".join(f"({row[j]!r})*r{i}" for i, row in enumerate(turn))
        system.named.insert(0, f"{name} = {terms}")
    for i, row in enumerate(turn):
        pairs, noise = list(zip(row, old, strict=True)), {}
        for weight, each in pairs:
            for name, c in each.noise.items():
                noise.setdefault(name, []).append(f"({weight!r})*({c})")
        system.equations[f"r{i}"] = Equation(
            " + ".join(f"({weight!r})*({each.drift})" for weight, each in pairs),
            {name: " + ".join(terms) for name, terms in noise.items()},
            sum(weight * each.start for weight, each in pairs),
        )
    system.tags.append("rotated")
