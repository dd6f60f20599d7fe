"""What each operation means, in NumPy. The kernels are tested against this."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tailsplit._base import stopping
from tailsplit._formula.expr import Expr, walk

Numbers = Any  # a number, a truth value or an array of them, as NumPy broadcasts them


def _erf(x: Numbers) -> Numbers:
    from scipy.special import erf

    return erf(x)


def _erfc(x: Numbers) -> Numbers:
    from scipy.special import erfc

    return erfc(x)


UNARY: dict[str, Callable[..., Numbers]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "erf": _erf,
    "erfc": _erfc,
}

OPERATIONS: dict[str, Callable[..., Numbers]] = {
    **UNARY,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "fma": lambda a, b, c: a * b + c,
    "min": np.minimum,
    "max": np.maximum,
    "clip": lambda x, low, high: np.fmin(np.fmax(x, low), high),  # NaN becomes `low`
    "where": np.where,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "not": np.logical_not,
    "and": np.logical_and,
    "or": np.logical_or,
}


@lru_cache(maxsize=32)
def _plan(roots: tuple[Expr, ...]) -> list[tuple[Expr, set[Expr]]]:
    """Each node in turn, with the arguments that no later one needs."""
    plan, needed = [], set(roots)
    for each in reversed(walk(roots)):
        plan.append((each, set(each.args) - needed))
        needed.update(each.args)
    return plan[::-1]


def _samples(each: Expr, value: Numbers) -> tuple[int, ...]:
    """The shape of a node's value, without the first axis if that counts an array's entries."""
    return np.shape(value)[1:] if each.size > 1 else np.shape(value)


def _axes(plan: Sequence[tuple[Expr, set[Expr]]], values: Mapping[Expr, Numbers]) -> int:
    """The number of axes along which the samples lie."""
    leaves = (each for each, _ in plan if each.op in ("variable", "parameter"))
    return max((len(_samples(each, values[each])) for each in leaves), default=0)


def _of_arrays(each: Expr, args: list[Numbers], axes: int) -> np.ndarray:
    if each.op == "array":
        return np.asarray(each.value.numbers.reshape(-1, *[1] * axes))
    operator, *given = args
    samples = np.broadcast_shapes((1,) * axes, *map(_samples, each.args[1:], given))
    flat = [
        np.broadcast_to(x, (size, *samples)).reshape(size, -1).astype(float, copy=False)
        for x, size in zip(given, operator.takes, strict=True)
    ]
    return np.asarray(operator(*flat).reshape((each.size, *samples) if each.size > 1 else samples))


def evaluate(
    roots: Sequence[Expr], values: Mapping[Expr, Numbers], table: np.ndarray | None = None
) -> list[Numbers]:
    """Compute expressions from the values of their leaves.

    `load(index, offset)` reads from `table`, and `between(index, offset, part)` goes that part of
    the way from there to the next entry.
    """
    known: dict[Expr, Numbers] = {}
    plan, axes = _plan(tuple(roots)), None
    with np.errstate(all="ignore"):
        for each, spent in stopping.checked(plan):
            args = [known[arg] for arg in each.args]
            for arg in spent:  # its memory is still in the cache, and serves the next result
                del known[arg]
            if each.op == "number":
                known[each] = np.float64(each.value)
            elif each.op == "series":
                known[each] = each.value.numbers
            elif each.op == "entry":
                known[each] = args[0][np.asarray(args[1]).astype(np.intp)]
            elif each.op == "operator":
                known[each] = each.value
            elif each.op in ("array", "apply"):
                axes = _axes(plan, values) if axes is None else axes
                known[each] = _of_arrays(each, args, axes)
            elif not args:
                known[each] = values[each]
            elif each.op in ("load", "between"):
                assert table is not None
                index = np.asarray(args[0] + args[1]).astype(np.intp)
                known[each] = table[index].astype(float)
                if each.op == "between":
                    known[each] += (table[index + 1].astype(float) - known[each]) * args[2]
            else:
                known[each] = OPERATIONS[each.op](*args)
    return [known[root] for root in roots]
