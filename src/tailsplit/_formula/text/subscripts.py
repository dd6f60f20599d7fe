"""Subscripts, and how large a formula is once its indices and functions are written out."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError, NotWholeError, quoted
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr, is_fixed
from tailsplit._formula.text.functions import OVER_AN_INDEX
from tailsplit._formula.text.names import Function, Names
from tailsplit._formula.text.syntax import Tree

Bound = Mapping[str, int | Expr]  # the values of indices, and of a function's arguments


def whole(tree: Tree, bound: Bound, names: Names, read: Callable[[Tree, Bound], Expr]) -> int:
    """The value of a subscript. The usual ones, such as i + 1, take a short cut."""
    if tree.kind == "name" and isinstance(known := bound.get(tree.words[0]), int):
        return known
    if tree.kind == "sum" and all(
        part.text.isdecimal() or type(bound.get(part.text)) is int for part in tree.parts
    ):
        terms = [
            int(p.text[:18]) if p.text.isdecimal() else whole(p, bound, names, read)
            for p in tree.parts
        ]
        return sum(
            -x if sign == "-" else x for sign, x in zip(("+", *tree.words), terms, strict=True)
        )
    formula = read(tree, bound)
    if is_fixed(formula, names.values):
        value = float(evaluate([formula], names.values)[0])
        if value.is_integer():
            return int(value)
    raise NotWholeError(
        f"the subscript {quoted(tree.text)} must be a whole number that never changes"
    )


def written(place: tuple[int, ...]) -> str:
    return f"[{','.join(map(str, place))}]"


def wrapped(value: int, within: range) -> int:
    return within.start + (value - within.start) % len(within)


def _ranges(subscript: Tree, names: Names) -> list[range]:
    meanings = (names.meanings.get(name) for name in sorted(subscript.names))
    return [each for each in meanings if isinstance(each, range)]


def of_noise(tree: Tree, place: tuple[int, ...], names: Names) -> str:
    if place and tree.words[0] == "dt":
        raise InputError('"dt" takes no subscript')
    if names.periodic:
        axes = [_ranges(part, names) for part in tree.parts]
        place = tuple(wrapped(x, a[0]) if a else x for x, a in zip(place, axes, strict=True))
    return written(place) if place else ""


def in_list(tree: Tree, place: tuple[int, ...], entries: np.ndarray, names: Names) -> float:
    """A list's first entry belongs to the first value of its index."""
    name, offsets = tree.words[0], []
    if len(place) != entries.ndim:
        raise InputError(f'the list "{name}" takes {entries.ndim} subscripts, not {len(place)}')
    for part, value, size in zip(tree.parts, place, entries.shape, strict=True):
        used = _ranges(part, names)
        if part.kind == "name" and used and len(used[0]) != size:
            raise InputError(
                f'the list "{name}" has {size} entries, but {part.text} takes {len(used[0])} values'
            )
        every = [each for each in names.meanings.values() if isinstance(each, range)]
        firsts = {each.start for each in used or [e for e in every if len(e) == size] or every}
        if len(firsts) > 1:
            raise InputError(f"it is ambiguous where the list in {quoted(tree.text)} begins")
        offset = value - (firsts.pop() if firsts else 1)
        if not (names.periodic or 0 <= offset < size):
            raise InputError(f'{name}{written(place)} is outside the list "{name}"')
        offsets.append(offset % size)
    return float(entries[tuple(offsets)])


def summed_index(tree: Tree, names: Names) -> str:
    """The j of sum(…, j); nothing for any other tree."""
    if tree.kind != "call" or len(tree.parts) != 2 or tree.parts[1].kind != "name":
        return ""
    name, index = tree.words[0], tree.parts[1].words[0]
    ours = name.rpartition(".")[2] in OVER_AN_INDEX and not isinstance(names.find(name), Function)
    if not ours or not isinstance(names.meanings.get(index), range):
        return ""
    # max(a, i) compares with the index, unless the first argument runs over it.
    return index if name in ("sum", "mean") or index in tree.parts[0].names else ""


def free_indices(tree: Tree, names: Names) -> set[str]:
    """Those that no sum runs over."""
    if tree.kind == "name":
        return {*tree.words} if isinstance(names.meanings.get(tree.words[0]), range) else set()
    inner = set[str]().union(*(free_indices(part, names) for part in tree.parts))
    return inner - {summed_index(tree, names)}


class Size:
    """Counts operations before any is made, and refuses too many."""

    def __init__(self, names: Names) -> None:
        self.names, self.total = names, 0.0
        self._bodies: dict[Tree, float] = {}

    def add(self, tree: Tree, indices: Mapping[str, int]) -> None:
        """`indices` gives the number of values of each that the formula is written out for."""
        self.total += self._of(tree, math.prod(indices.values()), indices, 0)
        if self.total > limits.EXPANDED:
            raise InputError(
                f"written out, the formulas take {self.total:.2g} operations, above the limit of "
                f"{limits.EXPANDED:,}"
            )

    def _of(self, tree: Tree, times: float, indices: Mapping[str, int], sums: int) -> float:
        own = times
        if index := summed_index(tree, self.names):
            if sums == limits.NESTED_SUMS:
                raise InputError(f"sums nest deeper than the limit of {limits.NESTED_SUMS}")
            values, body = self.names.meanings[index], tree.parts[0]
            assert isinstance(values, range)
            outer = math.prod(n for name, n in indices.items() if name in body.names - {index})
            inner = {**indices, index: len(values)}
            return own + self._of(body, float(outer * len(values)), inner, sums + 1)
        if tree.kind == "call":
            called = self.names.of_time.get(tree.words[0], self.names.find(tree.words[0]))
            if isinstance(called, Function):
                if called.body not in self._bodies:
                    self._bodies[called.body] = self._of(called.body, 1, {}, sums)
                own *= self._bodies[called.body]
            elif tree.words[0].endswith("interp") and tree.parts[1:]:
                own *= np.size(self.names.find(tree.parts[1].text))  # type: ignore[arg-type]
        return own + sum(self._of(part, times, indices, sums) for part in tree.parts)
