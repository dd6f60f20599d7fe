"""The rate function between the tilts of a curve: I(a) = max over k of k·a − λ(k)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._base.users import Given

_PLACES, _BEYOND = 2001, 0.5  # between two tilts; and the share of their gap that may be added


class RateAt(NamedTuple):
    rate: float
    std_error: float
    reliable: bool


def rate_at(rows: Sequence[Mapping[str, Given]], a: float) -> RateAt:
    """`rows` are in the order of their tilts. λ is Hermite's cubic between each two."""
    from scipy.interpolate import CubicHermiteSpline

    names = "tilt", "scgf", "scgf_std_error", "value", "value_std_error"
    k, scgf, errors, value, slack = (np.array([row[name] for row in rows]) for name in names)
    spare = np.ptp(value) / (len(value) - 1) / 2
    if not value.min() - spare <= a <= value.max() + spare:
        raise InputError(
            f"the curve covers averages from {value.min():.4g} to {value.max():.4g}, and not "
            f"{a:g}: give another range with between"
        )
    shares, gaps = np.linspace(0, 1, _PLACES), np.diff(k)
    places = k[:-1, None] + gaps[:, None] * shares
    spline = CubicHermiteSpline(k, scgf, value)
    gains = places * a - spline(places)
    piece, place = np.unravel_index(gains.argmax(), gains.shape)
    best, share, pair = places[piece, place], shares[place], slice(piece, piece + 2)
    rate, curvature = gains[piece, place], abs(np.diff(value[pair])[0]) / gaps[piece] + 1e-300
    gap = abs(a - float(spline(best, 1))) if best in (k[0], k[-1]) else 0.0
    beyond = gap**2 / (2 * curvature)
    # Towards a bound of the average λ″ falls fast, and the rate beyond the curve is not known.
    sound = gap <= slack[pair].max() or gap / max(spline(best, 2), 1e-300) < _BEYOND * gaps[piece]
    # A cubic through four values of λ misses by about nine times as much as Hermite's.
    near = slice(first := max(min(piece - 1, len(k) - 4), 0), first + 4)
    other = np.polynomial.Polynomial.fit(k[near], scgf[near], len(k[near]) - 1)
    parts = (
        np.interp(share, (0, 1), errors[pair]),
        share * (1 - share) * gaps[piece] * slack[pair].max(),
        (other(best) - spline(best)) / 3,
        beyond + min(slack[pair].max() ** 2 / (2 * curvature), gaps[piece] * slack[pair].max()),
    )
    reliable = bool(sound) and all(x["reliable"] for x in rows[pair])
    return RateAt(float(rate + beyond), math.hypot(*parts), reliable)
