"""Which variables settle together, and how the law of each such block is found."""

from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from tailsplit._base.errors import InputError, located
from tailsplit._dynamics.dynamics import Dynamics
from tailsplit._dynamics.start_laws import Staged, StartLaw
from tailsplit._dynamics.stationary.block import Block
from tailsplit._dynamics.stationary.burn_in import BurnIn
from tailsplit._dynamics.stationary.linear import Linear
from tailsplit._dynamics.stationary.scalar import Quantiles
from tailsplit._formula.expr import PAST, TIME, ZERO, Expr, lift, substitute, variables_in, walk
from tailsplit._problem.models import SDE

_FOUND: WeakKeyDictionary[SDE, dict[tuple[float, ...], StartLaw]] = WeakKeyDictionary()


def settled(model: SDE, dynamics: Dynamics, known: Mapping[Expr, float]) -> StartLaw:
    """`known` holds the parameters and the start time, at which any forcing is held."""
    formulas = [*dynamics.drift, *(c for row in dynamics.noise for c in row.values())]
    key = tuple(known[each] for each in walk(formulas) if each in known)
    if key not in (found := _FOUND.setdefault(model, {})):
        assert dynamics.law is not None
        law = dynamics.law
        for block in _blocks(dynamics, model._starts.stationary, known):
            with located(f"the stationary start of {block.names}"), np.errstate(all="ignore"):
                law = Staged(law, Linear.of(block) or Quantiles.of(block) or BurnIn.of(block, law))
        found[key] = law
    return found[key]


def _blocks(
    dynamics: Dynamics, wanted: tuple[int, ...], known: Mapping[Expr, float]
) -> list[Block]:
    """Variables are independent unless one reads the other, or both have the same noise."""
    index, held = {x: i for i, x in enumerate(dynamics.variables)}, {TIME: lift(known[TIME])}
    reads: dict[int, set[int]] = {}
    pending = list(wanted)
    while pending:
        if (i := pending.pop()) not in reads:
            read = variables_in([dynamics.drift[i], *dynamics.noise[i].values()])
            if PAST in read:
                raise InputError("a variable that reads the past cannot have a stationary start")
            reads[i] = {index[x] for x in read if x in index}
            pending += reads[i]
    moving = {i for i in reads if dynamics.drift[i] is not ZERO or dynamics.noise[i] or i in wanted}
    group, owners = {i: {i} for i in moving}, dict[str, int]()
    for i in sorted(moving):
        for j in (reads[i] & moving) | {owners.setdefault(name, i) for name in dynamics.noise[i]}:
            if group[i] is not group[j]:
                joined = group[i] | group[j]
                group |= dict.fromkeys(joined, joined)
    blocks = []
    for own in map(sorted, {id(group[i]): group[i] for i in sorted(moving)}.values()):
        fixed = sorted(set().union(*(reads[i] for i in own)) - moving)
        noise = [dynamics.noise[i] for i in own]
        part = replace(
            dynamics,
            variables=(variables := [dynamics.variables[i] for i in own]),
            drift=substitute([dynamics.drift[i] for i in own], held),
            noise=[dict(zip(r, substitute([*r.values()], held), strict=True)) for r in noise],
            walls={x: wall for x, wall in dynamics.walls.items() if x in variables},
        )
        kept = np.flatnonzero(np.isin(own, wanted))
        others = {dynamics.variables[i]: i for i in fixed}
        blocks.append(Block(part, np.array(own)[kept], kept, others, known))
    return blocks
