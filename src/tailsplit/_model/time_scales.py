"""What a model's formulas say of the step: where to begin, and whether one is unstable."""

import math
from contextlib import suppress

import numpy as np

from tailsplit._base import randomness
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.evaluate import Numbers, evaluate
from tailsplit._formula.expr import ONE, TIME, ZERO, Expr, total, variable, variables_in, walk
from tailsplit._formula.parts import margin, parts
from tailsplit._model.chain import Chain
from tailsplit._model.crossings import has_corners, variance
from tailsplit._model.process import Process

# These only say where the search for a step begins.
_STEPS_PER_SCALE, _FEWEST_STEPS = 2, 8
_POWER_STEPS = 24
_TIMES, _ROUGHNESS = 2**17, 0.1  # at which forcing is sampled, and the error that a step may leave
_PLATEAU, _FAINT = 0.6, 1e-4  # a jump's error falls to a half at most; a pulse that is let pass
_PYTHON_STEPS, _PYTHON_TIMES = 16, 2**14
_ASIDE = 0.037  # from the start, where a forcing's factor may vanish
_FAR_APART = 1024
_MOST_FORCINGS, _MOST_PARTS = 64, 16
_MOST_VARIABLES = 300  # whose Jacobian is worth its eigenvalues
_OPEN_STEPS = 1000  # assumed for a path with no end time
_JUMPS = frozenset({"where", "floor", "sign"})
_KINKS = _JUMPS | {"abs", "min", "max"}


def _at_start(chain: Chain) -> dict[Expr, Numbers]:
    start = chain.dynamics.starts(randomness.run_keys(0, 0, 16))
    known = dict(zip(chain.dynamics.variables, np.median(start, axis=0), strict=True))
    return chain.values | known | {TIME: chain.goal.clock.start}


def _coefficients(chain: Chain) -> list[Expr]:
    return [*chain.dynamics.drift, *(c for row in chain.dynamics.noise for c in row.values())]


