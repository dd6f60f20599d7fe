"""Derivatives of expressions."""

import math
from collections.abc import Callable, Mapping, Sequence

from tailsplit._base import stopping
from tailsplit._formula.arrays import operator_of, spread, summed
from tailsplit._formula.expr import ONE, ZERO, Expr, node, total, walk, where

# The partial derivatives of a node `e` with respect to each of its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "add": lambda e, a, b: (ONE, ONE),
    "sub": lambda e, a, b: (ONE, -ONE),
    "mul": lambda e, a, b: (b, a),
    "div": lambda e, a, b: (1 / b, -e / b),
    "pow": lambda e, a, b: (
        b * node("pow", a, b.value - 1 if b.op == "number" else b - 1),
        e * node("log", a),
    ),
    "neg": lambda e, a: (-ONE,),
    "sqrt": lambda e, a: (where(e > 0, 0.5 / e, 0),),
    "exp": lambda e, a: (e,),
    "log": lambda e, a: (1 / a,),
    "sin": lambda e, a: (node("cos", a),),
    "cos": lambda e, a: (-node("sin", a),),
    "tan": lambda e, a: (1 + e * e,),
    "tanh": lambda e, a: (1 - e * e,),
    "sinh": lambda e, a: (node("cosh", a),),
    "cosh": lambda e, a: (node("sinh", a),),
    "asinh": lambda e, a: (1 / node("sqrt", 1 + a * a),),
    "atan": lambda e, a: (1 / (1 + a * a),),
    "erf": lambda e, a: (2 / math.sqrt(math.pi) * node("exp", -a * a),),
    "erfc": lambda e, a: (-2 / math.sqrt(math.pi) * node("exp", -a * a),),
    "abs": lambda e, a: (node("sign", a),),
    "min": lambda e, a, b: (where(a > b, 0, 1), where(a > b, 1, 0)),
    "max": lambda e, a, b: (where(a > b, 1, 0), where(a > b, 0, 1)),
    "where": lambda e, c, a, b: (ZERO, where(c, 1, 0), where(c, 0, 1)),
}


def _guards(order: Sequence[Expr], always: Sequence[Expr]) -> dict[tuple[Expr, int], Expr]:
    """The condition under which a node counts, for each argument that counts more often.

    A node counts where a branch of a `where` that reads it is taken; None stands for always.
    In `order`, a node comes before its arguments.
    """
    counts: dict[Expr, Expr | None] = dict.fromkeys(always)
    forks: dict[Expr | None, tuple[Expr | None, Expr]] = {}  # a branch's outer one, and its twin
    edges = []

    def either(one: Expr | None, other: Expr | None) -> Expr | None:
        if one is None or other is None:
            return None
        for branch, second in ((one, other), (other, one)):
            if second in forks.get(branch, ()):
                return forks[branch][0]
        return one if one is other else one | other

    for each in order:
        if each not in counts or (each.op not in _PARTIALS and each.op != "apply"):
            continue
        if (own := counts[each]) is not None and (each.op == "apply" or own.size > each.size):
            own = counts[each] = None
        reads = dict.fromkeys(range(len(each.args)), own)
        if each.op == "where":
            yes, no = (x if own is None else own & x for x in (each.args[0], ~each.args[0]))
            reads, forks[yes], forks[no] = {1: yes, 2: no}, (own, no), (own, yes)
        for index, condition in reads.items():
            arg = each.args[index]
            counts[arg] = either(counts.get(arg, condition), condition)
            if own is not None:
                edges.append((each, index, own, condition))
    return {(x, i): own for x, i, own, read in edges if counts[x.args[i]] is not read}


def pull_back(
    outputs: Sequence[Expr], weights: Sequence[Expr], inputs: Sequence[Expr]
) -> list[Expr]:
    """The gradient of Σ weight·output with respect to `inputs`, the weights held fixed.

    A branch of a `where` may be NaN while it is not taken.
    """
    terms: dict[Expr, list[Expr]] = {}
    for output, weight in zip(outputs, weights, strict=True):
        terms.setdefault(output, []).append(weight)
    order = [each for each in walk(outputs, lambda e: e.varies)[::-1] if each.varies]
    guards = _guards(order, [*outputs, *inputs])
    for each in stopping.checked(order):
        if each.op in _PARTIALS and each in terms:
            weight, partials = total(terms[each]), _PARTIALS[each.op](each, *each.args)
            for index, (arg, partial) in enumerate(zip(each.args, partials, strict=True)):
                if arg.varies:
                    term = weight * partial
                    if (each, index) in guards:
                        term = where(guards[each, index], term, 0)
                    shared = arg.size < each.size
                    terms.setdefault(arg, []).append(summed(term, each.size) if shared else term)
        elif each.op == "apply" and each in terms:
            operator, weight = operator_of(each), total(terms[each])
            for index, (arg, size) in enumerate(zip(each.args[1:], operator.takes, strict=True)):
                if arg.varies and weight is not ZERO:
                    term = operator.pulled(each, weight, index)
                    terms.setdefault(arg, []).append(
                        summed(term, size) if arg.size < size else term
                    )
    return [total(terms.get(each, [])) for each in inputs]


def gradient_of(formula: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    """Each part has the size of its input."""
    slopes = pull_back([formula], [ONE], inputs)
    return [spread(slope, x.size) for slope, x in zip(slopes, inputs, strict=True)]


def is_affine(roots: Sequence[Expr], inputs: Sequence[Expr]) -> bool:
    """Whether the form of every root shows it to be affine in `inputs`."""
    depends = set(inputs)
    for each in walk(roots):
        moving = [arg in depends for arg in each.args]
        if any(moving):
            linear = (
                each.op in ("add", "sub", "neg")
                or (each.op == "mul" and not all(moving))
                or (each.op == "div" and not moving[1])
                or (each.op == "where" and not moving[0])
                or (each.op == "apply" and operator_of(each).is_linear)
            )
            if not linear:
                return False
            depends.add(each)
    return True


def ito_drift(noise: Mapping[Expr, Mapping[str, Expr]], circled: Mapping[str, Expr]) -> Expr:
    """What Stratonovich's terms of one equation add to its drift. `noise` holds all of them."""
    terms = []
    for name, coefficient in circled.items():
        read = [x for x in walk([coefficient], lambda e: e.varies) if name in noise.get(x, ())]
        slopes = pull_back([coefficient], [ONE], read)
        terms += [slope * noise[x][name] for x, slope in zip(read, slopes, strict=True)]
    return total(terms) * 0.5
