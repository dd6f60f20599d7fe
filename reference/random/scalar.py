"""True values for dy = (b(y) + f(t))·dt + s(y)·g(t)·dW, with the formulas given as text."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

_NAMES = ["sin", "cos", "exp", "sqrt", "abs", "sign", "tanh", "where", "pi", "interp"]
_KNOWN = {name: getattr(np, name) for name in _NAMES} | {"max": np.maximum, "min": np.minimum}
_SUBCELLS = 8


def numbers(text, **values):
    """Only the generator's own formulas come here."""
    zero = 0.0 * next(iter(values.values()))
    with np.errstate(all="ignore"):
        return eval(text.replace("^", "**"), _KNOWN | values) + zero


@dataclass(frozen=True)
class Scalar:
    drift: str
    noise: str
    start: float
    low: float  # paths stay above this, or nearly
    force: str = "0"
    swell: str = "1"
    spread: float = 0.0  # of a normal start

    def solved(self, end, low, high, last, cells, reach=False, exit_low=False, beyond=None):
        """E last(y) at the end, by the backward equation.

        Paths are reflected at both ends, unless `reach` stops them at `high`, or `exit_low` at
        `low`. `beyond` gives the chance that a random start lies above a value.

        Differences are exponentially fitted and steps implicit, so that 1e-15 keeps its digits.
        """
        fine = np.linspace(low, high, cells * _SUBCELLS + 1)
        middles, h = (fine[1:] + fine[:-1]) / 2, (high - low) / cells
        inverse = 2 / numbers(self.noise, y=middles) ** 2
        pull = np.clip(numbers(self.drift, y=middles), -1e9, 1e9) * inverse
        y, times = fine[::_SUBCELLS], np.linspace(end, 0, cells + 1)
        per_cell = [each.reshape(cells, -1).mean(axis=1) * h for each in (pull, inverse)]
        rate = numbers(self.noise, y=y) ** 2 / (2 * h * h)
        force, swell = numbers(self.force, t=times), numbers(self.swell, t=times) ** 2
        u = _backwards(last(y, h), *per_cell, rate, force, swell, end / cells, reach, exit_low)
        edges = np.concatenate([[-np.inf], (y[1:] + y[:-1]) / 2, [np.inf]])
        if beyond is not None:
            return float(u @ -np.diff(beyond(edges)))
        if not self.spread:
            return float(np.exp(np.interp(self.start, y, np.log(np.maximum(u, 1e-300)))))
        return float(u @ -np.diff(ndtr((self.start - edges) / self.spread)))

    def _scale(self, low, high, cells):
        y = np.linspace(low, high, 100 * cells + 1)
        variance = numbers(self.noise, y=y) ** 2
        potential = -cumulative_trapezoid(2 * numbers(self.drift, y=y) / variance, y, initial=0)
        potential = np.clip(potential - np.interp(self.start, y, potential), -300, 300)
        return y, np.exp(potential), variance

    def settled(self, low, high, cells):
        """The chance that the stationary law lies above a value, as a function."""
        y, scale, variance = self._scale(low, high, cells)
        above = cumulative_trapezoid(1 / (scale * variance)[::-1], -y[::-1], initial=0)[::-1]
        return lambda values: np.interp(values, y, above / above[0])

    def exit_above(self, low, high, cells):
        y, scale, _ = self._scale(low, high, cells)
        rise = cumulative_trapezoid(scale, y, initial=0)
        return float(np.interp(self.start, y, rise) / rise[-1])

    def mean_time(self, low, high, cells):
        y, scale, variance = self._scale(low, high, cells)
        slope = scale * cumulative_trapezoid(2 / (variance * scale), y, initial=0)
        left = cumulative_trapezoid(slope[::-1], -y[::-1], initial=0)[::-1]
        return float(np.interp(self.start, y, left))


@numba.njit
def _backwards(u, pull, inverse, rate, force, swell, dt, reach, exit_low):
    """Gear's rule of second order, after one implicit Euler step."""
    n = len(u)
    older, up, down, factor = u.copy(), np.zeros(n), np.zeros(n), np.zeros(n)
    for step in range(1, len(force)):
        if step == 1 or force[step] != force[step - 1] or swell[step] != swell[step - 1]:
            for i in range(n - 1):
                z = min(max((pull[i] + force[step] * inverse[i]) / swell[step], -600.0), 600.0)
                against = z / np.expm1(z) if abs(z) > 1e-9 else 1.0
                up[i] = rate[i] * swell[step] * (against + z)
                down[i + 1] = rate[i + 1] * swell[step] * against
            up[0] *= 0 if exit_low else 2  # a node at a wall has half a cell
            down[-1] *= 0 if reach else 2
        c = dt if step == 1 else 2 * dt / 3
        new = u.copy() if step == 1 else (4 * u - older) / 3
        for i in range(n):
            pivot = 1 + c * (up[i] + down[i] * (1 - (factor[i - 1] if i else 0.0)))
            factor[i] = c * up[i] / pivot
            new[i] = (new[i] + (c * down[i] * new[i - 1] if i else 0.0)) / pivot
        for i in range(n - 2, -1, -1):
            new[i] += factor[i] * new[i + 1]
        older, u = u, new
    return u
