"""Force each draw of a simulator in turn, with all others held, and see what it does."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tailsplit._engines.python.black_box import BlackBox, States, Stepped, Task
from tailsplit._engines.python.draws import Draws
from tailsplit._engines.python.ensemble import Caller
from tailsplit._models.surrogate.bins import FURTHEST, GRID

_NEAR, _STEEP, _HALVINGS = 2.5, 12, 7  # deviations; times the effect of so many; to place a leap
_MOST_EDGES, _SHARP = 8, 1e-9  # of a slot that acts in steps; and how closely they are placed


Place = tuple[int, States]  # a step, and one state before it


class Leap(NamedTuple):
    """Far in a tail, a draw does what no ordinary one hints at."""

    law: str
    draw: int  # of those from that law in a step, from 0
    normal: float  # at which it does so
    change: np.ndarray  # in the numbers of the next state, from what a draw of 0 gives
    before: tuple[int, np.ndarray] | None  # the step and the numbers; None in the start

    @property
    def chance(self) -> float:
        """In one step."""
        return math.erfc((abs(self.normal) - FURTHEST / 2**_HALVINGS) / 2**0.5) / 2


class Probe:
    """One step from one state, or else the start.

    The other draws are those of a key, or all `held` far out.
    """

    def __init__(
        self, box: BlackBox, call: Caller, place: Place | None, key: int, held: float = 0
    ) -> None:
        self._box, self._call, self._place = box, call, place
        self._key, self.calls = np.array([key], np.uint64), 0
        self._slots = box.slots if place else box.start_slots
        self._plain = Draws(self._slots, self._key, None).taken()[0]
        self._others = np.full(len(self._plain), held) if held else self._plain

    def _made(self, pushes: np.ndarray) -> Stepped:
        rows = np.zeros(len(pushes), int)
        if self._place is None:
            return self._box.begin(self._key[rows], pushes)
        (step, state), self.calls = self._place, self.calls + len(rows)
        return self._call(
            self._box, Task(step, state[rows], self._key[rows], pushes, False, True), {}
        )

    def _outcomes(self, slots: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """[call, number], with one slot set in each. A call that fails gives zeros."""
        draws = np.tile(self._others, (len(slots), 1))
        draws[np.arange(len(slots)), slots] = normals
        stepped = self._made(draws - self._plain)
        numbers = np.column_stack([stepped.numbers, stepped.stopped])
        return np.where(np.isfinite(numbers), numbers, 0)

    def widened(self) -> "Probe":
        """With slots for any further draws that a step makes in this state."""
        if self._place is None:
            return self
        box = self._box.widened(self._made(0 * self._plain[None]).counts)
        other = Probe(box, self._call, self._place, self._key.item())
        other.calls = self.calls
        return other

    def repeats(self) -> bool:
        """If not, it has randomness that is not ours, which hides what one draw does."""
        found = self._outcomes(np.zeros(3, int), np.zeros(3))
        return bool((found == found[0]).all())

    def leaps(self) -> list[Leap]:
        if not len(self._plain) or not self.repeats():
            return []
        slots, sides = np.divmod(np.arange(2 * len(self._plain)), 2)
        sides, middle = 2.0 * sides - 1, self._outcomes(slots[::2], 0 * self._plain)[slots]
        near = self._outcomes(slots, _NEAR * sides)
        bound = _STEEP * np.abs(near - middle).reshape(len(self._plain), 2, -1).max(axis=1)[slots]
        low, high = np.full((2, len(slots)), [[_NEAR], [2 * FURTHEST - _NEAR]])
        own, change = np.arange(len(slots)), 0 * near
        for halving in range(_HALVINGS + 1):
            size = (low[own] + high[own]) / 2
            far = self._outcomes(slots[own], sides[own] * size)
            leapt = (np.abs(far - near[own]) > bound[own] + 1e-9 * np.abs(far)).any(axis=1)
            change[own[leapt]] = (far - middle[own])[leapt]
            high[own[leapt]], low[own[~leapt]] = size[leapt], size[~leapt]
            if not len(own := own if halving else own[leapt]):
                break
        names, place = self._slots.names, self._place
        before = place and (place[0], self._box.numbers(*place)[0])
        return [
            Leap._make((*names[slots[i]], sides[i] * high[i], change[i, :-1], before)) for i in own
        ]

    def refine(self, edges: list[np.ndarray]) -> None:
        """Add to the edges of each slot those at which the outcome changes, by bisection.

        A slot with too many gets a fixed grid, and is not probed again.
        """
        spans = [
            (slot, low + _SHARP, high - _SHARP)
            for slot, known in enumerate(edges)
            if len(known) <= _MOST_EDGES
            for low, high in itertools.pairwise(np.unique([-FURTHEST, 0, *known, FURTHEST]))
        ]
        if not spans:
            return
        slots, low, high = map(np.array, zip(*spans, strict=True))
        left, right = self._outcomes(slots, low), self._outcomes(slots, high)
        for slot in slots[:-1][(high[:-1] == -_SHARP) & (right[:-1] != left[1:]).any(axis=1)]:
            edges[slot] = np.union1d(edges[slot], [0])
        while True:
            differs = (left != right).any(axis=1)
            counts = np.bincount(slots[differs], minlength=len(edges)) + list(map(len, edges))
            for slot in np.flatnonzero(counts > _MOST_EDGES):
                edges[slot] = GRID
            differs &= counts[slots] <= _MOST_EDGES
            for each in np.flatnonzero(differs & (high - low < _SHARP)):
                edges[slots[each]] = np.union1d(edges[slots[each]], high[each])
            if not (own := differs & (high - low >= _SHARP)).any():
                return
            slots, middle = slots[own], (low[own] + high[own]) / 2
            between = self._outcomes(slots, middle)
            left, right = np.vstack([left[own], between]), np.vstack([between, right[own]])
            low, high = np.append(low[own], middle), np.append(middle, high[own])
            slots = np.tile(slots, 2)
