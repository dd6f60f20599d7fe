"""What a model's formulas say of the step: where to begin, and whether one is unstable."""

import math
from collections.abc import Mapping

import numpy as np

from tailsplit._base import randomness
from tailsplit._dynamics.chain import STEP, Chain
from tailsplit._dynamics.crossings import has_corners, variance
from tailsplit._dynamics.dynamics import Dynamics
from tailsplit._formula.arrays import as_rows, by_variable, spread, summed, white_noise
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import Numbers, evaluate
from tailsplit._formula.expr import (
    ONE,
    TIME,
    ZERO,
    Expr,
    shape_of,
    total,
    variable,
    variables_in,
    walk,
)
from tailsplit._formula.parts import margin, parts
from tailsplit._problem.goal import Clock

# These only say where the search for a step begins.
_STEPS_PER_SCALE, _FEWEST_STEPS = 2, 8
_POWER_STEPS = 24
_FAR_APART = 1024
_PYTHON_STEPS, _MOST_PARTS = 16, 16
_MOST_VARIABLES = 300  # whose Jacobian is worth its eigenvalues
_UNDAMPED = 0.6  # of its noise, that a step leaves to a smooth quantity at least
_JUMPS = frozenset({"where", "floor", "sign"})
_KINKS = _JUMPS | {"abs", "min", "max"}


def _at_start(chain: Chain) -> dict[Expr, Numbers]:
    start = chain.dynamics.starts(randomness.run_keys(0, 0, 16))
    known = by_variable(chain.dynamics.variables, np.median(start, axis=0, keepdims=True))
    return chain.values | known | {TIME: chain.goal.clock.start}


