"""A guide's instantons by multiple shooting, where descents find none.

It needs no noise on every variable, and bears kinks.
"""

import math

import numpy as np

from tailsplit._committors.instantons import least_action
from tailsplit._committors.instantons.arrivals import Arrivals
from tailsplit._committors.instantons.controls import Controlled
from tailsplit._committors.instantons.descent import Descent, Instanton
from tailsplit._committors.instantons.least_action import Shot
from tailsplit._formula.expr import Expr

_WORTH = 0.01  # the share of the action that another time of arrival must save
_TYPICAL = 0.05  # an action that needs no guide


def shot(descent: Descent, phi: Expr, path: np.ndarray, steps: int) -> list[Instanton]:
    """From path[time, variable], which takes so many steps; for `reach`, at better times too."""
    model, law = Controlled.by_normals(descent.chain), descent.law

    def at(steps: float, guess: Shot) -> Shot:
        return least_action.shot(model, law, [phi], guess, round(steps), descent.check)

    found = [(float(steps), at(steps, least_action.guessed(model, law, path)))]
    if descent.chain.goal.kind == "reach" and _TYPICAL < found[0][1].action < math.inf:
        found = Arrivals(descent.steps, 1, timed=False).improved(at, *found[0], _WORTH)[0]
    return [_linearised(descent, phi, x) for _, x in found if _TYPICAL < x.action < math.inf]


def _linearised(descent: Descent, phi: Expr, found: Shot) -> Instanton:
    states, steps = found.states[:, descent.chain.relevant], len(found.controls)
    value, slope = descent.read(phi, np.append(states[-1], steps)[:, None])
    path = np.repeat(np.hstack([states[:-1], found.controls])[:, :, None], descent.lanes, axis=2)
    gradient, push = np.hsplit(descent.pulled(path, slope, steps)[:, :, 0], [len(slope)])
    noise, short = np.append(found.start, found.controls), descent.chain.goal.level - value[0]
    given = noise, len(found.start), push, short, states, np.vstack([gradient, slope.T]), phi
    # The path may end a little short of the event. Its action allows for that; its noise does not.
    return Instanton.of(math.sqrt(2 * found.action), *given)
