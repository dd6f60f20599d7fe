"""Forward and adjoint sweeps of a large model, for a few paths at a time.

A path is one flat vector: the normals of its start, and then those of its steps. Where its states
would not fit, the forward sweep keeps only checkpoints, from which the adjoint takes it again.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.policy import MEMORY
from tailsplit._dynamics.chain import STEP, Chain
from tailsplit._dynamics.start_laws import Independent
from tailsplit._formula.arrays import as_rows, spread
from tailsplit._formula.calculus import gradient_of, pull_back
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr, shape_of, variable
from tailsplit._native.scan import Scan

LANES = 8
_SEGMENT = 2**19  # numbers of all lanes, between two checkpoints at least


class Span(NamedTuple):
    """Each normal of a path serves `hold` steps in a row, and fewer at the very beginning."""

    steps: int
    hold: int = 1

    @property
    def times(self) -> np.ndarray:
        """For each step, which normals it takes."""
        return (np.arange(self.steps) + -self.steps % self.hold) // self.hold

    @property
    def length(self) -> int:
        return -(-self.steps // self.hold)

    @property
    def shares(self) -> np.ndarray:
        """Of those, for each step."""
        return np.asarray(np.bincount(self.times)[self.times] ** -0.5)


class Sweeps:
    def __init__(self, chain: Chain, check: Callable[[], None]) -> None:
        self.chain, self.check, self.adjoints = chain, check, 0  # those that it has taken
        self.law = chain.dynamics.law or Independent.fixed(
            chain.dynamics.starts(randomness.run_keys(0, 0, 256)).mean(axis=0)
        )
        self.drawn = len(self.law.acting)
        state, normals = chain.state, chain.normals
        update = [spread(new, x.size) for x, new in zip(state, chain.fast_update, strict=True)]
        carry = dict(zip(state, update, strict=True)) | {STEP: STEP + 1}
        self._forward = Scan(carry, normals, [*state, *normals], chain.values, LANES)
        weights = [variable(f"#weight{i}", shape_of(x)) for i, x in enumerate(state)]
        update = [spread(new, x.size) for x, new in zip(state, chain.update, strict=True)]
        pulled = pull_back(update, weights, read := [*state, *normals])
        pulled = [spread(each, x.size) for each, x in zip(pulled, read, strict=True)]
        carry = dict(zip(weights, pulled, strict=False)) | {STEP: STEP - 1}
        self._backward = Scan(carry, read, pulled, chain.values, LANES)

    def size(self, span: Span) -> int:
        return self.drawn + span.length * self.chain.draws

    def kicks(self, paths: np.ndarray) -> np.ndarray:
        """A view of the normals of their steps, as [time, normal, path]."""
        return paths[self.drawn :].reshape(-1, self.chain.draws, *paths.shape[1:])

    def _normals(self, paths: np.ndarray) -> np.ndarray:
        normals = np.zeros((LANES, self.law.size))
        normals[:, self.law.acting] = paths[: self.drawn].T
        return normals

    def _segments(self, span: Span) -> list[slice]:
        each = (self.chain.size + self.chain.draws) * LANES
        length = max(_SEGMENT // each, math.isqrt(span.steps // 2), 1)
        return [slice(first, first + length) for first in range(0, span.steps, length)]

    def _through(self, paths: np.ndarray, span: Span, part: slice, state: np.ndarray) -> np.ndarray:
        self.check()
        noise = self.kicks(paths)[span.times[part]]
        return self._forward(
            noise * span.shares[part, None, None] if span.hold > 1 else noise, state
        )

    def begun(self, paths: np.ndarray) -> np.ndarray:
        """[number and then the step, lane]."""
        first = self.chain.begun(self.law(self._normals(paths)))
        return np.ascontiguousarray(np.vstack([first.T, np.zeros(LANES)]))

    def ends(self, paths: np.ndarray, span: Span) -> np.ndarray:
        """[lane, number], of paths[normal, lane]."""
        state = self.begun(paths)
        for part in self._segments(span):
            self._through(paths, span, part, state)
        return state[:-1].T

    def read(self, phi: Expr, states: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Φ at states[path, number], and its gradient."""
        chain = self.chain
        formulas = [phi, *gradient_of(phi, chain.state)]
        found = as_rows(formulas, evaluate(formulas, chain.known(states, step)), (len(states),))
        return found[:, 0], found[:, 1:]

    def swept(
        self, phi: Expr, paths: np.ndarray, span: Span, final: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Iterator[tuple[slice, np.ndarray, np.ndarray]]]:
        """At the end: Φ, the states and its gradient in them. Then the segments, last first.

        Each has its steps; the states and normals before each; and Φ's gradient in those.
        Weights `final`[lane, number] stand in for its gradient at the end.
        """
        state, parts = self.begun(paths), self._segments(span)
        kept, room, self.adjoints = [], MEMORY.paths, self.adjoints + 1
        for part in parts:
            checkpoint, rows = state.copy(), self._through(paths, span, part, state)
            room -= rows.size
            kept.append((checkpoint, rows if room > 0 else None))
        value, gradient = self.read(phi, state[:-1].T, span.steps)
        gradient = gradient if final is None else final

        def backwards() -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
            weights = np.ascontiguousarray(np.vstack([gradient.T, np.full(LANES, span.steps - 1)]))
            for part in parts[::-1]:
                checkpoint, rows = kept.pop()
                rows = self._through(paths, span, part, checkpoint) if rows is None else rows
                yield part, rows, self._backward(rows, weights, backwards=True)

        return value, state[:-1].T, gradient, backwards()

    def along(
        self, phi: Expr, paths: np.ndarray, span: Span, count: int, final: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the first lanes: Φ, the states, and its gradient as [lane, step, state and normal]."""
        value, last, gradient, segments = self.swept(phi, paths, span, final)
        size = self.chain.size
        states = np.empty((count, span.steps + 1, size), np.float32)
        pulled = np.zeros((count, span.steps + 1, size + self.chain.draws), np.float32)
        states[:, -1], pulled[:, -1, :size] = last[:count], gradient[:count]
        for steps, rows, back in segments:
            states[:, :-1][:, steps] = rows[:, :size, :count].transpose(2, 0, 1)
            pulled[:, :-1][:, steps] = back[:, :, :count].transpose(2, 0, 1)
        return value, states, pulled

    def slopes(
        self, phi: Expr, paths: np.ndarray, span: Span, final: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Φ at the end, and its gradient in paths[normal, lane]."""
        (value, *_, segments), slopes = self.swept(phi, paths, span, final), np.zeros_like(paths)
        kicks, size, times, shares = self.kicks(slopes), self.chain.size, span.times, span.shares
        for part, _, pulled in segments:
            if span.hold == 1:
                kicks[part] = pulled[:, size:]
                continue
            for time, share, own in zip(times[part], shares[part], pulled, strict=True):
                kicks[time] += share * own[size:]
        first = pulled[0, : self.chain.dynamics.size].T
        slopes[: self.drawn] = self.law.pulled(self._normals(paths), first)[:, self.law.acting].T
        return value, slopes
