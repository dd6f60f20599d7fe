"""A committor that was built for one step, serving a finer one."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from tailsplit._dynamics.chain import STEP, STEPS, SUM
from tailsplit._engines.committor import Committor
from tailsplit._formula.expr import DT, Expr, parameter, substitute

_RATIO, _SHARE = parameter("#fine steps"), parameter("#share of a push")


def refined(committor: Committor, ratio: int) -> Committor:
    """The same looks, with `ratio` steps for each of its own, which share out its push."""
    if ratio == 1:
        return committor
    if committor.finer is not None:
        finer = replace(committor.finer(ratio), shifts=committor.shifts)
        aimed = committor.aimed and partial(_aimed, committor.aimed, ratio)
        return replace(finer, quality=committor.quality, any_step=committor.any_step, aimed=aimed)
    looks = committor.looks._replace(
        step=committor.looks.step * ratio, span=committor.looks.span * ratio
    )
    committor = replace(committor, leg=committor.leg * ratio)
    if not looks.rows.any():  # with jumps, it reads the time itself
        return replace(committor, looks=looks)
    if _RATIO in committor.values:  # it has been refined before, and reads these already
        whole = committor.values[_RATIO] * ratio
        values = {**committor.values, _RATIO: whole, _SHARE: 1 / math.sqrt(whole)}
        return replace(committor, looks=looks, values=values)
    coarse: dict[Expr, Expr] = {x: x / _RATIO for x in (STEP, STEPS, SUM)} | {DT: DT * _RATIO}
    sums = [formula for pair in committor.sums.values() for formula in pair]
    log_u, *rest = substitute([committor.log_u, *committor.push, *sums], coarse)
    push, sums = rest[: len(committor.push)], rest[len(committor.push) :]
    return replace(
        committor,
        log_u=log_u,
        push=[each * _SHARE for each in push],
        stretch=(),
        sums=dict(zip(committor.sums, zip(sums[::2], sums[1::2], strict=True), strict=True)),
        looks=looks,
        values={**committor.values, _RATIO: float(ratio), _SHARE: 1 / math.sqrt(ratio)},
    )


def _aimed(coarse: Callable[[float], Committor], ratio: int, level: float) -> Committor:
    return refined(coarse(level), ratio)
