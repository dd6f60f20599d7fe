"""One guide from the guides of an event's parts.

log u is a formula in the parts' own, and each part pushes as far as that formula leans on it. The
tables lie one after another, behind rows that say where each part's present slice is.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tailsplit._committor.guides.refined import refined
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.expr import (
    ONE,
    ZERO,
    Expr,
    node,
    parameter,
    rewrite,
    substitute,
    total,
    variable,
)
from tailsplit._kernel.guide import Guide, Looks

_DIGIT = 4096  # a place is two numbers, since one float32 holds only 24 bits


@dataclass(frozen=True, eq=False)
class Composition:
    log_u: Expr
    parts: Mapping[Expr, Guide]  # by what stands for their log u. None may have sums.
    values: Mapping[Expr, float] = field(default_factory=dict)

    def __call__(self, ratio: int = 1) -> Guide:
        """For `ratio` steps in each of the parts' own."""
        parts = {name: refined(guide, ratio) for name, guide in self.parts.items()}
        looks, table = _joined(list(parts.values()))
        entries = [variable(f"#place{index}") for index in range(2 * len(parts))]
        values, logs, pushes = dict(self.values), {}, []
        for index, (name, guide) in enumerate(parts.items()):
            own = {each: parameter(f"{each.value} {index}") for each in guide.values}
            values |= {own[each]: value for each, value in guide.values.items()}
            place = entries[2 * index] * _DIGIT + entries[2 * index + 1]
            logs[name], *push = substitute(_moved(guide, place), own)
            pushes.append(push)
        leaning = pull_back([self.log_u], [ONE], list(parts))
        log_u, *leaning = substitute([self.log_u, *leaning], logs)
        push = [
            total([share * each for share, each in zip(leaning, column, strict=True)])
            for column in itertools.zip_longest(*pushes, fillvalue=ZERO)
        ]
        guide = Guide("composed", log_u, push, looks, table, values, entries)
        steepest = max(each.steepest for each in parts.values())
        return replace(guide, steepest=steepest, finer=replace(self, parts=parts))


def _moved(guide: Guide, place: Expr) -> list[Expr]:
    """Its log u and pushes, with its slice further on in the table."""

    def shifted(each: Expr) -> Expr:
        if each.op not in ("load", "between"):
            return each
        index, offset, *rest = each.args
        return node(each.op, index, offset + place, *rest)

    loads = {each: node("load", ZERO, index) for index, each in enumerate(guide.entries)}
    return rewrite(substitute([guide.log_u, *guide.push], loads), shifted)


def _joined(guides: list[Guide]) -> tuple[Looks, np.ndarray]:
    steps = np.unique(np.concatenate([guide.looks.step for guide in guides]))
    tables: dict[bytes, int] = {}  # like parts share one
    firsts, size = [], 0
    for guide in guides:
        content = guide.table.astype(np.float32).tobytes()
        if content not in tables:
            tables[content], size = size, size + len(guide.table)
        look = np.searchsorted(guide.looks.step, steps, "right") - 1
        firsts.append(tables[content] + guide.looks.first[look])
    fresh = np.diff(firsts, axis=1, prepend=-1).any(axis=0)
    places, width = np.transpose(firsts)[fresh], 2 * len(guides)
    places += (len(places) - np.arange(len(places))[:, None]) * width
    head = np.stack(np.divmod(places, _DIGIT), axis=2).astype(np.float32)
    table = np.concatenate([head.ravel(), *(np.frombuffer(each, np.float32) for each in tables)])
    rows = np.cumsum(fresh) - 1
    return Looks(steps, rows * width, np.ones(len(steps), int), guides[0].looks.span), table
