"""Random problems with jumps, whose true values come from transforms, series and convolutions."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp, trapezoid
from scipy.linalg import expm
from scipy.optimize import brentq

from reference.random.networks import as_file, between, open_network, small_network
from reference.random.problems import Drawn, UnfitError, one_of


def _drawn(lines, start, end, event, truth, tags, doubt=1e-4):
    text = as_file(("equations", *lines), start, end, event)
    return Drawn(text, float(truth), doubt, False, tags, len(start), None)


def _placed(tail, wanted, highest):
    if not tail(highest) < wanted:
        raise UnfitError
    level = float(f"{brentq(lambda x: math.log(max(tail(x), 1e-300) / wanted), 0, highest):.4g}")
    return level, tail(level)


def _inverted(log_mgf, largest, deviation, wanted):
    """A threshold and its tail, by a line through the saddle. It needs a normal part."""
    slopes = np.linspace(0, largest, 402)[1:-1]
    logs = log_mgf(slopes + 0j).real
    best = np.nanargmin(levels := (logs - math.log(30 * wanted)) / slopes)
    level, slope = float(f"{levels[best]:.4g}"), slopes[best]
    line = slope + 1j * np.linspace(0, 9 / deviation, 20_001)
    values = (np.exp(log_mgf(line) - line * level) / line).real / math.pi
    fine, coarse = (trapezoid(values[::n], line.imag[::n]) for n in (1, 2))
    if not 0 < fine < 1e-3 or abs(coarse / fine - 1) > 1e-4:
        raise UnfitError
    return level, fine


def _size(rng):
    """Its law, its moment generating function, and where that ends."""
    scale, shape = between(rng, 0.1, 1), between(rng, 1.5, 5)
    mean = round(rng.uniform(-0.5, 1) * scale, 2)
    return (
        (f"normal({mean}, {scale})", lambda s: np.exp(s * mean + (s * scale) ** 2 / 2), 4 / scale),
        (f"exponential({scale})", lambda s: 1 / (1 - s * scale), 1 / scale),
        (f"gamma({shape}, {scale})", lambda s: (1 - s * scale) ** -shape, 1 / scale),
        (f"uniform(0, {scale})", lambda s: np.expm1(s * scale) / (s * scale), 12 / scale),
    )[rng.integers(4)]


def jump_diffusion(rng, wanted):
    """As it is, as a price, or with a pull towards 0. The rate may swing."""
    (law, mgf, largest), rate, noise = _size(rng), between(rng, 0.05, 10), between(rng, 0.2, 1)
    form, end = str(rng.choice(["plain", "price", "pulled"])), between(rng, 0.5, 4)
    pull, swing = between(rng, 0.3, 2) * (form == "pulled"), 0.9 * (rng.random() < 0.3)
    nodes, shares = np.polynomial.legendre.leggauss(80)
    times, shares = (nodes + 1) * end / 2, shares * end / 2
    kept, rates = np.exp(-pull * (end - times)), rate * (1 + swing * np.cos(3 * times))
    deviation = noise * math.sqrt(shares @ kept**2)

    def log_mgf(s):
        return (s * deviation) ** 2 / 2 + (mgf(s[:, None] * kept) - 1) @ (rates * shares)

    level, truth = _inverted(log_mgf, min(largest, 10 / deviation), deviation, wanted)
    line, start, event = f"dx = -{pull}*x*dt + {noise}*dW + J*dN", {"x": 0}, f"x > {level}"
    if form == "price":
        line = f"dS = {noise}^2/200*S*dt - {noise}/10*S*dW + S*(exp(-J/10) - 1)*dN"
        start, event = {"S": 100}, f"S < 100*exp(-{level}/10)"
    counts = f"dN ~ poisson({rate}" + f"*(1 + {swing}*cos(3*t))" * bool(swing) + ")"
    tags = ["jump diffusion", form, law.partition("(")[0], *["forced"] * bool(swing)]
    return _drawn([line, counts, f"J ~ {law}"], start, end, f'final = "{event}"', truth, tags)


def regimes(rng, wanted):
    into, out, end = between(rng, 0.01, 2), between(rng, 0.5, 5), between(rng, 0.5, 4)
    calm, more, drift = between(rng, 0.3, 1), between(rng, 0.2, 1.5), round(rng.uniform(-1, 2), 2)

    def log_mgf(s):
        matrix = np.tile(np.array([[-into, into], [out, -out]], complex), (len(s), 1, 1))
        matrix[:, 1, 1] += drift * s + (s * s) * ((calm + more) ** 2 - calm**2) / 2
        return np.log(expm(end * matrix)[:, 0].sum(axis=1)) + end * (s * calm) ** 2 / 2

    largest = 12 / ((calm + more) * math.sqrt(end))
    level, truth = _inverted(log_mgf, largest, calm * math.sqrt(end), wanted)
    lines = [f"dx = {drift}*r*dt + ({calm} + {more}*r)*dW", "dr = dOn - dOff"]
    lines += [f"dOn ~ poisson({into}*(1 - r))", f"dOff ~ poisson({out}*r)"]
    return _drawn(lines, {"x": 0, "r": 0}, end, f'final = "x > {level}"', truth, ["regimes"])


def shot_noise(rng, wanted):
    """It is a sum of exponentials, whose number has a negative binomial law."""
    rate, decay, size = between(rng, 0.5, 10), between(rng, 0.3, 2), between(rng, 0.1, 10)
    end = float(f"{between(rng, 0.5, 3) / decay:.2g}")
    kept, counts = math.exp(-decay * end), np.arange(1, 8000)
    shares = stats.nbinom.pmf(counts, rate / decay, kept)
    level, truth = _placed(
        lambda x: shares @ stats.gamma.sf(x, counts, scale=size * kept), wanted, 150 * size
    )
    lines = [f"dx = -{decay}*x*dt + J*dN", f"dN ~ poisson({rate})", f"J ~ exponential({size})"]
    return _drawn(lines, {"x": 0}, end, f'final = "x > {level}"', truth, ["shot noise"])


def summed(first, second):
    """The tail of a sum, from two tails at the edges of cells whose centres begin at 0."""
    return np.append(1, first[1:] + np.convolve(-np.diff(first), second[1:])[: len(first) - 1])


def total_above(level, rate, claim):
    """The chance that a Poisson sum is above the level, and the doubt in that.

    claim(edges) is the tail of one term, which is rounded to a grid.
    """

    def tail(cells):
        one = claim((np.arange(cells + 1) - 0.5).clip(0) * (level / (cells - 0.5)))
        several, found = one, 0.0
        for share in stats.poisson.pmf(np.arange(1, 60), rate):
            found, several = found + share * several[-1], summed(one, several)
        return found

    coarse, truth = tail(2000), tail(4000)
    if not 0 < truth < 1e-3 or (doubt := abs(coarse / truth - 1)) > 0.005:
        raise UnfitError
    return truth, doubt + 0.002


def heavy_law(rng, a, scale=1):
    return (
        (f"pareto({a}, {scale})", stats.pareto(a, scale=scale)),
        (f"lognormal({math.log(scale):.6g}, {a / 4})", stats.lognorm(a / 4, scale=scale)),
        (f"weibull({a / 5:.3g}, {scale})", stats.weibull_min(float(f"{a / 5:.3g}"), scale=scale)),
    )[rng.integers(3)]


def heavy_claims(rng, wanted):
    a, rate, kind = between(rng, 1.8, 4), between(rng, 0.5, 8), str(rng.choice(["final", "reach"]))
    words, law = heavy_law(rng, a)
    level = float(f"{law.isf(max(wanted, 1e-10) / rate) + 2 * rate * law.mean():.3g}")
    truth, doubt = total_above(level, rate, law.sf)
    lines = ["dS = claim*dN", f"dN ~ poisson({rate})", f"claim ~ {words}"]
    tags = ["heavy claims", kind, words.partition("(")[0]]
    return _drawn(lines, {"S": 0}, 1, f'{kind} = "S > {level}"', truth, tags, doubt)


def ruin(rng, wanted):
    """Exponential claims, with or without a Brownian term: ever, or before a higher reserve."""
    rate, size, loading = between(rng, 0.5, 5), between(rng, 0.3, 3), between(rng, 1.3, 3)
    income = float(f"{loading * rate * size:.3g}")
    noise = between(rng, 0.3, 1.5) * size * (rng.random() < 0.5)
    half = noise**2 / 2
    roots = np.roots([half * size, -half - income * size, income - rate * size]).real
    equations = [1 / (1 - roots * size), np.ones(len(roots))][: len(roots)]
    shares = np.linalg.solve(equations, np.ones(len(roots)))

    def ever(reserve):
        return shares @ np.exp(-roots * reserve)

    reserve, truth = _placed(ever, wanted, 300 * size)
    end, event, tags = "inf", 'reach = "U < 0"', ["ruin", "ever", *["diffusion"] * bool(noise)]
    if rng.random() < 0.5:
        top = float(f"{reserve + between(rng, 1, 10) * size:.4g}")
        end, event, tags[1] = None, f'{event}\nbefore = "U > {top}"', "before"
        truth = (truth - ever(top)) / (1 - ever(top))
    lines = [f"dU = {income}*dt - claim*dN" + f" + {noise}*dW" * bool(noise)]
    lines += [f"dN ~ poisson({rate})", f"claim ~ exponential({size})"]
    return _drawn(lines, {"U": reserve}, end, event, truth, tags)


def self_exciting(rng, wanted):
    """Hawkes's counts, from their generating function on a circle."""
    base, decay, end = between(rng, 0.5, 4), between(rng, 1, 4), between(rng, 1, 4)
    rise = float(f"{decay * rng.uniform(0.2, 0.7):.2g}")

    def generating(z):
        def slope(_, y):
            b = y[: len(z)]
            return np.append(z * np.exp(rise * b) - 1 - decay * b, base * decay * b)

        found = solve_ivp(slope, (0, end), np.zeros(2 * len(z), complex), rtol=1e-11, atol=1e-13)
        b, a = found.y[:, -1].reshape(2, -1)
        return np.exp(a + base * b) if found.success else np.full(len(z), np.inf)

    radius = 1.02
    with np.errstate(all="ignore"):
        while generating(np.array([radius * 1.04 + 0j]))[0].real < 1e4:
            radius *= 1.02
    circle = radius * np.exp(2j * np.pi * np.arange(1024) / 1024)
    tails = (np.fft.fft(generating(circle) * circle / (circle - 1)) / 1024).real[:400]
    lifted, tails = tails, tails / radius ** np.arange(400.0)
    level = int(np.argmax(tails < max(wanted, 1e-9)))
    if not level or lifted[level] < 1e-5:
        raise UnfitError
    lines = [f"dl = {decay}*({base} - l)*dt + {rise}*dN", "dn = dN", "dN ~ poisson(l)"]
    event = f'final = "n >= {level}"'
    return _drawn(lines, {"l": base, "n": 0}, end, event, tails[level], ["self-exciting"], 1e-3)


KINDS = {
    small_network: 0.4,
    open_network: 0.1,
    jump_diffusion: 0.15,
    regimes: 0.07,
    shot_noise: 0.05,
    heavy_claims: 0.1,
    ruin: 0.08,
    self_exciting: 0.05,
}


def problem(seed):
    return one_of(KINDS, np.random.default_rng([seed, 25]))
