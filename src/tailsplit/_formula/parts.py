"""A formula as the maximum of its parts, and a condition as a number."""

import itertools
import math
from collections.abc import Mapping

from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr, node, walk, where

_TINY = 1e-300  # makes ≥ of >
RISING = ("exp", "tanh", "sinh", "asinh", "atan", "erf")  # functions that rise on the whole line
_MOST_COMBINED = 16  # parts of a sum of maxima, which multiply
_DEEPEST = 100  # operations above a maximum that are looked through


def parts(formula: Expr, values: Mapping[Expr, float]) -> list[Expr]:
    """Formulas whose maximum is this one: abs(x) > 1 has two routes by its very form."""
    return list(dict.fromkeys(_parts(formula, 1.0, values, _DEEPEST)))


def clauses(formula: Expr, values: Mapping[Expr, float], depth: int = 3) -> list[list[Expr]]:
    """The formula is the maximum over these of their minima: an "or" of "and"s."""
    found = []
    for part in parts(formula, values):
        terms = [-each for each in parts(-part, values)]
        if len(terms) == 1 or len(terms) > _MOST_COMBINED or not depth:
            found.append([part])
            continue
        choices = [clauses(each, values, depth - 1) for each in terms]
        if math.prod(map(len, choices)) > _MOST_COMBINED:
            found.append(terms)
        else:
            found += [list(itertools.chain(*each)) for each in itertools.product(*choices)]
    return found


def margin(condition: Expr) -> Expr:
    """Above 0 just where the condition holds."""
    known: dict[Expr, tuple[Expr, Expr]] = {}  # for each condition, and for its negation
    for each in walk([condition], lambda each: each.op in ("or", "and", "not")):
        if each.op in ("gt", "ge"):
            a, b = each.args
            known[each] = (a - b + _TINY, b - a) if each.op == "ge" else (a - b, b - a + _TINY)
        elif each.op in ("or", "and"):
            ops = ("max", "min") if each.op == "or" else ("min", "max")
            sides = zip(ops, *(known[arg] for arg in each.args), strict=True)
            holds, fails = (node(*side) for side in sides)
            known[each] = holds, fails
        elif each.op == "not":
            known[each] = known[each.args[0]][::-1]
        else:
            known[each] = where(each, 1, -1), where(each, -1, 1)
    return known[condition][0]


def _parts(phi: Expr, sign: float, values: Mapping[Expr, float], depth: int) -> list[Expr]:
    """Their maximum is sign × phi."""
    whole = [phi if sign > 0 else -phi]

    def inner(each: Expr, sign: float) -> list[Expr]:
        return _parts(each, sign, values, depth - 1)

    if not phi.varies or not depth:
        return whole
    if phi.op == "neg":
        return inner(phi.args[0], -sign)
    if phi.op == "abs" and sign > 0:
        return [*inner(phi.args[0], 1.0), *inner(phi.args[0], -1.0)]
    if phi.op == ("max" if sign > 0 else "min"):
        found, pending = [], [phi]
        while pending:  # max(a, b, c, …) nests as deep as it is long
            each = pending.pop()
            if each.op == phi.op:
                pending += each.args
            else:
                found += inner(each, sign)
        return found
    found = []
    if phi.op in ("add", "sub"):
        left = inner(phi.args[0], sign)
        right = inner(phi.args[1], sign if phi.op == "add" else -sign)
        if min(len(left), len(right)) == 1 or len(left) * len(right) <= _MOST_COMBINED:
            found = [a + b for a in left for b in right]
    elif phi.op in ("mul", "div") and not all(arg.varies for arg in phi.args):
        rest, factor = phi.args if phi.args[0].varies else reversed(phi.args)
        if phi.op == "mul" or rest is phi.args[0]:
            turned = sign * (1.0 if evaluate([factor], values)[0] >= 0 else -1.0)
            found = [node(phi.op, each, node("abs", factor)) for each in inner(rest, turned)]
    elif phi.op in RISING:
        found = [sign * node(phi.op, sign * each) for each in inner(phi.args[0], sign)]
    return found if len(found) > 1 else whole
