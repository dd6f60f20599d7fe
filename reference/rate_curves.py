"""Long averages whose cumulant generating function is known, by formula or by a dense matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import minimize_scalar

import tailsplit as ts


class Case(NamedTuple):
    problem: ts.Problem
    scgf: Callable[[float], float]
    between: tuple[float, float] | None = None

    def rate(self, a, tilts):
        """Legendre's transform, within a little more than the range of these tilts."""
        low, high = min(tilts), max(tilts)
        bounds = low - 0.02 * (high - low), high + 0.02 * (high - low)

        def loss(k):
            return np.nan_to_num(self.scgf(k) - k * a, nan=1e9)

        with np.errstate(all="ignore"):
            return -minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-10}).fun

    def z_of(self, found):
        """[λ or rate, tilt]: a curve's distances from the truth, in standard errors."""
        curve, tilts = found.curve, found.curve.tilt.values
        exact = [*map(self.scgf, tilts)], [self.rate(a, tilts) for a in curve.value.values]
        errors = np.array([curve.scgf_std_error, curve.rate_std_error]) + 1e-9
        return (np.array([curve.scgf, curve.rate]) - exact) / errors


def top(matrix):
    return float(np.linalg.eigvals(matrix).real.max())


def on_a_ring(drift, factor, diffusion, period, nodes=65):
    """For dJ = factor ∘ dx, the generator is drift·D + diffusion·D², with D = ∂ + k·factor."""
    x, waves = np.arange(nodes) * period / nodes, np.fft.fftfreq(nodes, period / nodes) * 2 * np.pi
    slope = np.fft.ifft(1j * waves[:, None] * np.fft.fft(np.eye(nodes), axis=0), axis=0).real

    def scgf(k):
        tilted = slope + k * np.diag(factor(x))
        return top(drift(x)[:, None] * tilted + diffusion * tilted @ tilted)

    return scgf


def births_and_deaths(up, down, summed, states):
    n = np.arange(float(states))
    up, down = np.append(up(n)[:-1], 0), down(n)
    beside = np.sqrt(up[:-1] * down[1:])  # it is similar to a symmetric matrix
    flows = np.diag(beside, 1) + np.diag(beside, -1) - np.diag(up + down)
    return lambda k: float(np.linalg.eigvalsh(flows + k * np.diag(summed(n)))[-1])


def of_a_quadratic(drift, noise, form):
    """For dx = drift·x·dt + noise·dW, and the mean of x·form·x: from Hamilton's matrix."""
    drift, noise, form = (np.array(each, float) for each in (drift, noise, form))

    def scgf(k):
        roots = np.linalg.eigvals(np.block([[drift, noise @ noise.T], [-2 * k * form, -drift.T]]))
        if np.abs(roots.real).min() < 1e-7:
            return np.nan
        return float(-np.abs(roots.real).sum() / 4 - np.trace(drift) / 2)

    return scgf


def _in_a_box(k, cells=400):
    beside = np.full(cells - 1, cells**2 / 2)
    diagonal = k * np.arange(0.5, cells) / cells - np.convolve(beside, [1, 1])
    return float(eigvalsh_tridiagonal(diagonal, beside)[-1])


def _sde(equations, start, event, end=20, **more):
    return ts.Problem(ts.SDE(equations, start, **more), event, end=end)


def _network(reactions, start, average):
    return ts.Problem(ts.Reactions(reactions, start), ts.Average(average), end=20)


def _autoregression(t, x, rng):
    return 0.8 * x + rng.standard_normal(np.shape(x))


def _hidden(t, x, rng):
    return _autoregression(t, x, np.random.default_rng(rng.integers(2**62)))


_WEATHER = np.array([[0.9, 0.08, 0.02], [0.3, 0.6, 0.1], [0.2, 0.3, 0.5]])


def _weather(t, x, rng):
    return (rng.random((len(x), 1)) > _WEATHER.cumsum(axis=1)[x.astype(int)]).sum(axis=1) * 1.0


def _of_a_squared_autoregression(k):
    middle = 1 + 0.64 - 2 * k
    return -0.5 * np.log((middle + np.sqrt(middle**2 - 4 * 0.64)) / 2)


