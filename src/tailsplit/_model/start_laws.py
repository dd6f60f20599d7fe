"""A start as a function of standard normals, which can be steered like any other noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.users import Given, State
from tailsplit._model.draws.generator import Bits, Supplied, has_drawn
from tailsplit._problem.starts import Starts

_NUDGE = 1e-4  # of a normal, for a difference quotient
_MOST_DRAWS = 500  # of a start function, whose slopes take one call each


class StartLaw(Protocol):
    @property
    def size(self) -> int:
        """The number of normals."""

    @property
    def acting(self) -> np.ndarray:
        """The indices of those that move the start."""

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        """From [path, normal] to [path, variable]."""

    def pulled(self, normals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the variables, as one in the normals."""

    def normals_for(self, start: np.ndarray) -> np.ndarray:
        """Normals that give about these values of the variables."""


@dataclass(frozen=True)
class Independent:
    """Each variable has a normal of its own."""

    starts: Starts

    @classmethod
    def fixed(cls, state: np.ndarray) -> "Independent":
        return cls(Starts(state, np.zeros(len(state)), np.ones(len(state), bool)))

    @property
    def size(self) -> int:
        return len(self.starts.centre)

    @property
    def acting(self) -> np.ndarray:
        return np.flatnonzero(self.starts.spread)

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        draws, even = normals.copy(), ~self.starts.normal & (self.starts.spread > 0)
        if even.any():
            draws[:, even] = 2 * _cumulative(normals[:, even]) - 1
        return np.asarray(self.starts.centre + self.starts.spread * draws)

    def pulled(self, normals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        slope = np.where(self.starts.normal, 1, np.sqrt(2 / np.pi) * np.exp(-0.5 * normals**2))
        return np.asarray(gradient * self.starts.spread * slope)

    def normals_for(self, start: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        draws = (start - self.starts.centre) / np.where(self.starts.spread, self.starts.spread, 1)
        return np.where(self.starts.normal, draws, ndtri(np.clip((draws + 1) / 2, 1e-9, 1 - 1e-9)))


def _cumulative(normals: Given) -> Given:
    from scipy.special import ndtr

    return ndtr(normals)


class _Replay:
    """A generator whose usual laws are made from given normals."""

    def __init__(self) -> None:
        self._normals, self.used = np.empty(0), 0
        self._rng = Supplied(Bits(0), self._supply)

    def __call__(self, normals: np.ndarray) -> np.random.Generator:
        self._normals, self.used = normals, 0
        return self._rng

    def _supply(self, law: str, shape: tuple[int, ...]) -> np.ndarray:
        first, self.used = self.used, self.used + math.prod(shape)
        return self._normals[first : self.used].reshape(shape).copy()


def one_of(states: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return states[(randomness.start_uniforms(keys, 1)[:, 0] * len(states)).astype(int)]


def _replayed(start: Callable[[Given], State], normals: np.ndarray) -> np.ndarray:
    replay = _Replay()
    return np.reshape([start(replay(row)) for row in normals], (len(normals), -1))


@dataclass(frozen=True)
class Drawn:
    """Any function of so many normals, from [path, normal] to [path, variable]."""

    function: Callable[[np.ndarray], np.ndarray]
    size: int

    @classmethod
    def of(cls, start: Callable[[Given], State]) -> "Drawn | None":
        """A user's start(rng), if it always takes the same number of draws from the usual laws."""
        rng, used, replay = np.random.default_rng(0), set(), _Replay()
        for scale in np.linspace(0, 4, 64):
            normals = scale * rng.standard_normal(_MOST_DRAWS)
            try:
                first, second = start(replay(normals)), start(replay(normals))
            except Exception:
                return None  # it takes too many
            used.add(replay.used if np.array_equal(first, second) else 0)
        if len(used) > 1 or 0 in used or has_drawn(replay(normals)):
            return None
        return cls(partial(_replayed, start), used.pop())

    @property
    def acting(self) -> np.ndarray:
        return np.arange(self.size)

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        return self.function(normals)

    def by_keys(self, keys: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self(ndtri(randomness.start_uniforms(keys, self.size)))

    def pulled(self, normals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        here = self(normals)
        moved = [self(normals + nudge) - here for nudge in _NUDGE * np.eye(self.size)]
        return np.asarray(np.einsum("npv,pv->pn", moved, gradient) / _NUDGE)

    def normals_for(self, start: np.ndarray) -> np.ndarray:
        centre, *nudged = self(np.vstack([np.zeros(self.size), np.eye(self.size)]))
        return np.linalg.lstsq(np.transpose(nudged - centre), start - centre)[0]
