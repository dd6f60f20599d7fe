"""Random black boxes. Each way to fail has inputs of its own, so their chances are independent."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

from reference.random.problems import Drawn, UnfitError, one_of

_Z = np.linspace(-12, 12, 4801)
_DENSITY = stats.norm.pdf(_Z) * (_Z[1] - _Z[0])
_NORMAL = "stats.norm()"


class Way(NamedTuple):
    """It fails if its load is above a level. `q` is a rotation, of which the load may take rows."""

    tag: str
    laws: list[str]
    load: str  # of the inputs x
    tail: Callable[[float], float]
    levels: tuple[float, float]
    correlation: float = 0.0  # of each pair


def _plane(rng, size):
    return Way("plane", [_NORMAL] * size, "q[0] @ x", stats.norm.sf, (0, 12))


def _paraboloid(rng, size):
    bent = int(rng.integers(1, size) if rng.random() < 0.4 else min(rng.integers(1, 4), size - 1))
    bend = round(rng.choice([-1, 0.25]) * 10 ** rng.uniform(-1, 0.2) / bent**0.5, 4)
    squares = stats.chi2(bent).isf(ndtr(-_Z).clip(1e-300, 1 - 1e-16))
    axes = "q" if rng.random() < 0.7 else "np.eye(len(x))"
    load = f"{axes}[0] @ x + {bend} * np.square({axes}[1 : {bent + 1}] @ x).sum()"
    return Way(
        f"{'concave' if bend > 0 else 'convex'} in {bent}",
        [_NORMAL] * size,
        load,
        lambda level: ndtr(bend * squares - level) @ _DENSITY,
        (-100, 100),
    )


def _sphere(rng, size):
    count = size if rng.random() < 0.5 else int(rng.integers(1, min(size, 6) + 1))
    load = f"np.linalg.norm(q[:{count}] @ x)"
    return Way(f"sphere in {count}", [_NORMAL] * size, load, stats.chi(count).sf, (0, 30))


def _parallel(rng, size):
    count, rho = (
        int(rng.integers(2, min(size, 6) + 1)),
        round(rng.choice([0, rng.random() * 0.7]), 2),
    )

    def tail(level):
        return ndtr((rho**0.5 * _Z - level) / (1 - rho) ** 0.5) ** count @ _DENSITY

    if rho:
        return Way(f"all of {count}", [_NORMAL] * size, f"x[:{count}].min()", tail, (0, 12), rho)
    return Way(f"all of {count}", [_NORMAL] * size, f"(q[:{count}] @ x).min()", tail, (0, 12))


def _series(rng, size):
    count = int(rng.integers(2, min(size, 40) + 1))
    load = f"x[:{count}].max()" if rng.random() < 0.5 else f"(q[:{count}] @ x).max()"

    def tail(level):
        return -math.expm1(count * stats.norm.logcdf(level))

    return Way(f"any of {count}", [_NORMAL] * size, load, tail, (0, 12))


def _gamma_sum(rng, size):
    shape = round(rng.uniform(0.5, 4), 2)
    laws, whole = [f'"gamma({shape}, 1)"'] * size, stats.gamma(shape * size)
    return Way("gamma sum", laws, "x.sum()", whole.sf, (0, 2000))


def _lognormal_product(rng, size):
    spread, rho = round(rng.uniform(0.1, 0.8), 2), round(rng.uniform(0, 0.8), 2)
    whole = stats.lognorm(spread * math.sqrt((1 + (size - 1) * rho) / size))
    laws = [f"stats.lognorm({spread})"] * size
    return Way("correlated product", laws, "np.exp(np.log(x).mean())", whole.sf, (1, 1e4), rho)


def _load_over_strength(rng, size):
    shape, scale = round(rng.uniform(8, 25), 1), round(rng.uniform(0.05, 0.3), 2)
    strengths = (-stats.norm.logsf(_Z)) ** (1 / shape)
    laws = [f"stats.gumbel_r(1, {scale})", f"stats.weibull_min({shape})"] + [_NORMAL] * (size - 2)

    def tail(level):
        return stats.gumbel_r(1, scale).sf(level * strengths) @ _DENSITY

    return Way("load over strength", laws, "x[0] / x[1]", tail, (1, 100))


def _saddle(rng, size):
    def tail(level):
        return ndtr(-level / (np.abs(_Z) + 1e-300)) @ _DENSITY

    return Way("saddle", [_NORMAL] * size, "(q[0] @ x) * (q[1] @ x)", tail, (1, 50))


def _heavy_sum(rng, size):
    count, shape = int(rng.integers(2, min(size, 12) + 1)), round(rng.uniform(0.7, 1.5), 2)

    def tail(level, cells=4000):
        """Each term is rounded to a cell, and the level lies between two."""
        edges = (np.arange(cells + 1) + 0.5) * level / (cells + 0.5)
        beyond = stats.lognorm(shape).sf(edges)
        masses, found = -np.diff(beyond, prepend=1), beyond
        for _ in range(count - 1):
            found = beyond + np.convolve(masses, found)[: cells + 1]
        return found[-1]

    laws = [f'"lognormal(0, {shape})"'] * count + [_NORMAL] * (size - count)
    return Way(f"heavy sum of {count}", laws, f"x[:{count}].sum()", tail, (count, 1e4))


def _walk(rng, size):
    memory = round(rng.uniform(0.7, 1), 2)
    deviation = math.sqrt(sum(memory ** (2 * i) for i in range(size)))

    def tail(level):
        width = (level + 8 * deviation) / 1500
        places = level - width * (np.arange(1500) + 0.5)
        moves = stats.norm.pdf(places[:, None] - memory * places) * width
        density, found = stats.norm.pdf(places) * width, ndtr(-level)
        for _ in range(size - 1):
            density, found = moves @ density, found + density @ ndtr(memory * places - level)
        return found

    load = f"signal.lfilter([1], [1, -{memory}], x).max()"
    return Way("first passage", [_NORMAL] * size, load, tail, (deviation, 9 * deviation))


_WAYS = (_plane, _paraboloid, _paraboloid, _sphere, _parallel, _series, _gamma_sum)
_WAYS += (_lognormal_product, _load_over_strength, _saddle, _heavy_sum, _walk)
_SHAPES = {  # of a margin, which keep its sign
    "": ("{}", 0.65),
    "bent": ("np.sinh(np.clip({}, -50, 50))", 0.1),
    "steps": ("np.floor({})", 0.17),
    "flat": ("np.sign({})", 0.08),
}
_FILE = """import numpy as np
from scipy import linalg, signal, stats

