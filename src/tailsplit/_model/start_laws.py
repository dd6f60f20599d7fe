"""A start as a function of standard normals, which can be steered like any other noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.users import Given, State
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
    """Stands in for a generator, and makes its usual laws from given normals."""

    def __init__(self, normals: np.ndarray) -> None:
        self._normals, self.used = normals, 0

    def standard_normal(self, size: Given = None) -> Given:
        first, self.used = self.used, self.used + int(np.prod(() if size is None else size))
        return self._normals[first : self.used].reshape(() if size is None else size).copy()[()]

    def _for(self, size: Given, *arguments: Given) -> Given:
        return self.standard_normal(np.broadcast(*arguments).shape if size is None else size)

    def normal(self, loc: Given = 0.0, scale: Given = 1.0, size: Given = None) -> Given:
        return loc + np.multiply(scale, self._for(size, loc, scale))

    def lognormal(self, mean: Given = 0.0, sigma: Given = 1.0, size: Given = None) -> Given:
        return np.exp(self.normal(mean, sigma, size))

    def uniform(self, low: Given = 0.0, high: Given = 1.0, size: Given = None) -> Given:
        return low + np.subtract(high, low) * _cumulative(self._for(size, low, high))

    def random(self, size: Given = None) -> Given:
        return self.uniform(size=size)

    def exponential(self, scale: Given = 1.0, size: Given = None) -> Given:
        return np.multiply(scale, -np.log(_cumulative(-self._for(size, scale))))


def one_of(states: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return states[(randomness.start_uniforms(keys, 1)[:, 0] * len(states)).astype(int)]


def _replayed(start: Callable[[Given], State], normals: np.ndarray) -> np.ndarray:
    return np.reshape([start(_Replay(row)) for row in normals], (len(normals), -1))


@dataclass(frozen=True)
class Drawn:
    """Any function of so many normals, from [path, normal] to [path, variable]."""

    function: Callable[[np.ndarray], np.ndarray]
    size: int

    @classmethod
    def of(cls, start: Callable[[Given], State]) -> "Drawn | None":
        """A user's start(rng), if it always takes the same number of draws from the usual laws."""
        rng, used = np.random.default_rng(0), set()
        for scale in np.linspace(0, 4, 64):
            normals = scale * rng.standard_normal(_MOST_DRAWS)
            try:
                first, second = start(replay := _Replay(normals)), start(_Replay(normals))
            except Exception:
                return None  # it needs a real generator
            used.add(replay.used if np.array_equal(first, second) else 0)
        return (
            cls(partial(_replayed, start), used.pop()) if len(used) == 1 and 0 not in used else None
        )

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
