"""Any other stationary law: each start is the end of a path of its own, which can be guided.

That path begins at one of many settled states, and lasts for five times the memory of ordinary
paths. Its steps are of second order, and shrink towards its end, where their errors count most.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError
from tailsplit._base.laws import cumulative
from tailsplit._dynamics.schemes import walls
from tailsplit._dynamics.schemes.second_order import SecondOrder
from tailsplit._dynamics.start_laws import StartLaw
from tailsplit._dynamics.stationary.block import Block, unsettled
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.expr import DT, TIME, ZERO, Expr, substitute, variable
from tailsplit._native.scan import Scan

_PATHS, _LANES, _TIMES, _MOST_STEPS = 64, 8, 512, 2**17
_COARSE, _FINE = 0.25, 0.02  # steps, times the fastest rate
_MEMORIES, _FORGOTTEN, _WINDOW = 5, 0.2, 8  # a correlation; the watched time over its lag
_FAR, _PROBES, _POOL = 2.5, 32, 1024  # rates are read at states so much further from the mean
_MOST_NORMALS, _MOST_VARIABLES = 20_000, 200
_STEP = variable("#length")
_INSTEAD = "Start from fixed values at an earlier time instead, with start under [time]"


@dataclass(frozen=True, eq=False)
class BurnIn:
    """Its first normal picks the settled state, and the others are those of its steps."""

    columns: np.ndarray
    kept: np.ndarray
    fixed: list[int]
    inputs: list[Expr]
    moved: list[Expr]
    draws: list[Expr]
    values: Mapping[Expr, float]
    pool: np.ndarray
    steps: np.ndarray  # their lengths
    gaussian = False

    @classmethod
    def of(cls, block: Block, law: StartLaw) -> "BurnIn":
        dynamics = block.dynamics
        if len(dynamics.variables) > _MOST_VARIABLES:
            raise InputError(
                f"unless they are linear, it is limited to {_MOST_VARIABLES} variables. {_INSTEAD}"
            )
        step = walls.reflected(SecondOrder().step(walls.unwalled(dynamics)), dynamics)[0]
        moved = [*substitute(step.moved, {DT: _STEP, TIME: ZERO}), *block.fixed]
        draws, fixed = [z for each in step.sources for z in each.draws], [*block.fixed.values()]
        own = block.columns, block.kept, fixed, block.inputs, moved, draws, block.values
        blank = cls(*own, np.empty(0), np.empty(0))
        rows = law.by_keys(randomness.run_keys(0, 0, _PATHS))
        pool, rate, memory = blank._watched(block, np.resize(rows, (_PATHS, rows.shape[1])))
        steps = [_FINE / rate]
        while (elapsed := sum(steps)) < _MEMORIES * memory:
            steps.append(min(_FINE * math.exp(elapsed / memory * 2 / 3), _COARSE) / rate)
            if len(steps) * len(draws) > _MOST_NORMALS:
                raise InputError(
                    f"paths take too long to settle: {memory * rate:,.0f} times their fastest "
                    f"time scale. {_INSTEAD}"
                )
        return replace(blank, pool=pool, steps=np.array(steps[::-1]))

    @property
    def size(self) -> int:
        return 1 + len(self.steps) * len(self.draws)

    def __getstate__(self) -> dict[str, object]:
        return {name: each for name, each in vars(self).items() if not isinstance(each, Scan)}

    def _scan(self, outputs: list[Expr]) -> Scan:
        carry = dict(zip(self.inputs, self.moved, strict=True))
        return Scan(carry, [_STEP, *self.draws], outputs, self.values, _LANES)

    @cached_property
    def _forward(self) -> Scan:
        return self._scan([])

    @cached_property
    def _noting(self) -> Scan:
        return self._scan([*self.inputs, _STEP, *self.draws])

    @cached_property
    def _backward(self) -> Scan:
        weights = [variable(f"#weight{index}") for index in range(len(self.inputs))]
        pulled = pull_back(self.moved, weights, [*self.inputs, *self.draws])
        carry, read = dict(zip(weights, pulled, strict=False)), [*self.inputs, _STEP, *self.draws]
        return Scan(carry, read, pulled[len(weights) :], self.values, _LANES)

    def _blocks(self, rows: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first states [block, input, lane], and the inputs [block, step, input, lane]."""
        picks = (cumulative(normals[:, 0]) * len(self.pool)).astype(int)
        firsts = np.hstack([self.pool[picks], rows[:, self.fixed]])
        noise = self._forward.blocked(normals[:, 1:].T)
        inputs = np.empty((len(noise), len(self.steps), 1 + len(self.draws), _LANES))
        inputs[:, :, 0], inputs[:, :, 1:] = (
            self.steps[:, None],
            noise.reshape(inputs[:, :, 1:].shape),
        )
        return self._forward.blocked(firsts.T), inputs

    def __call__(self, rows: np.ndarray, normals: np.ndarray) -> np.ndarray:
        states, inputs = self._blocks(rows, normals)
        for state, own in zip(states, inputs, strict=True):
            self._forward(own, state)
        return _by_path(states, len(rows))[:, self.kept]

    def pulled(
        self, rows: np.ndarray, normals: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        whole, back = np.zeros((len(rows), len(self.inputs))), np.zeros(rows.shape)
        whole[:, self.kept] = gradient
        weights = self._forward.blocked(whole.T)
        slopes = [
            self._backward(self._noting(own, state), weight, backwards=True).reshape(-1, _LANES)
            for state, own, weight in zip(*self._blocks(rows, normals), weights, strict=True)
        ]
        back[:, self.fixed] = _by_path(weights, len(rows))[:, self.pool.shape[1] :]
        return back, np.pad(_by_path(np.array(slopes), len(rows)), ((0, 0), (1, 0)))

    def normals_for(self, start: np.ndarray) -> np.ndarray:
        return np.zeros(self.size)

    def _watched(self, block: Block, rows: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Settled states, the fastest rate of the drift near them, and the time of their memory."""
        size, rng = len(block.dynamics.variables), np.random.default_rng(0)
        first = np.hstack([_somewhere(block, rows[:, self.fixed]), rows[:, self.fixed]])
        states, every, step = first, 2, _COARSE / 2 / (_fastest(block, first) or 1.0)
        for _ in range(40):
            paths = self._wandered(states, step, every, rng)
            late = paths[:, _TIMES // 2 :].reshape(-1, paths.shape[2])
            if not np.isfinite(late).all():
                states, step = first, step / 4
                continue
            probes, centre = late[rng.integers(len(late), size=_PROBES)], late.mean(axis=0)
            probes[:, :size] = (centre + _FAR * (probes - centre))[:, :size]
            states, rate = paths[:, -1], _fastest(block, np.vstack([probes, paths[:_PROBES, -1]]))
            if rate * step > _COARSE or 0 < rate * step < _COARSE / 16:
                step = _COARSE / 2 / rate
            elif (
                lag := _lag(paths[:, _TIMES // 2 :, :size], bool(self.fixed))
            ) < _TIMES / 2 / _WINDOW:
                memory = max(lag * every * step / -math.log(_FORGOTTEN), 1 / (rate or math.inf))
                pool = late[rng.integers(len(late), size=_POOL), :size]
                return pool, max(rate, 1 / memory), memory
            elif (every := 2 * every) * _TIMES > _MOST_STEPS:
                break
        raise unsettled(f"they were not seen to forget where they began. {_INSTEAD}")

    def _wandered(
        self, states: np.ndarray, step: float, every: int, rng: np.random.Generator
    ) -> np.ndarray:
        """[path, time, input], at every so many steps."""
        blocks, found = self._forward.blocked(states.T), []
        for _ in range(_TIMES):
            inputs = rng.standard_normal((len(blocks), every, 1 + len(self.draws), _LANES))
            inputs[:, :, 0] = step
            for state, own in zip(blocks, inputs, strict=True):
                self._forward(own, state)
            found.append(_by_path(blocks, len(states)).copy())
        return np.stack(found, axis=1)


def _by_path(blocks: np.ndarray, count: int) -> np.ndarray:
    return blocks.swapaxes(1, 2).reshape(len(blocks) * _LANES, -1)[:count]


def _somewhere(block: Block, fixed: np.ndarray) -> np.ndarray:
    """States near 1/2, where most models are defined, and within any walls."""
    variables = block.dynamics.variables
    states = np.random.default_rng(1).uniform(0.25, 0.75, (len(fixed), len(variables)))
    for index, x in enumerate(variables):
        low, high = block.dynamics.walls.get(x, (-math.inf, math.inf))
        if low > 0.25 or high < 0.75:
            inwards = states[:, index] * min(high - low, 1)
            states[:, index] = low + inwards if low > -math.inf else high - inwards
    return states


def _fastest(block: Block, states: np.ndarray) -> float:
    slopes = block.slopes(states)[:, :, : len(block.dynamics.variables)]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max())


def _lag(paths: np.ndarray, own_means: bool) -> int:
    """The first after which no variable, and no square of one, is much correlated with its past."""
    found, times = 1, paths.shape[1]
    over = 1 if own_means else (0, 1)  # with a random parameter, each path has a law of its own
    paths = paths - paths.mean(axis=over, keepdims=True)
    for values in (paths, np.square(paths) - np.square(paths).mean(axis=over, keepdims=True)):
        power = np.abs(np.fft.rfft(values, 2 * times, axis=1)) ** 2
        sums = np.fft.irfft(power.sum(axis=0), axis=0)[: times // 2]
        sums /= (times - np.arange(len(sums)))[:, None]
        strong = (np.abs(sums) > _FORGOTTEN * sums[0] + 1e-24).any(axis=1)
        found = max(found, int(np.flatnonzero(strong).max(initial=0)) + 1)
    return found
