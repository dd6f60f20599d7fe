"""Rewrites that make an expression faster and move its value by a rounding error at most."""

from collections.abc import Sequence

from tailsplit._formula.expr import LEAPING, ONE, Expr, node, rewrite


def tuned(roots: Sequence[Expr], exact_jumps: bool = True) -> list[Expr]:
    """Multiply by reciprocals, gather constant factors and fuse multiplications with additions.

    What feeds a jump stays as written: floor(49/49) is 1, and floor(49*(1/49)) is 0.
    """

    def smooth(each: Expr) -> bool:
        return each.varies and not (exact_jumps and each.op in LEAPING)

    return rewrite(rewrite(roots, _gather, smooth), _fuse, smooth)


def _factor(each: Expr) -> tuple[Expr, Expr]:
    """Split into a constant factor and the rest."""
    if not each.varies:
        return each, ONE
    if each.op == "mul" and not each.args[0].varies:
        return each.args[0], each.args[1]
    return ONE, each


def _gather(each: Expr) -> Expr:
    if not each.varies:
        return each
    if each.op == "div" and not each.args[1].varies:
        factor, rest = _factor(each.args[0])
        return factor / each.args[1] * rest
    if each.op == "mul":
        (left, a), (right, b) = map(_factor, each.args)
        return (left * right) * (a * b)
    if each.op == "neg":
        factor, rest = _factor(each.args[0])
        return -factor * rest
    return each


def _fuse(each: Expr) -> Expr:
    if each.varies and each.op in ("add", "sub"):
        a, b = each.args
        if b.op == "mul" and b.varies:
            return node("fma", b.args[0] if each.op == "add" else -b.args[0], b.args[1], a)
        if a.op == "mul" and a.varies:
            return node("fma", *a.args, b if each.op == "add" else -b)
    return each
