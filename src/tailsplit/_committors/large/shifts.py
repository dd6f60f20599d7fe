"""Routes that are shifts of one another, as where any point of a ring may be the high one.

One instanton stands for them all. A shift counts if Φ's gradient at the end moves with it. Where
the model is not quite the same everywhere, the shifted noise tells how much less likely it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._committors.large.sweeps import LANES, Span, Sweeps
from tailsplit._dynamics.chain import Chain
from tailsplit._formula.arrays import offsets
from tailsplit._formula.expr import Expr, shape_of

NEVER = -1e6  # the log odds of a shift that is no route
_PROBES, _AT_ONCE = 16, 2**21  # shifts that are tried first; numbers that are shifted together
_PARALLEL, _EQUAL = 0.9, 0.01  # a cosine of two gradients; and deviations


class Shifted(NamedTuple):
    """For each shift."""

    lead: np.ndarray  # by which Φ at the end is higher, in the shifted state
    log_odds: np.ndarray


class Lattice:
    """The variables and noises that have the shape of the largest noise move; the rest stay."""

    def __init__(self, chain: Chain) -> None:
        self.shape = shape_of(max(chain.normals, key=lambda each: each.size))
        self.count, self.axes = math.prod(self.shape), tuple(range(-len(self.shape), 0))
        self.state, self.noise = self.spans(chain.state), self.spans(chain.normals)
        self.exists = bool(self.state)

    def spans(self, variables: Sequence[Expr]) -> list[slice]:
        moving = [(x, at) for x, at in offsets(variables).items() if x.size > 1]
        return [slice(at, at + x.size) for x, at in moving if shape_of(x) == self.shape]

    def _grid(self, rows: np.ndarray, span: slice) -> np.ndarray:
        return rows[..., span].reshape(*rows.shape[:-1], *self.shape)

    def moved(self, rows: np.ndarray, spans: list[slice], shift: int) -> np.ndarray:
        rows, by = rows.copy(), np.unravel_index(shift, self.shape)
        for span in spans:
            rows[..., span] = np.roll(self._grid(rows, span), by, self.axes).reshape(
                *rows.shape[:-1], -1
            )
        return rows

    def flipped(self, noise: np.ndarray, axis: int) -> np.ndarray:
        noise = noise.copy()
        for span in self.noise:
            noise[:, span] = np.flip(self._grid(noise, span), axis).reshape(len(noise), -1)
        return noise

    def waves(self, rows: np.ndarray, span: slice) -> np.ndarray:
        """Fourier's coefficients, flat."""
        return np.fft.fftn(self._grid(rows, span), axes=self.axes).reshape(*rows.shape[:-1], -1)

    def overlaps(self, one: np.ndarray, other: np.ndarray, spans: list[slice]) -> np.ndarray:
        """[…, shift]: the product of `other` with `one` under each shift."""
        still = np.ones(one.shape[-1], bool)
        waves = np.zeros((*one.shape[:-1], self.count), complex)
        for span in spans:
            waves += self.waves(one, span).conj() * self.waves(other, span)
            still[span] = False
        moving = np.fft.ifftn(self._grid(waves, slice(None)), axes=self.axes).real
        return np.asarray(
            moving.reshape(waves.shape) + (one * other)[..., still].sum(-1)[..., None]
        )


def shifts_of(
    sweeps: Sweeps, phi: Expr, path: np.ndarray, span: Span, distance: float
) -> Shifted | None:
    """Of the instanton with this noise; None if it is alone."""
    lattice, noise = Lattice(sweeps.chain), sweeps.kicks(path)
    if not lattice.exists:
        return None
    together = lattice.overlaps(noise, noise, lattice.noise).sum(axis=0)
    if (apart := 2 * (together[0] - together)).max() < 1:
        return None
    both = np.zeros((len(path), LANES), path.dtype)
    both[:, 0] = path
    end, quiet = sweeps.ends(both, span)[:2]
    [value], [gradient] = sweeps.read(phi, end[None], span.steps)
    slope = sweeps.slopes(phi, both, span)[1][:, 0]
    deviation = float(np.linalg.norm(slope))

    def leads(shifts: np.ndarray) -> np.ndarray:
        """NaN where the gradient stays behind."""
        states = quiet + np.array([lattice.moved(end - quiet, lattice.state, j) for j in shifts])
        values, found = sweeps.read(phi, states, span.steps)
        wanted = np.array([lattice.moved(gradient, lattice.state, j) for j in shifts])
        sizes = np.linalg.norm(found, axis=1) * np.linalg.norm(gradient)
        return np.where((found * wanted).sum(axis=1) > _PARALLEL * sizes, values - value, np.nan)

    def reached(shifts: np.ndarray) -> np.ndarray:
        for lane, shift in enumerate(shifts):
            both[:, lane] = path
            sweeps.kicks(both)[:, :, lane] = lattice.moved(noise, lattice.noise, shift)
        return np.asarray(
            sweeps.read(phi, sweeps.ends(both, span), span.steps)[0][: len(shifts)] - value
        )

    def tried(shifts: np.ndarray) -> np.ndarray:
        """[its lead, and what the model loses besides; shift]."""
        lead = np.concatenate([*map(leads, _in_parts(shifts, _AT_ONCE // len(end)))])
        lost = np.full(len(shifts), np.nan)
        for some in _in_parts(np.flatnonzero(np.isfinite(lead)), LANES):
            lost[some] = lead[some] - reached(shifts[some])
        return np.array([lead, lost])

    probes = tried(np.random.default_rng(0).permutation(np.arange(1, lattice.count))[:_PROBES])
    if np.isnan(probes).all():
        return None
    alike = (np.abs(probes) < _EQUAL * deviation).all()
    lead, lost = np.zeros((2, lattice.count)) if alike else tried(np.arange(lattice.count))
    further = np.maximum(distance + lost / deviation, 0)
    crowd = np.exp(-apart[np.isfinite(lost)] / 4).sum()  # neighbours, which are nearly one route
    log_odds = (distance**2 - further**2) / 2 - math.log(max(crowd, 1))
    return Shifted(np.nan_to_num(lead), np.nan_to_num(log_odds, nan=NEVER).clip(NEVER))


def _in_parts(values: np.ndarray, size: int) -> list[np.ndarray]:
    return [values[first : first + max(size, 1)] for first in range(0, len(values), max(size, 1))]
