"""How an event is made of parts: an "or", an "and", a count or a sum."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import ONE, ZERO, Expr, total, walk
from tailsplit._formula.parts import margin, parts

_MOST_PARTS = 64


class Count(NamedTuple):
    """At least `needed` of the `parts` are above the level."""

    needed: int
    parts: list[Expr]


def as_count(formula: Expr, level: float, values: Mapping[Expr, float]) -> Count | None:
    """The event that the formula is above the level, if it has such a form."""
    found = None
    if len(either := parts(formula, values)) > 1:
        found = Count(1, either)
    elif len(every := parts(-formula, values)) > 1:
        found = Count(len(every), [-each for each in every])
    elif (counted := _indicators(summands(formula, values), values)) is not None:
        conditions, least, each = counted
        needed = int(np.searchsorted(least + each * np.arange(len(conditions) + 1), level, "right"))
        found = Count(needed, [margin(condition) + level for condition in conditions])
    return found if found and 0 < found.needed <= len(found.parts) <= _MOST_PARTS else None


def _indicators(
    terms: list[tuple[float, Expr]], values: Mapping[Expr, float]
) -> tuple[list[Expr], float, float] | None:
    """If each term takes two values, equally far apart: when it is high; the least sum; the gap."""
    conditions, least, gaps = [], 0.0, []
    for factor, term in terms:
        if not term.varies:
            least += factor * float(evaluate([term], values)[0])
        elif term.op != "where" or any(side.varies for side in term.args[1:]):
            return None
        else:
            yes, no = (factor * float(side) for side in evaluate(term.args[1:], values))
            conditions.append(term.args[0] if yes > no else ~term.args[0])
            least += min(yes, no)
            gaps.append(abs(yes - no))
    return (conditions, least, gaps[0]) if gaps and np.allclose(gaps, gaps[0], atol=0) else None


def summands(formula: Expr, values: Mapping[Expr, float]) -> list[tuple[float, Expr]]:
    """Factors and terms that add up to the formula."""
    found, pending = [], [(1.0, formula)]
    while pending:
        factor, each = pending.pop()
        fixed = [arg for arg in each.args if not arg.varies]
        if each.varies and each.op in ("add", "sub"):
            pending += [(factor if each.op == "add" else -factor, each.args[1])]
            pending += [(factor, each.args[0])]
        elif each.varies and each.op == "neg":
            pending.append((-factor, each.args[0]))
        elif each.varies and each.op == "mul" and fixed:
            rest = each.args[1] if each.args[0] is fixed[0] else each.args[0]
            pending.append((factor * float(evaluate(fixed, values)[0]), rest))
        elif each.varies and each.op == "div" and each.args[1] in fixed:
            pending.append((factor / float(evaluate(fixed, values)[0]), each.args[0]))
        else:
            found.append((factor, each))
    return found


def is_tame(formula: Expr, state: Sequence[Expr]) -> bool:
    """Whether its form leaves no room for a narrow window.

    It must be a polynomial in linear forms, and in exponentials, logarithms and roots of such.
    """
    moving, curved = set(state), set[Expr]()
    for each in walk([formula]):
        inner = [arg for arg in each.args if arg in moving]
        if not inner:
            continue
        whole = each.op == "pow" and each.args[1].op == "number" and each.args[1].value in (2, 3, 4)
        linear = each.op in ("add", "sub", "neg") or (each.op, len(inner)) == ("mul", 1)
        linear |= each.op == "div" and each.args[1] not in moving
        gentle = each.op in ("exp", "log", "asinh", "sqrt") and inner[0] not in curved
        if not (linear or whole or gentle or each.op == "mul"):
            return False
        moving.add(each)
        if not linear or curved.intersection(inner):
            curved.add(each)
    return True


def at_least(needed: int, chances: Sequence[Expr]) -> Expr:
    """The probability that so many independent events happen. It subtracts nothing small."""
    reached = [ONE, *[ZERO] * needed]
    for done, chance in enumerate(chances, 1):
        lowest = max(needed - (len(chances) - done), 1)
        for count in range(min(done, needed), lowest - 1, -1):
            reached[count] = total([reached[count] * (1 - chance), reached[count - 1] * chance])
    return reached[needed]
