"""Problems whose answer is known as a function of their parameters, for derivatives and roots."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

import tailsplit as ts


@dataclass(frozen=True)
class Known:
    problem: ts.Problem
    exact: Callable[..., float]  # the probability or the mean time, from all the parameters
    mean_time: bool = False
    whole: tuple[str, ...] = ()  # parameters that have no derivative
    unit: float = 1.0  # of those whose value is 0

    def exact_at(self, changes):
        return self.exact(**self.problem.model.parameters | changes)

    def log_at(self, **changes):
        return math.log(self.exact_at(changes))

    def derivative(self, name):
        value = self.problem.model.parameters[name]
        h = min(1e-5 * abs(value), 1e-4) or 1e-5 * self.unit
        return (self.log_at(**{name: value + h}) - self.log_at(**{name: value - h})) / (2 * h)

    def root(self, name, target, low, high):
        def gap(x):
            return self.log_at(**{name: x}) - math.log(target)

        return optimize.brentq(gap, low, high, xtol=1e-12 * (high - low))


def _spread(k, s, time):
    return s * math.sqrt(-math.expm1(-2 * k * time) / (2 * k))


def _relaxing(k, s, m, x0, a):
    return stats.norm.sf(a, m + (x0 - m) * math.exp(-2 * k), _spread(k, s, 2))


def _drifted(c, s, u, x0, end):
    gap, spread = u - x0, s * math.sqrt(end)
    mirrored = -2 * c * gap / s**2 + stats.norm.logcdf((c * end - gap) / spread)
    return stats.norm.sf((gap + c * end) / spread) + math.exp(mirrored)


def _oscillator(c, k, g, s, a):
    drift, noise = np.array([[0, c], [-k, -g]]), np.diag([0, s * s])
    late, moved = linalg.solve_continuous_lyapunov(drift, -noise), linalg.expm(6 * drift)
    return stats.norm.sf(a / math.sqrt((late - moved @ late @ moved.T)[0, 0]))


def _energy(k, s, x0, a, n):
    variance = _spread(k, s, 1) ** 2
    return stats.ncx2.sf(a / variance, n, n * (x0 * math.exp(-k)) ** 2 / variance)


def _square_root(k, m, s, x0, a):
    scale = s * s * -math.expm1(-2 * k) / (4 * k)
    return stats.ncx2.sf(a / scale, 4 * k * m / s**2, x0 * math.exp(-2 * k) / scale)


def _generator(up, down):
    """Of the states below a bound, which takes up what leaves the last."""
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def _births(k, d, pairs, n0, top):
    n = np.arange(math.ceil(top))
    return _generator(k + 0.0 * n, d * n + pairs * n * (n - 1) / 2), round(n0)


def _births_by_then(**values):
    rates, start = _births(**values)
    whole = np.pad(rates, (0, 1))
    whole[-2, -1] = values["k"]
    return linalg.expm(20 * whole)[start, -1]


def _births_time(**values):
    rates, start = _births(**values)
    return np.linalg.solve(-rates, np.ones(len(rates)))[start]


def _well_time(h, tilt, s, b):
    x = np.linspace(-3, b, 40_001)
    action = 2 * (h * (x**4 / 4 - x**2 / 2) - tilt * x) / s**2
    inner = np.exp((action - action.min()).clip(max=600)) * integrate.cumulative_trapezoid(
        np.exp(action.min() - action), x, initial=0
    )
    outer = integrate.cumulative_trapezoid(inner[x > -1.1], x[x > -1.1], initial=0)
    return 2 / s**2 * (outer[-1] - np.interp(-1, x[x > -1.1], outer))


def _crashes(mu, s, lam, size, a):
    n = np.arange(80)
    below = stats.norm.cdf(a, mu + n * size, np.sqrt(s * s + n * 0.01))
    return float(stats.poisson.pmf(n, lam) @ below)


def _ruin(u, c, lam, size):
    return lam * size / c * math.exp(-(1 / size - lam / c) * u)


def _either(s, r, a):
    one, other = stats.norm.sf(a / s), stats.norm.sf(a / r)
    return one + other - one * other


def _corridor(s, w):
    return 4 / math.pi * math.exp(-((math.pi * s / (2 * w)) ** 2) * 3 / 2)


def _chain(k, s, a):
    return stats.norm.sf(a / (s * math.sqrt(0.1 * sum((1 - 0.1 * k) ** (2 * np.arange(20))))))


def _sde(equations, start, event, end, step=None, /, more=None, **parameters):
    return ts.Problem(ts.SDE(equations, start, parameters, **more or {}), event, end, step)


_ABOVE = ts.Final("x > a")
_BIRTHS = ts.Reactions(
    "0 -> X @ k; X -> 0 @ d; 2 X -> X @ pairs",
    {"X": "n0"},
    {"k": 10, "d": 0.8, "pairs": 0.04, "n0": 10, "top": 28},
)
KNOWN = {
    "relaxing": Known(
        _sde("dx = k*(m - x)*dt + s*dW", {"x": "x0"}, _ABOVE, 2, k=1, s=1, m=0, x0=0, a=3),
        _relaxing,
    ),
    "drifted reach": Known(
        _sde(
            "dx = -c*dt + s*dW", {"x": "x0"}, ts.Reach("x > u"), "end", c=1, s=1, u=6, x0=1, end=3
        ),
        _drifted,
    ),
    "oscillator": Known(
        _sde(
            "dx = c*v*dt; dv = -(k*x + g*v)*dt + s*dW",
            {"x": 0, "v": 0},
            _ABOVE,
            6,
            c=1,
            k=1,
            g=0.5,
            s=1,
            a=4.5,
        ),
        _oscillator,
    ),
    "20 variables": Known(
        _sde(
            "dx[i] = -k*x[i]*dt + s*dW[i]",
            {"x": "x0"},
            ts.Final("sum(x[i]^2, i) > a"),
            1,
            more={"indices": {"i": "1..n"}},
            k=1,
            s=1,
            x0=0.5,
            a=30,
            n=20,
        ),
        _energy,
        whole=("n",),
    ),
    "square root": Known(
        _sde(
            "dx = k*(m - x)*dt + s*sqrt(max(x, 0))*dW",
            {"x": "x0"},
            _ABOVE,
            2,
            k=2,
            m=1,
            s=0.5,
            x0=1,
            a=2.8,
        ),
        _square_root,
    ),
    "network": Known(
        ts.Problem(_BIRTHS, ts.Reach("X >= top"), 20), _births_by_then, whole=("n0", "top")
    ),
    "network's mean time": Known(
        ts.Problem(_BIRTHS, ts.Reach("X >= top")), _births_time, True, ("n0", "top")
    ),
    "well's mean time": Known(
        _sde(
            "dx = (h*(x - x^3) + tilt)*dt + s*dW",
            {"x": -1},
            ts.Reach("x > b"),
            None,
            h=1,
            tilt=0.02,
            s=0.22,
            b=0.3,
        ),
        _well_time,
        True,
    ),
    "crashes": Known(
        _sde(
            "dx = mu*dt + s*dW + J*dN; dN ~ poisson(lam); J ~ normal(size, 0.1)",
            {"x": 0},
            ts.Final("x < a"),
            1,
            mu=0.05,
            s=0.2,
            lam=1,
            size=-0.1,
            a=-1.6,
        ),
        _crashes,
    ),
    "ruin": Known(
        _sde(
            "dx = c*dt - J*dN; dN ~ poisson(lam); J ~ exponential(size)",
            {"x": "u"},
            ts.Reach("x < 0"),
            math.inf,
            u=20,
            c=2,
            lam=1,
            size=1,
        ),
        _ruin,
    ),
    "either of two": Known(
        _sde(
            "dx = s*dW1; dy = r*dW2",
            {"x": 0, "y": 0},
            ts.Final("x > a or y > a"),
            1,
            s=1,
            r=0.93,
            a=5,
        ),
        _either,
    ),
    "corridor": Known(
        _sde("dx = s*dW", {"x": 0}, ts.Always("-w < x < w"), 3, s=1, w=0.5), _corridor
    ),
    "correlated": Known(
        _sde(
            "dx = dW1; dy = s*dW2; dW1*dW2 = rho*dt",
            {"x": 0, "y": 0},
            ts.Final("x + w*y > 9"),
            1,
            s=1,
            rho=0.97,
            w=1,
        ),
        lambda s, rho, w: stats.norm.sf(9 / math.sqrt(1 + 2 * rho * s * w + (s * w) ** 2)),
    ),
    "no time": Known(
        ts.Problem(
            ts.SDE(
                parameters={"m": 2, "v": 0.1, "q": 0.25}
                | {"strength": "lognormal(m, v)", "load": "lognormal(0.7, q)"}
            ),
            ts.Final("load > strength"),
        ),
        lambda m, v, q: stats.norm.sf((m - 0.7) / math.hypot(v, q)),
    ),
    "a ripple": Known(
        _sde("dx = 2*cos(w*t)*dt + dW", {"x": 0}, ts.Final("x > 4"), 1, w=60),
        lambda w: stats.norm.sf(4 - 2 * math.sin(w) / w),
    ),
    "a season": Known(
        _sde("dx = -x*dt + dW", {"x": 0}, ts.Final("x > 3 + 0.02*sin(2*pi*t)"), "end", end=15),
        lambda end: stats.norm.sf((3 + 0.02 * math.sin(2 * math.pi * end)) / _spread(1, 1, end)),
    ),
    "a deadline": Known(
        _sde("dx = -0.5*dt + dW", {"x": 0}, ts.Reach("x > 5", before="t > d"), None, d=1.3),
        lambda d: _drifted(0.5, 1, 5, 0, d),
    ),
    "a start near the threshold": Known(
        _sde("dx = -x*dt + dW", {"x": "x0"}, ts.Reach("x > 3"), None, x0=2.7),
        lambda x0: math.pi**0.5 * integrate.quad(lambda y: special.erfcx(-y), x0, 3)[0],
        True,
    ),
    "a pressure": Known(
        _sde("dx = 0.01*dW", {"x": 101325}, _ABOVE, 1, a=101325.04),
        lambda a: stats.norm.sf((a - 101325) / 0.01),
    ),
    "small units": Known(
        _sde("dx = f*dt + 1e-9*dW", {"x": 0}, ts.Final("x > 4e-9"), 1, f=0),
        lambda f: stats.norm.sf(4 - f / 1e-9),
        unit=1e-9,
    ),
    "large units": Known(
        _sde("dx = f*dt + 1e12*dW", {"x": 0}, ts.Final("x > 4e12"), 1, f=0),
        lambda f: stats.norm.sf(4 - f / 1e12),
        unit=1e12,
    ),
    "a chain": Known(_sde("dx = -k*x*dt + s*dW", {"x": 0}, _ABOVE, 2, 0.1, k=1, s=1, a=3), _chain),
}

# The problem, the parameter, its value at the start, the target, and a range that holds the root.
ROOTS = {
    "threshold": ("relaxing", "a", 0.6, 1e-9, (1, 9)),
    "threshold, from afar": ("relaxing", "a", 15, 1e-4, (1, 9)),
    "noise": ("relaxing", "s", 30, 1e-12, (0.3, 1)),
    "mean, through 0": ("relaxing", "m", 2, 1e-10, (-3, 0)),
    "barrier": ("drifted reach", "u", 1.5, 1e-15, (2, 20)),
    "end time": ("drifted reach", "end", 0.3, 1e-6, (0.5, 5)),
    "damping": ("oscillator", "g", 0.05, 1e-10, (0.3, 3)),
    "20 variables": ("20 variables", "a", 10, 1e-8, (20, 60)),
    "birth rate": ("network", "k", 100, 1e-8, (3, 10)),
    "temperature": ("well's mean time", "s", 1, 1e9, (0.1, 0.3)),
    "death rate": ("network's mean time", "d", 0.01, 1e8, (0.5, 5)),
    "capital": ("ruin", "u", 1, 1e-6, (5, 60)),
    "pressure": ("a pressure", "a", 101325.01, 1e-6, (101325, 101325.1)),
    "force, in small units": ("small units", "f", 0, 1e-9, (-5e-9, 0)),
    "force, in large units": ("large units", "f", 0, 1e-9, (-5e12, 0)),
    "threshold, through 0": ("relaxing", "a", 3, 0.9, (-3, 0)),
    "strength": ("no time", "m", 0.1, 1e-7, (1, 4)),
}
