"""Problems of other kinds than the paper's, with answers from quadrature or a closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import chi2, norm

import tailsplit as ts
from reference.exact import ou_covariance, ou_sd


class Case(NamedTuple):
    problem: ts.Problem
    answer: Callable[[], float]


def legendre(low, high, count=600):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (low + high) / 2 + nodes * (high - low) / 2, weights * (high - low) / 2


def propagate(drift, noise, start, end, dt, grid, event):
    """Carry the density of a scalar Euler chain forward; the last step is integrated exactly.

    `start` is (points, masses), and event(mean, sd) is the probability after a normal step.
    """
    (points, masses), (nodes, weights) = start, grid
    points, masses, steps = np.array(points, float), np.array(masses, float), round(end / dt)
    for step in range(steps):
        mean, sd = points + drift(step * dt, points) * dt, noise(points) * np.sqrt(dt)
        if step == steps - 1:
            return float(masses @ event(mean, sd))
        density = np.exp(-0.5 * ((nodes[:, None] - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        points, masses = nodes, weights * (density @ masses)


def above(threshold):
    return lambda mean, sd: norm.sf(threshold, mean, sd)


def oscillator_sd(end, dt):
    step, covariance = np.array([[1, dt], [-dt, 1 - dt / 2]]), np.zeros((2, 2))
    for _ in range(round(end / dt)):
        covariance = step @ covariance @ step.T + np.diag([0, dt])
    return np.sqrt(covariance[0, 0])


def mean_square_tail(end, dt, threshold):
    """The mean of x² is a weighted sum of χ². Invert its transform through the saddle point."""
    steps = round(end / dt)
    variance, n = ou_covariance(steps, dt)[0][1:], np.arange(steps)
    covariance = variance[np.minimum.outer(n, n)] * (1 - dt) ** np.abs(np.subtract.outer(n, n))
    scales = np.linalg.eigvalsh(covariance) / steps
    limit = 0.5 / scales.max()
    saddle = brentq(lambda s: (scales / (1 - 2 * s * scales)).sum() - threshold, 0, limit * 0.99999)

    def integrand(y):
        s = saddle + 1j * y
        return (np.exp(-0.5 * np.log(1 - 2 * s * scales).sum() - s * threshold) / s).real

    return quad(integrand, 0, 40 * limit, limit=2000, epsabs=0)[0] / np.pi


def ou_passage(end, dt, threshold):
    """P(the OU chain is above the threshold at some step)."""
    nodes, weights = legendre(-4, threshold)
    kernel = weights[:, None] * norm.pdf(nodes[:, None], nodes * (1 - dt), np.sqrt(dt))
    escape = norm.sf(threshold, nodes * (1 - dt), np.sqrt(dt))
    masses, total = weights * norm.pdf(nodes, 0, np.sqrt(dt)), norm.sf(threshold, 0, np.sqrt(dt))
    for _ in range(round(end / dt) - 1):
        total, masses = total + masses @ escape, kernel @ masses
    return float(total)


def problem(equations, start, event, end, step):
    return ts.Problem(ts.SDE(equations, start), event, end=end, step=step)


def independent_ou(count, event, end=2):
    lines = [f"dx{i} = -x{i}*dt + dW{i}" for i in range(count)]
    return problem("\n".join(lines), {f"x{i}": 0 for i in range(count)}, event, end, 0.02)


def _geometric_grid():
    logs, weights = legendre(np.log(0.01), np.log(12), 900)
    return np.exp(logs), weights * np.exp(logs)


def _cubic(t, x):
    return -(x**3)


def _uniform_start():
    points, weights = legendre(-1.2, -0.2, 40)
    return points, weights


CASES = {
    "time-dependent forcing": Case(
        problem("dx = (sin(3*t) - x^3)*dt + dW/2", {"x": 0}, ts.Final("x > 1.45"), 3, 0.01),
        lambda: propagate(
            lambda t, x: np.sin(3 * t) - x**3,
            lambda x: 0.5,
            ([0], [1]),
            3,
            0.01,
            legendre(-2.5, 2.5),
            above(1.45),
        ),
    ),
    "state-dependent noise": Case(
        problem("dx = -x*dt + sqrt(1 + x^2/4)*dW/2", {"x": 0}, ts.Final("x > 2.5"), 2, 0.01),
        lambda: propagate(
            lambda t, x: -x,
            lambda x: np.sqrt(1 + x**2 / 4) / 2,
            ([0], [1]),
            2,
            0.01,
            legendre(-4, 5),
            above(2.5),
        ),
    ),
    "noise on one variable": Case(
        problem("dx = v*dt\ndv = (-x - v/2)*dt + dW", {"x": 0, "v": 0}, ts.Final("x > 5"), 6, 0.01),
        lambda: norm.sf(5 / oscillator_sd(6, 0.01)),
    ),
    "nonlinear event, noise on one variable": Case(
        problem(
            "dx = v*dt\ndv = (-x - v/2)*dt + dW", {"x": 0, "v": 0}, ts.Final("x^2 > 20"), 6, 0.02
        ),
        lambda: 2 * norm.sf(np.sqrt(20) / oscillator_sd(6, 0.02)),
    ),
    "nonlinear average": Case(
        problem("dx = -x*dt + dW", {"x": 0}, ts.Average("x^2 > 3"), 10, 0.02),
        lambda: mean_square_tail(10, 0.02, 3),
    ),
    "lower tail": Case(
        problem("dx = x*dt/10 + 0.4*x*dW", {"x": 1}, ts.Final("x < 0.12"), 1, 0.01),
        lambda: propagate(
            lambda t, x: x / 10,
            lambda x: 0.4 * x,
            ([1], [1]),
            1,
            0.01,
            _geometric_grid(),
            lambda mean, sd: norm.cdf(0.12, mean, sd),
        ),
    ),
    "normal start": Case(
        problem("dx = -x*dt + dW", {"x": "normal(0.5, 0.8)"}, ts.Final("x > 4"), 1, 0.01),
        lambda: norm.sf(4, 0.5 * 0.99**100, np.hypot(0.8 * 0.99**100, ou_sd(1, 0.01))),
    ),
    "narrow normal start": Case(
        problem("dx = -x*dt + dW", {"x": "normal(0.5, 0.4)"}, ts.Final("x > 3.5"), 1, 0.01),
        lambda: norm.sf(3.5, 0.5 * 0.99**100, np.hypot(0.4 * 0.99**100, ou_sd(1, 0.01))),
    ),
    "uniform start": Case(
        problem(
            "dx = (x - x^3)*dt + 0.3*dW", {"x": "uniform(-1.2, -0.2)"}, ts.Final("x > 1.3"), 3, 0.02
        ),
        lambda: propagate(
            lambda t, x: x - x**3,
            lambda x: 0.3,
            _uniform_start(),
            3,
            0.02,
            legendre(-2, 2),
            above(1.3),
        ),
    ),
    "two routes": Case(
        problem("dx = -x^3*dt + dW/2", {"x": 0}, ts.Final("abs(x) > 1.5"), 2, 0.01),
        lambda: (
            2
            * propagate(_cubic, lambda x: 0.5, ([0], [1]), 2, 0.01, legendre(-2.5, 2.5), above(1.5))
        ),
    ),
    "two routes, five variables": Case(
        independent_ou(5, ts.Final("(x0 + x1 + x2 + x3 + x4)^2 > 50")),
        lambda: 2 * norm.sf(np.sqrt(10) / ou_sd(2, 0.02)),
    ),
    "a sphere of routes": Case(
        independent_ou(4, ts.Final("x0^2 + x1^2 + x2^2 + x3^2 > 14")),
        lambda: chi2.sf(14 / ou_sd(2, 0.02) ** 2, 4),
    ),
    "reach, five variables": Case(
        independent_ou(5, ts.Reach("(x0 + x1 + x2 + x3 + x4)/sqrt(5) > 3.5")),
        lambda: ou_passage(2, 0.02, 3.5),
    ),
}
