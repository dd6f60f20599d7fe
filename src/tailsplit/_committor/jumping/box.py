"""The states that matter to a model with jumps, as the nodes of a box.

Its axes are those variables that no conservation law fixes. A count has a node at each whole
number, unless that makes too many.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor.jumping.moves import Moves
from tailsplit._formula.expr import variables_in

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_MARGIN, _MOST_BETWEEN = 0.3, 3
_NODES, _FINE, _FEWEST_NODES = 768, 100, 5
_ROUNDS, _EXPLORED, _WIDENINGS = 8, 1000, 14
_FAR, _WIDE = 0.002, 4.0  # the share of states beyond an axis; a range that is taken in logarithms
_IN_THE_EVENT = 6  # times as many nodes, has an axis that the event reads


class Axis(NamedTuple):
    column: int  # of its variable in the state
    low: float  # of the variable, or its logarithm
    high: float
    gap: float
    whole: bool
    logged: bool
    weight: float = 1.0  # in the sharing out of nodes

    @property
    def nodes(self) -> int:
        return math.ceil((self.high - self.low) / self.gap - 1e-9) + 1

    @property
    def between(self) -> bool:
        """Whether states lie between its nodes."""
        return not self.whole or self.gap > 1

    def coordinate(self, states: np.ndarray) -> np.ndarray:
        x = states[:, self.column]
        return ((np.log(x.clip(1e-300)) if self.logged else x) - self.low) / self.gap


@dataclass(frozen=True)
class Box:
    axes: tuple[Axis, ...]
    origin: np.ndarray  # a state
    slopes: np.ndarray  # [axis, variable]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.nodes for each in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def strides(self) -> list[int]:
        return [math.prod(self.shape[index + 1 :]) for index in range(len(self.axes))]

    @property
    def is_coarse(self) -> bool:
        return any(each.between for each in self.axes)

    @property
    def is_fine(self) -> bool:
        return all(each.nodes > _FINE for each in self.axes if each.between)

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The states at these coordinates[state, axis]."""
        places = [a.low + a.gap * c for a, c in zip(self.axes, shares.T, strict=True)]
        places = [np.exp(x) if a.logged else x for a, x in zip(self.axes, places, strict=True)]
        own = self.origin[[each.column for each in self.axes]]
        return np.asarray(self.origin + (np.transpose(places) - own) @ self.slopes)

    def states(self) -> np.ndarray:
        return self.at(np.indices(self.shape).reshape(len(self.axes), -1).T)

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return np.transpose([each.coordinate(states) for each in self.axes])

    def covers(self, other: "Box") -> bool:
        """But for a part of its margins."""
        ours, theirs = sorted(self.axes), sorted(other.axes)
        if [(a.column, a.logged) for a in ours] != [(a.column, a.logged) for a in theirs]:
            return False
        return all(
            max(a.low - b.low, b.high - a.high) <= _MARGIN / 3 * (b.high - b.low)
            for a, b in zip(ours, theirs, strict=True)
        )

    def gaps(self, states: np.ndarray) -> np.ndarray:
        found = np.full(states.shape, np.inf)
        for each in self.axes:
            found[:, each.column] = each.gap * (states[:, each.column] if each.logged else 1)
        return found

    def coarser(self) -> "Box":
        full = sum(each.between for each in self.axes) >= _MOST_BETWEEN
        able = [a for a in self.axes if a.nodes > _FEWEST_NODES and (a.between or not full)]
        if not able:
            raise UnsuitableError("there are too many states to list")
        axis = max(able, key=lambda each: each.nodes / each.weight)
        gap = math.ceil(1.2 * axis.gap) if axis.whole else 1.2 * axis.gap
        axes = (each._replace(gap=gap) if each is axis else each for each in self.axes)
        return replace(self, axes=tuple(axes))


def box_for(moves: Moves, cloud: np.ndarray) -> Box:
    """Around the states cloud[sample, variable], and wide enough to hold some of the event."""
    chain, rng = moves.chain, np.random.default_rng(0)
    near, far = _explored(moves, cloud, rng)
    whole = [
        x not in moves.flowing and np.array_equal(values, values.round())
        for x, values in zip(chain.state, far.T, strict=True)
    ]
    ranges = np.where(whole, np.ptp(cloud, axis=0), np.inf)
    chosen, slopes = _independent(far, sorted(chain.relevant, key=lambda i: ranges[i]))
    if sum(not whole[i] for i in chosen) > _MOST_BETWEEN or len(chosen) > 16:
        raise UnsuitableError("there are too many states to list")
    read = [x in variables_in([chain.quantity]) for x in chain.state]
    axes = [
        _axis(i, whole[i], cloud[:, i], near[:, i], far[:, i])._replace(
            weight=_IN_THE_EVENT if row[read].any() else 1
        )
        for i, row in zip(chosen, slopes, strict=True)
    ]
    return _widened(Box(tuple(axes), cloud[0], slopes), moves, rng)


