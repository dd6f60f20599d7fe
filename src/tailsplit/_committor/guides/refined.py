"""A guide that was built for one step, serving a finer one."""

import math
from dataclasses import replace

from tailsplit._formula.expr import DT, Expr, parameter, substitute
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import STEP, STEPS, SUM

_RATIO, _SHARE = parameter("#fine steps"), parameter("#share of a push")


def refined(guide: Guide, ratio: int) -> Guide:
    """The same looks, with `ratio` steps for each of its own, which share out its push."""
    if ratio == 1:
        return guide
    if guide.finer is not None:
        return replace(guide.finer(ratio), shifts=guide.shifts, of_the_sde=guide.of_the_sde)
    looks = guide.looks._replace(step=guide.looks.step * ratio, span=guide.looks.span * ratio)
    if _RATIO in guide.values:  # it has been refined before, and reads these already
        whole = guide.values[_RATIO] * ratio
        values = {**guide.values, _RATIO: whole, _SHARE: 1 / math.sqrt(whole)}
        return replace(guide, looks=looks, values=values)
    coarse: dict[Expr, Expr] = {x: x / _RATIO for x in (STEP, STEPS, SUM)} | {DT: DT * _RATIO}
    sums = [formula for pair in guide.sums.values() for formula in pair]
    log_u, *rest = substitute([guide.log_u, *guide.push, *sums], coarse)
    push, sums = rest[: len(guide.push)], rest[len(guide.push) :]
    return replace(
        guide,
        log_u=log_u,
        push=[each * _SHARE for each in push],
        stretch=(),
        sums=dict(zip(guide.sums, zip(sums[::2], sums[1::2], strict=True), strict=True)),
        looks=looks,
        values={**guide.values, _RATIO: float(ratio), _SHARE: 1 / math.sqrt(ratio)},
    )
