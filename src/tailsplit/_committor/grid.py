"""The committor on a grid, for up to three variables, as a score."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor.domain import Layout, Samples, acting_normals, lay_out
from tailsplit._committor.recursion import LOWEST, Recursion, grid_values, interpolated, node_count
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr, lift, node, parameter, variable, variables_in, where
from tailsplit._kernel.score import FormulaScore
from tailsplit._kernel.vector.scores import while_running
from tailsplit._model.chain import STEP, Chain

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
MOST_VARIABLES = 3
_MOST_VALUES = 28_000_000  # in the table: 112 MB
_FLAT = 0.5  # with less spread in log u than this, splitting gains nothing
_OPEN_HORIZON = 3  # times the longest rare path, where there is no end time
_SPARE_HORIZON = 1.4  # how much further back than planned the recursion may go
_MOVING_COST = 3  # of a leap whose transitions depend on time, and so are computed anew
_LEAP_COST = 2000  # a leap's fixed cost, in interpolations
_PROBES = 200  # times at which log u is read along the paths
_LONGEST_STRIDE, _CALM = 32, 0.05  # steps between looks, and the variance of log u over them
_LARGEST_JUMP = 9.0  # in the square of log u; larger ones are the grid's artefacts
_FIRST, _PER_STEP, _LAST = (
    parameter(f"#{n}") for n in ("first slice", "slices per step", "last slice")
)


class Grid(NamedTuple):
    score: FormulaScore
    horizon: int  # the steps before the end in which the score is of use
    complete: bool


def planned(
    chain: Chain, samples: Samples, budget: float, horizon: int | None
) -> tuple[Layout, int, int]:
    """The grid, the step at which the recursion begins, and the leaps that it may take."""
    clock, normals = chain.goal.clock, acting_normals(chain)
    if not normals:
        raise UnsuitableError("no noise reaches the event")
    last = (
        clock.steps
        if clock.end is not None
        else _OPEN_HORIZON * samples.rare.shape[1] * samples.every
    )
    cost = node_count(len(chain.relevant)) * len(normals)
    if STEP in variables_in(chain.update):
        cost *= _MOVING_COST
    horizon = min(horizon or last, last)
    layout = lay_out(chain, samples, horizon, cost, budget)
    leaps = math.ceil(min(last, _SPARE_HORIZON * horizon) / layout.leap)
    if leaps > budget / _LEAP_COST:
        raise UnsuitableError("there are too many steps for a grid")
    return layout, last, leaps


def build(
    chain: Chain, samples: Samples, budget: float, horizon: int | None, check: Callable[[], None]
) -> Grid:
    """`budget` counts interpolations. `horizon` is that of a coarser grid, if there was one."""
    clock, (layout, last, leaps) = chain.goal.clock, planned(chain, samples, budget, horizon)
    reach, size = chain.stops, math.prod(layout.shape)
    keep = math.ceil(leaps * size / _MOST_VALUES)  # every how many leaps a slice is stored
    kept: dict[int, np.ndarray] = {}
    along_rare: list[np.ndarray] = []
    probe_every = math.ceil(leaps / _PROBES)
    for count, (step, v) in enumerate(Recursion(chain, layout).slices(last, check)):
        if step % (keep * layout.leap) == 0 and (clock.end is not None or step == 0):
            kept[step] = v
        if count % probe_every == 0:
            rare, typical = probed(layout, v, samples, step)
            along_rare.append(rare)
            if kept and not reach and v.max() > LOWEST / 2:
                spread = np.nanmean(np.square(np.append(rare, typical) - np.nanmedian(typical)))
                if spread < _FLAT**2 or count > leaps:
                    break
    if max(v.max() for v in kept.values()) < LOWEST / 2:
        raise UnsuitableError("the grid does not reach the event")

    calm = 1 if clock.end is None else _leaps_between_looks(np.array(along_rare), probe_every)
    looks = min(calm, max(1, _LONGEST_STRIDE // layout.leap))
    keep *= max(1, looks // keep)
    steps = [step for step in sorted(kept) if step % (keep * layout.leap) == 0] or [min(kept)]
    table = np.empty((len(steps), *layout.shape), np.float32)
    for row, step in enumerate(steps):
        table[row] = kept.pop(step)
    values = {_FIRST: float(steps[0]), _PER_STEP: 1 / (keep * layout.leap), _LAST: len(steps) - 1.0}
    stride = 1 if clock.end is None else layout.leap * (min(looks, keep) if reach else keep)
    formula, own = _formula(chain, layout)
    score = FormulaScore("grid", formula, values | own | grid_values(layout), table.ravel(), stride)
    return Grid(score, last - steps[0], layout.complete)


def cells_of(chain: Chain, layout: Layout) -> tuple[list[Expr], dict[Expr, float]]:
    """Where the state is on each axis, and the parameters of that."""
    cells, values = [], {}
    for axis, index in enumerate(chain.relevant):
        x = node("log", chain.state[index]) if layout.box.logarithmic[axis] else chain.state[index]
        scale, shift = parameter(f"#scale {axis}"), parameter(f"#shift {axis}")
        values[scale] = 1 / layout.spacing[axis]
        values[shift] = -layout.box.low[axis] / layout.spacing[axis]
        cells.append(x * scale + shift)
    return cells, values


def _formula(chain: Chain, layout: Layout) -> tuple[Expr, dict[Expr, float]]:
    cells, values = cells_of(chain, layout)
    nearest = node("floor", node("clip", (STEP - _FIRST) * _PER_STEP + 0.5, 0, _LAST))
    v = interpolated(cells, nearest * parameter("#points"))
    # Too low early on costs little, while too high does harm: the running maximum remembers it.
    return while_running(chain, where(STEP < _FIRST, -math.inf, v)), values


def probed(layout: Layout, v: np.ndarray, samples: Samples, step: int) -> list[np.ndarray]:
    """v where the rare paths are at a step, and where the typical ones are; NaN after an end."""
    index = round(step / samples.every)
    return [_probe(layout, v, paths, index) for paths in (samples.rare, samples.typical)]


def _probe(layout: Layout, v: np.ndarray, paths: np.ndarray, index: int) -> np.ndarray:
    if index >= paths.shape[1]:
        return np.full(len(paths), np.nan)
    cells = layout.cells(paths[:, index]).T
    names = [variable(f"#at{axis}") for axis in range(len(cells))]
    known = grid_values(layout) | dict(zip(names, cells, strict=True))
    values = evaluate([interpolated(names, lift(0))], known, v.ravel())[0]
    return np.where(np.isnan(cells[0]), np.nan, values)


def _leaps_between_looks(along_rare: np.ndarray, leaps_apart: int) -> int:
    """So many that log u, where it moves fastest along rare paths, stays calm."""
    jumps = np.minimum(np.square(np.diff(along_rare, axis=0)), _LARGEST_JUMP)
    seen = np.isfinite(jumps).sum(axis=1)
    busy = (np.nansum(jumps, axis=1) / np.maximum(seen, 1))[seen > 0]
    if not busy.sum():
        return 1
    typical = float(np.square(busy).sum() / busy.sum())  # weighted by where the work is done
    return max(1, int(_CALM * leaps_apart / typical))
