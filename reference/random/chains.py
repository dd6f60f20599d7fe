"""The random problems as Euler chains, written as simulators that nothing can look into.

A chain's true value is that of its formulas, at 1.5%. Its step is one at which that is near the
SDE's own, which owes nothing to tailsplit.
"""

import math
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import tailsplit as ts
from reference.simulators import Opaque

_KNOWN = {name: getattr(math, name) for name in ("sin", "cos", "exp", "sqrt", "tanh", "log", "pi")}
_KNOWN |= {"asinh": math.asinh, "sign": lambda x: (x > 0) - (x < 0), "np": np}
_KNOWN |= {"where": lambda holds, yes, no: yes if holds else no}
_STEPS, _LONGEST, _NEAR = (16, 32, 64), 300, math.log(30)


class Chain(NamedTuple):
    step: float
    truth: float
    doubt: float


def chain_of(seed, drawn, problem):
    """None if no chain of few enough steps is near the SDE."""
    solve, end = ts.mean_time if drawn.mean_time else ts.estimate, drawn.system.end
    options = {"seed": 1, "step_check": False, "max_time": 10, "workers": 1}
    step = end / _STEPS[seed % 3] if end else solve(problem, rel_error=0.5, **options).step
    for _ in range(2):
        with suppress(ts.RunError, ts.InputError):
            result = solve(problem, set={"dt": step}, rel_error=0.015, **options)
            value = result.mean_time if drawn.mean_time else result.probability
            if result.reliable and abs(math.log(value / drawn.truth)) < _NEAR:
                record = result._record
                length = record.tally.run_steps.mean() / record.plan.method.replicas
                return Chain(step, value, result.rel_error) if length <= _LONGEST else None
        step /= 4
    return None


def _function(system, arguments, result):
    """Only the generator's own formulas come here."""
    names = ", ".join([*system.equations, *system.parameters])
    lines = [f"def f({arguments}):", f"{names}, = state.tolist()", *system.named, *result]
    scope = dict(_KNOWN)
    exec("\n    ".join(lines).replace("^", "**"), scope)
    return scope["f"]


def simulator(system, step):
    """Random parameters become a part of the state."""
    noises = list(dict.fromkeys(w for each in system.equations.values() for w in each.noise))
    moved = [
        " + ".join([x, f"({e.drift})*{step!r}", *(f"({c})*{w}" for w, c in e.noise.items())])
        for x, e in system.equations.items()
    ]
    draw = f"{', '.join(noises)}, = rng.normal(0, {step**0.5!r}, {len(noises)}).tolist()"
    done = f"return np.array([{', '.join([*moved, *system.parameters])}])"
    advance = Opaque(_function(system, "t, state, rng", [draw, done]))
    firsts = [*(each.start for each in system.equations.values()), *system.parameters.values()]

    def start(rng):
        return np.array([eval(str(each), {"normal": rng.normal}) for each in firsts], float)

    random = any(isinstance(each, str) for each in firsts)
    model = ts.Simulator(advance, start if random else np.array(firsts, float))
    return ts.Problem(model, _event(system), system.end, step)


def _event(system):
    (kind, text), *before = system.event.items()
    sides = [side.rsplit(">", 1) for side in re.split(" or | and ", text)]
    quantity, level = sides[0][0], float(sides[0][1])
    if sides[1:]:
        margins = ", ".join(f"{left} - {right}" for left, right in sides)
        quantity, level = f"{'max' if ' or ' in text else 'min'}({margins})", 0.0
    more = {name: _function(system, "t, state", [f"return {each}"]) for name, each in before}
    make = {"final": ts.Final, "average": ts.Average, "reach": ts.Reach}[kind]
    return make(_function(system, "t, state", [f"return {quantity}"]), above=level, **more)