import tailsplit as ts

sizes = {sizes}
rng = np.random.default_rng({seed})
rotations = [np.linalg.qr(rng.standard_normal((n, n)))[0] for n in sizes]
blocks = [rho + (1 - rho) * np.eye(n) for rho, n in zip({correlations}, sizes, strict=True)]
margins = [
{margins}
]


def margin(x):
    parts = np.split(x, np.cumsum(sizes)[:-1])
    least = min(f(part, q) for f, part, q in zip(margins, parts, rotations, strict=True))
    return {shape}


inputs = ts.Inputs({laws}, linalg.block_diag(*blocks))
problem = ts.Problem(inputs, ts.Final(margin, below=0))
"""


def _level(way, wanted):
    def gap(level):
        return math.log(max(way.tail(level), 1e-300) / wanted)

    if gap(way.levels[0]) * gap(way.levels[1]) > 0:
        raise UnfitError
    return round(brentq(gap, *way.levels, rtol=1e-4), 3)


def _box(rng, rarity):
    count, whole = int(rng.choice([1, 1, 2, 2, 3])), 2 * 100 ** rng.random()
    sizes = np.maximum(whole * rng.dirichlet([2] * count), 2).astype(int).tolist()
    ways = [_WAYS[rng.integers(len(_WAYS))](rng, size) for size in sizes]
    wanted, margins, chances = rarity * rng.dirichlet([1] * count), [], []
    for way, chance in zip(ways, wanted, strict=True):
        level = _level(way, chance)
        scale = 2 / (level - _level(way, min(100 * chance, 0.15)))
        scale *= 10 ** rng.uniform(0, 3) if margins and rng.random() < 0.5 else 1
        margins.append(f"    lambda x, q: {scale:.3g} * ({level} - ({way.load})),")
        chances.append(way.tail(level))
    shape = str(rng.choice([*_SHAPES], p=[each for _, each in _SHAPES.values()]))
    laws = [(law, way.laws.count(law)) for way in ways for law in dict.fromkeys(way.laws)]
    text = _FILE.format(
        sizes=sizes,
        seed=int(rng.integers(1000)),
        correlations=[float(way.correlation) for way in ways],
        margins="\n".join(margins),
        shape=_SHAPES[shape][0].format("least"),
        laws=" + ".join(f"[{law}] * {times}" for law, times in laws),
    )
    truth = -math.expm1(sum(math.log1p(-each) for each in chances))
    tags = [*(way.tag for way in ways), *filter(None, [shape])]
    return Drawn(text, truth, 0.003, False, tags, sum(sizes), None)


def problem(seed):
    return one_of({_box: 1}, np.random.default_rng([seed, 36]))