def _fastest_rate(chain: Chain) -> float:
    """The spectral radius of the drift's Jacobian at the start, by the power method."""
    variables, known = chain.dynamics.variables, _at_start(chain)
    names = [variable(f"#direction{index}") for index in range(len(variables))]
    product = pull_back(chain.dynamics.drift, names, variables)
    direction, logs = np.random.default_rng(0).standard_normal(len(names)), []
    for _ in range(_POWER_STEPS):
        direction = np.array(evaluate(product, known | dict(zip(names, direction, strict=True))))
        if not 0 < (size := float(np.linalg.norm(direction))) < math.inf:
            return 0.0
        direction /= size
        logs.append(math.log(size))
    return math.exp(np.mean(logs[_POWER_STEPS // 2 :]))


def _steps_for_forcing(chain: Chain, span: float) -> int:
    """Enough to follow what depends on the time alone. Coarser steps could all miss it alike."""
    roots = [*_coefficients(chain), chain.quantity, chain.before or ZERO]
    state = set(chain.dynamics.variables)
    for each in (nodes := walk(roots)):
        if any(arg in state for arg in each.args):
            state.add(each)
    below = [*roots, *(arg for each in nodes if each in state for arg in each.args)]
    forcings = [each for each in dict.fromkeys(below) if each.varies and each not in state]
    known = chain.values | {TIME: chain.goal.clock.start + span * np.linspace(0, 1, _TIMES + 1)}
    needed = [_steps_to_follow(evaluate([each], known)[0]) for each in forcings[:_MOST_FORCINGS]]
    return max(needed, default=_FEWEST_STEPS)


def _steps_to_follow(samples: np.ndarray) -> int:
    """From values at 2^k + 1 evenly spaced times."""
    values, times = np.nan_to_num(1.0 * samples, posinf=0, neginf=0), np.arange(len(samples))
    size, errors, steps = np.abs(values - np.median(values)).mean(), {}, _FEWEST_STEPS
    if size <= 1e-9 * np.abs(values).mean():
        return steps
    while steps < len(times) // 2:
        seen = slice(None, None, len(times) // steps)
        errors[steps] = np.abs(values - np.interp(times, times[seen], values[seen])).mean() / size
        steps *= 2
    needed = [2 * steps for steps, error in errors.items() if error > _ROUGHNESS]
    # An error that four times the steps do not lessen is a pulse that falls between them.
    needed += [
        8 * steps
        for steps, error in errors.items()
        if errors.get(4 * steps, 0) > _PLATEAU * error > _PLATEAU * _FAINT
    ]
    return min(max(needed, default=_FEWEST_STEPS), len(times) // 8)


def _time_to_an_edge(chain: Chain) -> float:
    """For noise or drift to carry the start to the event, or to `before`."""
    dynamics, nearest = chain.dynamics, []
    edges = [chain.signed(chain.quantity) - chain.goal.level, margin(chain.before or ZERO > ONE)]
    noise = dict(zip(dynamics.variables, dynamics.noise, strict=True))
    for edge in edges:
        times = []
        for part in parts(edge, chain.values)[:_MOST_PARTS]:
            slopes = pull_back([part], [ONE], [*dynamics.variables, TIME])
            speed = total([a * b for a, b in zip(slopes, [*dynamics.drift, ONE], strict=True)])
            gap, rate, spread = evaluate([part, speed, variance(part, noise)], _at_start(chain))
            with np.errstate(all="ignore"):
                times += [abs(gap / rate), gap * gap / spread]
        nearest.append(min((each for each in times if each > 0), default=math.inf))
    event, before = nearest
    # A start right beside `before` is left at once, and the rest of the way sets the step.
    return float(min(event, max(before, event / _FAR_APART)) if event < math.inf else before)


def first_step(chain: Chain) -> float:
    """A step that sees every time scale that the start and the formulas show."""
    clock, rate = chain.goal.clock, _fastest_rate(chain)
    longest = 1 / (_STEPS_PER_SCALE * rate) if rate else math.inf
    if clock.end is None:
        longest = min(longest, _time_to_an_edge(chain) / _FEWEST_STEPS)
        return 2.0 ** math.floor(math.log2(longest if longest < math.inf else 0.01))
    span = clock.end - clock.start
    needed = max(span / longest, _steps_for_forcing(chain, span))
    return float(span / 2 ** math.ceil(math.log2(needed) - 0.25))


def first_step_in_python(process: Process) -> float:
    """No formula tells a time scale, but calls at one state show the forcing."""
    clock = process.goal.clock
    if clock.end is None:
        return 1 / _PYTHON_STEPS
    span, steps = clock.end - clock.start, _PYTHON_STEPS
    if process.coefficients:
        times = np.linspace(clock.start, clock.end, _PYTHON_TIMES + 1).tolist()
        start = process.start(np.random.default_rng(0))
        state = start + _ASIDE * (np.abs(start) + (start == 0))
        for function in (*process.coefficients, process.quantity.build()):
            with suppress(Exception), np.errstate(all="ignore"):  # the state is outside its domain
                rows = np.array(
                    [np.ravel(function(t, state + 0.0))[:_MOST_FORCINGS] for t in times]
                )
                steps = max(steps, *map(_steps_to_follow, rows.T))
    return span / steps


def order(chain: Chain) -> float:
    """Of the bias in the step, at worst. Kinks, jumps and crossings lower the scheme's own."""
    dynamics, goal = chain.dynamics, chain.goal
    noisy = {x for x, row in zip(dynamics.variables, dynamics.noise, strict=True) if row}

    def meets(formulas: list[Expr], ops: frozenset[str]) -> bool:
        """Whether noise moves what decides one of these operations."""
        found = [each for each in walk(formulas) if each.op in ops]
        return bool(noisy & variables_in(e.args[0] if e.op == "where" else e for e in found))

    if meets([c for row in dynamics.noise for c in row.values()], _KINKS):
        return 0.5
    if goal.kind == "reach":
        own = chain.stopped is not None and not goal.asked.begins_at_home
        edges = [chain.phi, *([margin(chain.stopped)] if own and chain.stopped else [])]
        if meets(edges, _JUMPS) or any(has_corners(e, chain.noise, chain.values) for e in edges):
            return 0.5
    rough = _coefficients(chain) + [chain.quantity] * (goal.kind == "average")
    kinked = any(each.varies and each.op in _KINKS for each in walk(rough))
    return 1 if kinked or chain.bridged or chain.before is not None else 2


def unstable_growth(chain: Chain) -> float:
    """In nats along a path: how much the scheme amplifies a mode that should not grow."""
    variables, clock = chain.dynamics.variables, chain.goal.clock
    if len(variables) > _MOST_VARIABLES:
        return 0.0
    names = [variable(f"#direction{index}") for index in range(len(variables))]
    known = _at_start(chain) | dict(zip(names, np.eye(len(names)), strict=True))
    columns = evaluate(pull_back(chain.dynamics.drift, names, variables), known)
    jacobian = np.array([np.broadcast_to(each, len(names)) for each in columns])
    if not np.isfinite(jacobian).all():
        return 0.0
    z = np.linalg.eigvals(jacobian) * clock.step
    z = z[z.real <= 1e-9 * np.abs(z)]
    factor = np.abs(sum(z**k / math.factorial(k) for k in range(chain.scheme.order + 1)))
    return math.log(np.max(factor, initial=1.0)) * (
        _OPEN_STEPS if clock.end is None else clock.steps
    )
