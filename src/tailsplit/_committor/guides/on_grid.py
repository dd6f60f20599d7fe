"""A guide from the committor on a grid. A slice holds log u, and then the push of each noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor import grid
from tailsplit._committor.domain import Layout, Samples, acting_normals
from tailsplit._committor.recursion import LOWEST, Recursion, grid_values, interpolated
from tailsplit._formula.expr import ZERO, parameter, variables_in
from tailsplit._kernel.guide import Guide, Looks
from tailsplit._model.chain import STEP, Chain

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_MOST_VALUES = 40_000_000  # in the table: 160 MB
_CLOSING = 6  # a leap, and the life of a slice, is at most one in so many of the steps left
# A slice that changes little lasts for one in so many of the steps left, up to so many steps.
_FAR, _LONGEST_LIFE = 128, 16
_FLAT = 0.15  # with less spread in log u than this, earlier steps need no steering
_PROBES = 100
_IDLE_STRIDE = 64


class Built(NamedTuple):
    guide: Guide
    horizon: int  # the steps before the end in which it steers
    complete: bool


def tabled(
    chain: Chain, layout: Layout, table: np.ndarray, looks: Looks, stretched: bool = False
) -> Guide:
    """If `stretched`, a slice goes on with the stretch of each noise."""
    cells, values = grid.cells_of(chain, layout)
    planes = {z: (1 + i) * parameter("#points") for i, z in enumerate(acting_normals(chain))}
    push = [
        interpolated(cells, ZERO, plane=planes[z]) if z in planes else ZERO for z in chain.normals
    ]
    log_u = interpolated(cells, ZERO)
    later = len(planes) * parameter("#points")
    stretch = [
        interpolated(cells, ZERO, plane=planes[z] + later) if z in planes else ZERO
        for z in chain.normals
        if stretched
    ]
    values |= grid_values(layout)
    return Guide("grid", log_u, push, looks, table.ravel(), values, stretch=stretch)


def build(
    chain: Chain, samples: Samples, budget: float, horizon: int | None, check: Callable[[], None]
) -> Built:
    layout, last, leaps = grid.planned(chain, samples, budget, horizon)
    # A fine line is so exact that what is left of the variance is in the width of each step's law.
    stretched = horizon is not None and len(layout.shape) == layout.leap == 1
    stretched &= not chain.goal.continuous and not chain.stops
    steady = not chain.stops and STEP not in variables_in(chain.update)
    steps = [last]
    while steps[-1]:
        left = (last - steps[-1]) // _CLOSING
        steps.append(max(steps[-1] - min(layout.leap, 1 << max(left.bit_length() - 1, 0)), 0))
    recursion = Recursion(chain, layout, moments=1 + stretched)
    size = math.prod(layout.shape) * (1 + (1 + stretched) * len(recursion.normals))
    life = layout.leap * math.ceil(leaps * size / _MOST_VALUES)
    kept: dict[int, np.ndarray] = {}
    later, level = last, 0.0
    for count, (step, v) in enumerate(recursion.slices(last, check, steps[1:])):
        lasting = min((last - later) // _FAR, _LONGEST_LIFE) * steady  # which spares the cache
        if later - step >= min(max(life, lasting), (last - later) // _CLOSING) or not step:
            kept[later := step] = np.stack(
                [v, *recursion.pushes, *recursion.stretches], dtype=np.float32
            )
        if count % math.ceil(leaps / _PROBES) == 0 and not chain.stops:
            rare, typical = grid.probed(layout, v, samples, step)
            level = float(np.nanmedian(typical))
            flat = np.nanmean(np.square(np.append(rare, typical) - level)) < _FLAT**2
            if v.max() > LOWEST / 2 and (flat or last - step > leaps * layout.leap):
                break
    if max(each[0].max() for each in kept.values()) < LOWEST / 2:
        raise UnsuitableError("the grid does not reach the event")
    if later:
        kept[0] = np.zeros_like(kept[later])
        kept[0][0] = level
    firsts = np.array(sorted(kept))
    table = np.empty((len(kept), size), np.float32)
    for row, step in enumerate(firsts):
        table[row] = kept.pop(step).ravel()
    stride = -(-layout.leap // 2)
    times = np.union1d(firsts, np.arange(later, last, stride if stride < life else layout.leap))
    times = np.union1d(times, np.arange(0, later, _IDLE_STRIDE)).astype(int)
    slices = np.searchsorted(firsts, times, "right") - 1
    looks = Looks(times, slices * size, np.ones(len(times), int), last)
    return Built(tabled(chain, layout, table, looks, stretched), last - later, layout.complete)
