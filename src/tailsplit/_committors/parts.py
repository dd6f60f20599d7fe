"""The form of a problem: the alternatives of its event, a deadline, and clocks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailsplit._dynamics.chain import LEVEL, START, STEP, Chain
from tailsplit._formula.arrays import columns_of
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import (
    TIME,
    Expr,
    extreme,
    is_nan,
    lift,
    node,
    rewrite,
    variables_in,
    walk,
    where,
)
from tailsplit._formula.parts import margin, parts
from tailsplit._native.scan import Scan

_MOST_JUMPS = 4  # in one part
_UNDEFINED = {"sqrt": 0, "log": 0, "pow": 0, "div": 1}  # at some values of this argument
_BLOCK = 4096  # steps that are taken at once in search of a deadline


def parts_of(chain: Chain) -> list[Expr]:
    return parts(chain.phi, chain.values)


def sides_of(chain: Chain) -> list[Expr]:
    """The sides of an "or" in the event's quantity. Unlike the parts of Φ, they read TIME."""
    return parts(chain.signed(chain.quantity), chain.values)


def alternatives(chain: Chain) -> list[Expr]:
    """The parts of Φ, with each side of a `where` apart, since no slope leads across it.

    Wherever the event holds, one of these is above the threshold. The reverse need not be so.
    """
    found, state = [], set(chain.state)
    for part in parts_of(chain):
        jumps = [
            each
            for each in walk([part])
            if each.op == "where" and each.size == 1 and variables_in(each.args[:1]) & state
        ]
        found.append(part)
        for jump in jumps[:_MOST_JUMPS]:
            holds = margin(jump.args[0])
            for lead, side in ((holds, jump.args[1]), (-holds, jump.args[2])):
                rest = _defined(_replaced(part, jump, side), part)
                if rest.varies or evaluate([rest], chain.values)[0] > chain.goal.level:
                    for each in parts(lead, chain.values):
                        taken = _defined(each + LEVEL, part)
                        found.append(node("min", rest, taken) if rest.varies else taken)
    return list(dict.fromkeys(found))


def _replaced(formula: Expr, old: Expr, new: Expr) -> Expr:
    return rewrite([formula], lambda each: new if each is old else each)[0]


def _defined(piece: Expr, whole: Expr) -> Expr:
    """What is lifted out of a `where` may be NaN where that guarded it. The whole stands in."""
    doubtful = any(x.op in _UNDEFINED and x.args[_UNDEFINED[x.op]].varies for x in walk([piece]))
    return where(is_nan(piece), whole, piece) if doubtful else piece


def in_own_units(chain: Chain, groups: list[list[Expr]], units: Mapping[Expr, float]) -> Expr:
    """The timed score for all parts of any group, each measured from the threshold in its unit."""
    gaps = [[(part - LEVEL) * (1 / float(units[part])) for part in group] for group in groups]
    gap = extreme("max", *(extreme("min", *each) for each in gaps))
    return gap if chain.goal.kind == "reach" else where(gap > 0, STEP, gap)


def with_deadline(chain: Chain) -> Chain:
    """If `before` reads only what no chance can touch, the chain that ends at that step."""
    law, stopped = chain.dynamics.law, chain.stopped
    if stopped is None or law is None or chain.goal.kind != "reach":
        return chain
    inputs = chain.influencing([stopped])
    state, update = ([each[i] for i in inputs] for each in (chain.state, chain.update))
    starts = chain.begun(law(np.random.default_rng(0).standard_normal((8, law.size))))
    starts = starts[:, columns_of(chain.state, inputs)]
    if variables_in(update) & set(chain.normals) or np.ptp(starts, axis=0).any():
        return chain
    carry = dict(zip(state, update, strict=True)) | {STEP: STEP + 1}
    scan, clock = Scan(carry, [], [where(stopped, 1, 0)], chain.values, 2), chain.goal.clock
    carried = np.ascontiguousarray(np.vstack([starts[:2].T, np.zeros(2)]))
    for first in range(0, clock.steps, _BLOCK):
        for offset in np.flatnonzero(scan(np.empty((_BLOCK, 0, 2)), carried)[:, 0, 0])[:1]:
            steps = min(max(first + int(offset), 1), clock.steps)
            return replace(chain, goal=chain.goal.ending_after(steps), before=None)
    return chain


def clocks(chain: Chain) -> dict[Expr, Expr]:
    """Variables that only count the time, as formulas in it."""
    dynamics, law = chain.dynamics, chain.dynamics.law
    if law is None:
        return {}
    starts = law(np.random.default_rng(0).standard_normal((4, law.size)))
    rows = zip(dynamics.variables, dynamics.drift, dynamics.noise, starts.T, strict=True)
    return {
        x: lift(start[0]) + drift * (TIME - START)
        for x, drift, noise, start in rows
        if not noise and not drift.varies and not np.ptp(start) and x not in dynamics.bounded
    }
