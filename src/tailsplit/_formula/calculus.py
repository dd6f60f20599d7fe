"""Derivatives of expressions."""

import math
from collections.abc import Callable, Mapping, Sequence

from tailsplit._base import stopping
from tailsplit._formula.arrays import operator_of, spread, summed
from tailsplit._formula.expr import ONE, ZERO, Expr, node, rewrite, total, walk, where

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
    "atan": lambda e, a: (1 / (1 + a * a),),
    "erf": lambda e, a: (2 / math.sqrt(math.pi) * node("exp", -a * a),),
    "erfc": lambda e, a: (-2 / math.sqrt(math.pi) * node("exp", -a * a),),
    "abs": lambda e, a: (node("sign", a),),
    "min": lambda e, a, b: (where(a > b, 0, 1), where(a > b, 1, 0)),
    "max": lambda e, a, b: (where(a > b, 1, 0), where(a > b, 0, 1)),
    "where": lambda e, c, a, b: (ZERO, where(c, 1, 0), where(c, 0, 1)),
}


def pull_back(
    outputs: Sequence[Expr], weights: Sequence[Expr], inputs: Sequence[Expr]
) -> list[Expr]:
    """The gradient of Σ weight·output with respect to `inputs`, the weights held fixed."""
    terms: dict[Expr, list[Expr]] = {}
    for output, weight in zip(outputs, weights, strict=True):
        terms.setdefault(output, []).append(weight)
    for each in stopping.checked(walk(outputs, lambda e: e.varies)[::-1]):
        if each.varies and each.op in _PARTIALS and each in terms:
            weight = total(terms[each])
            for arg, partial in zip(each.args, _PARTIALS[each.op](each, *each.args), strict=True):
                if arg.varies:
                    term = weight * partial
                    shared = arg.size < each.size
                    terms.setdefault(arg, []).append(summed(term, each.size) if shared else term)
        elif each.varies and each.op == "apply" and each in terms:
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


def asinh(x: Expr) -> Expr:
    """In a form that keeps its precision far below 0."""
    return node("sign", x) * node("log", node("abs", x) + node("sqrt", x * x + 1))


def without_false_kinks(roots: Sequence[Expr]) -> list[Expr]:
    """For judging smoothness alone: asinh is smooth, though its form is not."""

    def plain(each: Expr) -> Expr:
        signed = each.op == "mul" and each.args[0].op == "sign"
        return x if signed and each is asinh(x := each.args[0].args[0]) else each

    return rewrite(roots, plain)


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
