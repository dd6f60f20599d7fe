"""True values on a grid: from Gaussian laws, and from transfer matrices."""

import math

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

from reference.random.problems import UnfitError


def law(drift, noise, start, end):
    """The mean and the covariance at the end, by doubling a very short time."""
    doublings = math.ceil(math.log2(np.abs(drift).sum(axis=1).max() * end)) + 2
    size, short = len(drift), end / 2**doublings
    both = linalg.expm(np.block([[-drift, noise @ noise.T], [0 * drift, drift.T]]) * short)
    flow = both[size:, size:].T
    covariance = flow @ both[:size, size:]
    for _ in range(doublings):
        covariance, flow = covariance + flow @ covariance @ flow.T, flow @ flow
    return flow @ start, covariance


def either(mean, covariance, level):
    """The chance that one of two normals is above this."""
    (a, b), sd = (level - mean) / (sd := np.sqrt(np.diag(covariance))), sd
    r = covariance[0, 1] / sd.prod()
    if abs(r) > 0.999:
        raise UnfitError

    def second_alone(z):
        return stats.norm.pdf(z) * special.ndtr((a - r * z) / math.sqrt(1 - r * r))

    return special.ndtr(-a) + integrate.quad(second_alone, b, b + 8, epsabs=0)[0]


def energy(mean, covariance, level):
    """The chance that the mean square is above this, along a parabola through the saddle point."""
    variances, modes = np.linalg.eigh(covariance / len(mean))
    squares, top = np.square(modes.T @ mean) / len(mean), 0.5 / variances.max()

    def exponent(k):
        left = 1 - 2 * k * variances
        return (k * squares / left - np.log(left) / 2).sum() - k * level - np.log(k)

    saddle = optimize.minimize_scalar(exponent, bounds=(0, top), options={"xatol": 1e-6 * top}).x
    gap = top - saddle

    def along(y):
        return (np.exp(exponent(saddle + gap * (1j * y + y * y / 8))) * (1j + y / 4)).imag

    return gap * integrate.quad(along, 0, 60, epsabs=0, limit=400)[0] / np.pi


def transferred(x, bond, site, reach, level, index, nodes):
    """The chance that the point `index`, or else any, is above the level under Gibbs's law."""
    pieces = (-reach, level, nodes), (level, reach, nodes // 2)
    rules = [(a, b, *np.polynomial.legendre.leggauss(n)) for a, b, n in pieces]
    u = np.concatenate([(a + b + (b - a) * z) / 2 for a, b, z, _ in rules])
    weights = np.concatenate([(b - a) * w / 2 for a, b, _, w in rules]) * np.exp(-site(u))
    bonds = np.exp(-bond * np.subtract.outer(u, u) ** 2)
    weights /= (bonds @ weights).max()
    ends = np.exp(-bond * u * u)[None] if x.boundary == "dirichlet" else np.ones((1, len(u)))
    ends = bonds if x.boundary == "periodic" else ends
    below, above = ends, 0 * ends  # by whether a point that counts has been above so far
    for point in range(x.count):
        high = (u > level) * (index in (None, point))
        below, above = below * weights * (1 - high), (above + below * high) * weights
        if point < x.count - 1:
            below, above = below @ bonds, above @ bonds
    closed = np.trace if x.boundary == "periodic" else lambda each: (each * ends).sum()
    return closed(above) / (closed(above) + closed(below))