def spectral_radii(dynamics: Dynamics, known: Mapping[Expr, Numbers]) -> np.ndarray:
    """Of the drift's Jacobian at each of some states, by the power method; 0 if that fails.

    Any stiff part is left out, but for its slowest mode.
    """
    variables = dynamics.variables
    count = max(np.size(known[x]) // x.size for x in variables)
    names = [variable(f"#direction{index}", shape_of(x)) for index, x in enumerate(variables)]
    drift = [
        spread(f - dynamics.stiff[x].fast(x) if x in dynamics.stiff else f, x.size)
        for x, f in zip(variables, dynamics.drift, strict=True)
    ]
    product = pull_back(drift, names, variables)
    direction, logs = np.random.default_rng(0).standard_normal((dynamics.size, 1)), []
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            rows = evaluate(product, {**known, **by_variable(names, direction.T)})
            direction = as_rows(variables, rows, (count,)).T
            direction /= (size := np.linalg.norm(direction, axis=0))
            logs.append(np.log(size))
        return np.nan_to_num(np.exp(np.mean(logs[_POWER_STEPS // 2 :], axis=0)), posinf=0)


def _time_to_an_edge(chain: Chain) -> float:
    """For noise or drift to carry the start to the event, or to `before`."""
    dynamics, nearest = chain.dynamics, []
    edges = [chain.signed(chain.quantity) - chain.goal.level, margin(chain.before or ZERO > ONE)]
    noise = dict(zip(dynamics.variables, dynamics.noise, strict=True))
    for edge in edges:
        times = []
        for part in parts(edge, chain.values)[:_MOST_PARTS]:
            slopes = pull_back([part], [ONE], [*dynamics.variables, TIME])
            terms = zip(slopes, [*dynamics.drift, ONE], [*dynamics.variables, TIME], strict=True)
            speed = total([summed(a * b, x.size) for a, b, x in terms])
            found = evaluate([part, speed, variance(part, noise)], _at_start(chain))
            gap, rate, growth = (np.ravel(each)[0] for each in found)
            with np.errstate(all="ignore"):
                times += [abs(gap / rate), gap * gap / growth]
        nearest.append(min((each for each in times if each > 0), default=math.inf))
    event, before = nearest
    # A start right beside `before` is left at once, and the rest of the way sets the step.
    return float(min(event, max(before, event / _FAR_APART)) if event < math.inf else before)


def first_step(chain: Chain) -> float:
    """A guess from the start alone, which saves the local check a few halvings."""
    clock, rate = chain.goal.clock, spectral_radii(chain.dynamics, _at_start(chain))[0]
    stages = 2 if chain.dynamics.stiff else 1  # that take noise
    longest = stages / (_STEPS_PER_SCALE * rate) if rate else math.inf
    if clock.end is None:
        longest = min(longest, _time_to_an_edge(chain) / _FEWEST_STEPS)
        return 2.0 ** math.floor(math.log2(longest if longest < math.inf else 0.01))
    span = clock.end - clock.start
    needed = max(span / longest, _FEWEST_STEPS)
    return float(span / 2 ** math.ceil(math.log2(needed) - 0.25))


def first_step_in_python(clock: Clock) -> float:
    return (clock.span or 1) / _PYTHON_STEPS


def order(chain: Chain) -> float:
    """Of the bias in the step, at worst. Kinks, jumps and crossings lower the scheme's own."""
    dynamics, goal = chain.dynamics, chain.goal
    noisy = {x for x, row in zip(dynamics.variables, dynamics.noise, strict=True) if row}

    def meets(formulas: list[Expr], ops: frozenset[str]) -> bool:
        """Whether noise moves what decides one of these operations."""
        found = [each for each in walk(formulas) if each.op in ops]
        return bool(noisy & variables_in(e.args[0] if e.op == "where" else e for e in found))

    noise = dynamics.noise_coefficients
    if meets(noise, _KINKS):
        return 0.5
    if dynamics.walls and meets(noise, frozenset({"sqrt", "pow"})):  # it may vanish at a wall
        return 0.5
    edges = [each.signed(each.formula) for each in dynamics.extremes.values()]
    if goal.kind == "reach":
        edges.append(chain.phi)
    edges += [margin(chain.stopped)] if chain.stopped and not goal.asked.begins_at_home else []
    if meets(edges, _JUMPS) or any(has_corners(e, chain.noise, chain.values) for e in edges):
        return 0.5
    if chain.in_arrays and (known := _order_of_arrays(chain, edges)) < 2:
        return known
    rough = [*dynamics.drift, *noise, *([chain.quantity] if goal.kind == "average" else [])]
    kinked = any(each.varies and each.op in _KINKS for each in walk(rough))
    return 1 if kinked or chain.bridged or chain.before is not None or dynamics.bounded else 2


def _order_of_arrays(chain: Chain, edges: list[Expr]) -> float:
    """A field with white noise is rough on scales that no step resolves."""
    dynamics, step = chain.dynamics, chain.goal.clock.step
    noise = dict(zip(dynamics.variables, dynamics.noise, strict=True))
    if any(white_noise(name) for x in dynamics.stiff for name in noise[x]):
        both = [variance(edge, each) for edge in edges for each in (chain.noise, noise)]
        known = _at_start(chain.at(fine := step / _FEWEST_STEPS)) | {STEP: 0.0}
        found = np.array([np.ravel(x)[0] for x in evaluate(both, known)])
        damped = (found[::2] < _UNDAMPED * fine * found[1::2]).any()
        return 0.5 if damped or any(each.rest * step > 1 for each in dynamics.stiff.values()) else 1
    read = variables_in(dynamics.noise_coefficients)
    return 1 if read & {*dynamics.variables} else 2


def unstable_growth(chain: Chain) -> float:
    """In nats along a path: how much the scheme amplifies a mode that should not grow."""
    variables = chain.dynamics.variables
    if len(variables) > _MOST_VARIABLES:
        return 0.0
    names = [variable(f"#direction{index}") for index in range(len(variables))]
    known = _at_start(chain) | dict(zip(names, np.eye(len(names)), strict=True))
    columns = evaluate(pull_back(chain.dynamics.drift, names, variables), known)
    jacobian = np.array([np.broadcast_to(each, len(names)) for each in columns])
    if not np.isfinite(jacobian).all():
        return 0.0
    return false_growth(np.linalg.eigvals(jacobian), chain.scheme.order, chain.goal.clock)


def false_growth(rates: np.ndarray, order: int, clock: Clock) -> float:
    """The same for modes with these rates. A step multiplies each by exp(rate·dt) to that order."""
    z = rates[rates.real <= 1e-9 * np.abs(rates)] * clock.step
    factor = np.abs(sum(z**k / math.factorial(k) for k in range(order + 1)))
    return math.log(np.max(factor, initial=1.0)) * clock.usual_steps
