"""The backward Kolmogorov recursion u(n, x) = E[u(n + 1, X) | x] on a grid, for v = log u.

It only has to rank or steer paths well. Its value of u can be far off, and cannot bias.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from tailsplit._committor.domain import Layout, acting_normals, at
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.expr import ZERO, Expr, lift, node, parameter, total, variable, variables_in
from tailsplit._model.chain import STEP, Chain
from tailsplit._native.scan import Scan

LOWEST = -1e5
_LANES = 16
# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_NOISE_BLUR, _LEAST_BLUR = 0.3, 0.35  # of the event's edge: in deviations of a leap, and in cells
_STOPPED_LOSS = np.float32(6)  # nats lost in the `before` set; losing all would make a cliff


def node_count(size: int) -> int:
    return 7 if size == 1 else 5


def grid_values(layout: Layout) -> dict[Expr, float]:
    """The parameters that `interpolated` uses. As data, they let every grid share one kernel."""
    values = {parameter("#points"): float(math.prod(layout.shape))}
    for axis, count in enumerate(layout.shape):
        values[parameter(f"#top {axis}")] = count - 1.0001
        values[parameter(f"#stride {axis}")] = float(math.prod(layout.shape[axis + 1 :]))
    return values


def interpolated(
    cells: Sequence[Expr], first: Expr, curved: bool = False, plane: Expr = ZERO
) -> Expr:
    """The table from index `first` + `plane` on, at a point given in cells; flat outside the grid.

    If `curved`, the table goes on with one plane of curvatures for each axis. They make the result
    exact for a quadratic v, whose error would otherwise add up, step by step, like extra noise.
    """
    inside = [node("clip", x, 0, parameter(f"#top {i}")) for i, x in enumerate(cells)]
    corner = [node("floor", x) for x in inside]
    strides = [parameter(f"#stride {axis}") for axis in range(len(cells))]
    index = first + total([c * s for c, s in zip(corner, strides, strict=True)])
    offsets = itertools.product(*([lift(0), stride] for stride in strides[:-1]))
    parts = [x - c for x, c in zip(inside, corner, strict=True)]
    values = [node("between", index, total(offset) + plane, parts[-1]) for offset in offsets]
    for part in reversed(parts[:-1]):
        values = [
            node("fma", b - a, part, a) for a, b in zip(values[::2], values[1::2], strict=True)
        ]
    planes = [node("load", index, (i + 1) * parameter("#points")) for i in range(len(parts))]
    bends = [plane * (part - part * part) for plane, part in zip(planes, parts, strict=True)]
    return values[0] - total(bends) if curved else values[0]


class Recursion:
    def __init__(self, chain: Chain, layout: Layout, moments: int = 0) -> None:
        """It keeps so many moments of each normal given the event, for the latest slice."""
        self.chain, self.layout, self.points = chain, layout, layout.points()
        state, update = ([each[i] for i in chain.relevant] for each in (chain.state, chain.update))
        self.normals, size = acting_normals(chain), len(state)
        quiet = dict.fromkeys(chain.normals, lift(0))
        self._autonomous = STEP not in variables_in(update)
        self._curved = chain.scheme.order > 1 or not is_affine(update, self.normals)
        inputs = [*state, STEP, *quiet]
        self._step = Scan({}, inputs, update, chain.values, _LANES)
        self._noise_rows = [inputs.index(z) for z in self.normals]
        self._inputs = self._step.blocked(np.pad(self.points.T, ((0, len(inputs) - size), (0, 0))))

        # Gauss–Hermite quadrature along one direction, summed in log space.
        centre, direction = ([variable(f"#{n}{i}") for i in range(size)] for n in ("at", "by"))
        nodes, weights = np.polynomial.hermite_e.hermegauss(node_count(size))
        terms = [
            interpolated([c + d * x for c, d in zip(centre, direction, strict=True)], lift(0), True)
            + math.log(weight / weights.sum())
            for x, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
        ]
        top = reduce(lambda a, b: node("max", a, b), terms)
        mean = top + node("log", total([node("exp", term - top) for term in terms]))
        lost = node("mul", total([*centre, *direction]), 0)  # NaN outside the model's domain
        result = node("clip", mean + lost, LOWEST, 0)
        shares = [node("exp", term - top) for term in terms]
        pull, square = (
            total([share * x**power for share, x in zip(shares, nodes.tolist(), strict=True)])
            / total(shares)
            for power in (1, 2)
        )
        excess = node("clip", square - pull * pull - 1, -0.9, 9)
        outputs = [result, node("clip", pull, -9, 9), excess][: 1 + moments]
        self._average = Scan({}, [*centre, *direction], outputs, grid_values(layout), _LANES)
        self.pushes: list[np.ndarray] = []
        self.stretches: list[np.ndarray] = []
        self._table = np.zeros((size + 1, *layout.shape), np.float32)

    def _cells(self, blocked: np.ndarray) -> np.ndarray:
        return self.layout.cells(blocked.swapaxes(1, 2)).swapaxes(1, 2)

    def _flow(self, step: int, count: int, row: int | None, kick: float) -> np.ndarray:
        """Where each point is after `count` steps, with one kick of noise half-way."""
        inputs, size = self._inputs.copy(), len(self.layout.shape)
        for index in range(count):
            inputs[:, size] = step + index
            if row is not None:
                inputs[:, row] = kick if index == count // 2 else 0
            inputs[:, :size] = self._step(inputs)
        return self._cells(inputs[:, :size])

    def _sweeps(self, step: int, count: int) -> list[np.ndarray]:
        """A leap as one average for each noise, which costs less than their product rule.

        The last sweep carries the drift too; the others spread each point where it stands.
        """
        sweeps = []
        for row in reversed(self._noise_rows):
            whole = row == self._noise_rows[0]
            span = (step, count) if whole else (step + count // 2, 1)
            with np.errstate(invalid="ignore"):
                centre = self._flow(*span, None, 0)
                # A small kick, scaled up: a large one could leave a logarithmic axis.
                direction = (self._flow(*span, row, 0.01) - centre) * (100 * math.sqrt(count))
                if self._curved and not self.layout.box.logarithmic.any():
                    # Such a step is not linear in its noise, so take its mean and its secant.
                    up, down = (self._flow(*span, row, kick) for kick in (3**0.5, -(3**0.5)))
                    direction = (up - down) * math.sqrt(count / 12)
                    centre = centre + (up + down - 2 * centre) * (count / 6)
            here = centre if whole else self._cells(self._inputs[:, : len(self.layout.shape)])
            sweeps.append(np.concatenate([here, direction], axis=1))
        return sweeps

    def _averaged(self, v: np.ndarray, sweep: np.ndarray) -> np.ndarray:
        self._table[0] = v
        for axis, plane in enumerate(self._table[1:]):
            # The smaller of the two second differences around a cell, or 0 if they disagree.
            along = np.moveaxis(self._table[0], axis, 0)
            second = (along[2:] + along[:-2]) * 0.5 - along[1:-1]
            a, b = second[1:], second[:-1]
            middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0))
            np.moveaxis(plane, axis, 0)[1:-2] = middle
        planes = self._average(sweep, table=self._table).swapaxes(0, 1).astype(np.float32, "C")
        result, *moments = planes.reshape(len(planes), -1)[:, : v.size].reshape(-1, *v.shape)
        self.pushes[:0], self.stretches[:0] = moments[:1], moments[1:]
        return np.asarray(result)

    def _soft_event(self, step: int, sweeps: Sequence[np.ndarray]) -> np.ndarray:
        """log of the event's indicator, blurred over a third of a cell so that it is finite."""
        from scipy.ndimage import distance_transform_edt
        from scipy.special import log_ndtr

        shape, size = self.layout.shape, len(self.layout.shape)
        gap = (
            at(self.chain, [self.chain.phi], self.points, step)[0] - self.chain.goal.level
        ).reshape(shape)
        inside = gap > 0
        if inside.all() or not inside.any():
            return np.where(inside, 0, LOWEST).astype(np.float32)
        cells = distance_transform_edt(inside) + distance_transform_edt(~inside)
        with np.errstate(all="ignore"):
            slope = np.linalg.norm(np.reshape(np.gradient(gap), (size, *shape)), axis=0)
            distance = np.fmin(np.fmax(np.abs(gap) / slope, cells - 1), cells)
        spread = np.sqrt(sum(np.square(each[:, size:]).sum(axis=1) for each in sweeps))
        blur = np.fmax(_NOISE_BLUR * spread.ravel()[: gap.size].reshape(shape), _LEAST_BLUR)
        v = log_ndtr(np.where(inside, distance, -distance) / blur)
        return np.maximum(v, LOWEST).astype(np.float32)

    def _stopped(self, step: int) -> np.ndarray | bool:
        if self.chain.stopped is None:
            return False
        return at(self.chain, [self.chain.stopped], self.points, step).reshape(self.layout.shape)

    def slices(
        self, last: int, check: Callable[[], None], steps: Sequence[int] | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """v at falling `steps`, or else at the multiples of the leap below step `last`."""
        chain, leap = self.chain, self.layout.leap
        steps = range((last - 1) // leap * leap, -1, -leap) if steps is None else steps
        sets = [chain.phi] if chain.stopped is None else [chain.phi, chain.stopped]
        reach, moving = chain.goal.kind == "reach", STEP in variables_in(sets)
        span, sweeps = 0, []
        for later, step in itertools.pairwise(itertools.chain([last], steps)):
            check()
            count, self.pushes, self.stretches = later - step, [], []
            if count != span or not self._autonomous:
                span, sweeps = count, self._sweeps(step, count)
            if step + count == last or (chain.stops and moving):
                event, stopped = self._soft_event(step + count, sweeps), self._stopped(step + count)
            if step + count == last:
                v = event
            elif reach:
                v = np.maximum(v - _STOPPED_LOSS * stopped, event)
            if chain.stops and not reach:
                v = np.maximum(v - _STOPPED_LOSS * stopped, np.float32(LOWEST))
            for sweep in sweeps:
                v = self._averaged(v, sweep)
            self.pushes = [each / math.sqrt(count) for each in self.pushes]
            self.stretches = [np.log1p(each / count) / 2 for each in self.stretches]
            yield step, v