_OU = "dx = -x*dt + dW"
FIVE = {
    "mean": Case(_sde(_OU, {"x": 0}, ts.Average("x > 2")), lambda k: k * k / 2),
    "mean square": Case(
        _sde(_OU, {"x": 0}, ts.Average("x^2 > 2")), lambda k: (1 - np.sqrt(1 - 2 * k)) / 2
    ),
    "periodic diffusion": Case(
        _sde("dx = (2*pi*sin(2*pi*x) + 1)*dt + sqrt(2)*dW", {"x": 0}, ts.Final("x/T > 1.25")),
        on_a_ring(lambda x: 2 * np.pi * np.sin(2 * np.pi * x) + 1, np.ones_like, 1, 1),
    ),
    "entropy production": Case(
        _sde(
            "F = 1.5 + sin(x); dx = F*dt + dW; dJ = F ∘ dx", {"x": 0, "J": 0}, ts.Final("J/T > 4")
        ),
        on_a_ring(lambda x: 1.5 + np.sin(x), lambda x: 1.5 + np.sin(x), 0.5, 2 * np.pi),
        (-1, 4),
    ),
    "births and deaths": Case(
        _network("0 -> X @ 10; X -> 0 @ 1", {"X": 10}, "X > 20"),
        lambda k: 10 * k / (1 - k),
        (4, 20),
    ),
}
OTHERS = {
    "low mean square": Case(_sde(_OU, {"x": 0}, ts.Average("x^2 < 0.1")), FIVE["mean square"].scgf),
    "oscillator": Case(
        _sde("dx = v*dt; dv = (-x - v)*dt + dW", {"x": 0, "v": 0}, ts.Average("x^2 > 1.5")),
        of_a_quadratic([[0, 1], [-1, -1]], [[0], [1]], [[1, 0], [0, 0]]),
    ),
    "three filters": Case(
        _sde(
            "dx = -x*dt + dW; dy = (x - y)*dt; dz = (y - 2*z)*dt",
            {"x": 0, "y": 0, "z": 0},
            ts.Average("z^2 > 0.15"),
        ),
        of_a_quadratic([[-1, 0, 0], [1, -1, 0], [0, 1, -2]], [[1], [0], [0]], np.diag([0, 0, 1])),
    ),
    "ring of twelve": Case(
        _sde(
            "dx[i] = (x[i-1] + x[i+1] - 3*x[i])*dt + dW[i]",
            {"x": 0},
            ts.Average("mean(x[i], i) > 0.5"),
            indices={"i": "1..12"},
            periodic=True,
        ),
        lambda k: k * k / 24,
    ),
    "square root": Case(
        _sde("dx = (1 - x)*dt + 0.8*sqrt(max(x, 0))*dW", {"x": 1}, ts.Average("x > 2")),
        lambda k: (1 - np.sqrt(1 - 1.28 * k)) / 0.64,
        (0.5, 2),
    ),
    "two states": Case(
        _network("A -> B @ 1; B -> A @ 2", {"A": 1}, "B > 0.9"),
        lambda k: top(np.array([[-1, 1], [2, k - 2]])),
        (0.01, 0.99),
    ),
    "box": Case(_sde("dx = dW", {"x": 0.5}, ts.Average("x > 0.8"), reflect="0 < x < 1"), _in_a_box),
    "shots": Case(
        _sde(
            "dN ~ poisson(2); Y ~ exponential(1); dx = -x*dt + Y*dN", {"x": 2}, ts.Average("x > 4")
        ),
        lambda k: 2 * k / (1 - k),
    ),
    "counts": Case(
        _sde("dN ~ poisson(3); dJ = dN", {"J": 0}, ts.Final("J/T > 7")),
        lambda k: 3 * np.expm1(k),
        (1, 7),
    ),
    "gene": Case(
        _network("0 -> M @ 4; M -> 0 @ 2; M -> M + P @ 5; P -> 0 @ 1", {"M": 2, "P": 10}, "P > 18"),
        lambda k: 4 * (b := 5 * k / (1 - k)) / (2 - b),
    ),
    "cascade": Case(
        _network("0 -> A @ 50; A -> B @ 1; B -> C @ 2; C -> D @ 1; D -> 0 @ 0.5", {}, "D > 120"),
        lambda k: 50 * k / (0.5 - k),
    ),
    "dimers": Case(
        _network("0 -> X @ 8; X -> 0 @ 0.1*X^2", {"X": 9}, "X > 14"),
        births_and_deaths(lambda n: 8 + 0 * n, lambda n: 0.1 * n * n, lambda n: n, 120),
        (5, 14),
    ),
    "traced simulator": Case(
        ts.Problem(
            ts.Simulator(_autoregression, 0.0),
            ts.Average(lambda x: x * x, above=6),
            end=100,
            step=1,
        ),
        _of_a_squared_autoregression,
    ),
    "hidden noise": Case(
        ts.Problem(
            ts.Simulator(_hidden, 0.0, batch=True),
            ts.Average(lambda x: x, above=1.5),
            end=100,
            step=1,
        ),
        lambda k: 12.5 * k * k,
    ),
    "weather": Case(
        ts.Problem(
            ts.Simulator(_weather, 0.0, batch=True),
            ts.Average(lambda x: x, above=1),
            end=100,
            step=1,
        ),
        lambda k: np.log(top(_WEATHER * np.exp(k * np.arange(3)))),
    ),
}
# Each has a kink, or no rate at this speed; and the word that a warning must hold.
_WELLS = "dx = (x - x^3)*dt + 0.2*dW"
WITHOUT = {
    "mean cube": (_sde(_OU, {"x": 0}, ts.Average("x^3 > 0.2")), "no rate"),
    "dry friction": (_sde("dx = -sign(x)*dt + dW", {"x": 0}, ts.Average("x > 1")), "no rate"),
    "heavy jumps": (
        _sde("dN ~ poisson(1); Y ~ lognormal(0, 1); dJ = Y*dN", {"J": 0}, ts.Final("J/T > 2")),
        "no rate",
    ),
    "queue": (_network("0 -> X @ 1; X -> 0 @ 2*min(X, 1)", {"X": 1}, "X > 1.5"), "no rate"),
    "squared count": (_network("0 -> X @ 40; X -> 0 @ 1", {"X": 40}, "X^2 > 1900"), "no rate"),
    "two wells": (_sde(_WELLS, {"x": -1}, ts.Average("x > 1.1")), "kink"),
    "hidden wells": (
        _sde(
            f"{_WELLS}; dy = (x - y)*dt + 0.3*dW2; dz = (y - z)*dt",
            {"x": -1, "y": -1, "z": -1},
            ts.Average("z > -0.8"),
        ),
        "kink",
    ),
    "extinction": (
        _network("X -> 2 X @ 2*X*(1 - X/20); X -> 0 @ 1", {"X": 10}, "X > 12"),
        "kink",
    ),
}