def _explored(
    moves: Moves, cloud: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """With the states that some jumps lead to, and then more, however low their rates are."""
    ends = np.concatenate([cloud.argmin(axis=0), cloud.argmax(axis=0)]).repeat(16)
    states, seen = cloud[np.append(ends, rng.integers(len(cloud), size=_EXPLORED))], [cloud]
    start, end = moves.chain.goal.clock.start, moves.chain.goal.clock.end
    for time in rng.uniform(start, start if end is None else end, 2 * _ROUNDS):
        found = list(moves.of_jumps(states, time))
        if not found:
            break
        draws = rng.random((len(found), len(states))) * [each.rate > 0 for each in found]
        changes = np.array([each.change for each in found])[
            draws.argmax(axis=0), range(len(states))
        ]
        states = moves.landed(states + changes * (draws.max(axis=0) > 0)[:, None], time)
        seen.append(states)
    return np.vstack(seen[: _ROUNDS + 1]), np.vstack(seen)


def _independent(states: np.ndarray, order: list[int]) -> tuple[list[int], np.ndarray]:
    """The first variables of which the others are affine functions; and the slopes of those."""
    chosen, moved = list[int](), states - states[0]
    units = np.abs(moved).max(axis=0) + 1e-300
    moved = moved / units
    for index in order:
        basis, own = moved[:, chosen], moved[:, index]
        if np.abs(own - basis @ np.linalg.lstsq(basis, own)[0]).max() > 1e-9:
            chosen.append(index)
    if not chosen:
        raise UnsuitableError("nothing moves that the event reads")
    slopes = np.linalg.lstsq(moved[:, chosen], moved)[0] * units / units[chosen, None]
    slopes[:, np.setdiff1d(np.arange(states.shape[1]), order)] = 0
    return chosen, np.where(np.abs(slopes - slopes.round()) < 1e-9, slopes.round(), slopes)


def _axis(index: int, whole: bool, seen: np.ndarray, near: np.ndarray, far: np.ndarray) -> Axis:
    """It ends where further jumps lead no further."""
    low, high = (seen.min(), seen.max()) if whole else np.quantile(seen, [_FAR, 1 - _FAR])
    low, high = (low, high) if whole or high > low else (near.min(), near.max())
    if whole:
        margin = math.ceil(_MARGIN * (high - low)) + (high == low)
        low = max(low - margin, far.min() if far.min() in (0, near.min()) else -math.inf)
        high = min(high + margin, far.max() if far.max() == near.max() else math.inf)
        return Axis(index, max(low, 0) if far.min() >= 0 else low, high, 1, True, False)
    logged = bool(far.min() > 0 and high > _WIDE * low)
    low, high = np.log([low, high]) if logged else (low, high)
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    low = max(low, 0) if far.min() == 0 else low
    return Axis(index, low, high, (high - low) / _NODES, False, logged)


def _widened(box: Box, moves: Moves, rng: np.random.Generator) -> Box:
    """Towards higher Φ, until some of it is in the event."""
    chain, clock = moves.chain, moves.chain.goal.clock
    time, phi = clock.start if clock.end is None else clock.end, [chain.signed(chain.quantity)]
    for _ in range(_WIDENINGS):
        places = rng.uniform(-0.2, 1.2, (4 * _EXPLORED, len(box.axes))).clip(0, 1)
        states = box.at((places * (np.array(box.shape) - 1)).round())
        if moves.in_event(states, time).any():
            return box
        best = places[np.nanargmax(moves.values(phi, states, time))]
        axes = []
        for axis, place in zip(box.axes, best, strict=True):
            more = (axis.high - axis.low + axis.gap) * (axis.weight > 1) / 2
            more = math.ceil(more) if axis.whole else more
            low, high = axis.low - more * (place < 0.5), axis.high + more * (place >= 0.5)
            gap = 1 if axis.whole else (high - low) / _NODES
            axes.append(axis._replace(low=low, high=high, gap=gap))
        box = replace(box, axes=tuple(axes))
    raise UnsuitableError("no state in the event was found")
