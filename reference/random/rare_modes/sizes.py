"""Jumps with several random sizes, of which one that is seldom large carries the answer."""

import numpy as np
from scipy import stats

from reference.random.jumps import heavy_law, summed, total_above
from reference.random.listed import mean_wait
from reference.random.networks import as_file, between
from reference.random.problems import Drawn
from reference.random.rare_modes.placing import as_truth, first_level


def _light_law(rng):
    shape = between(rng, 1.5, 4)
    return (
        ("exponential(1)", stats.expon()),
        (f"gamma({shape}, 0.5)", stats.gamma(shape, scale=0.5)),
        ("uniform(0, 2)", stats.uniform(0, 2)),
    )[rng.integers(3)]


def claims(rng, wanted):
    """Each is a sum of parts, the larger of two, or has a part that seldom comes."""
    rate, kind = between(rng, 1, 6), str(rng.choice(["final", "reach"]))
    form, seldom = (
        str(rng.choice(["sum", "three parts", "larger", "seldom"])),
        between(rng, 1e-9, 1e-5),
    )
    (first, light), (third, other) = _light_law(rng), _light_law(rng)
    scale = between(rng, 1, 5) if form == "seldom" else between(rng, 0.01, 0.2)
    second, heavy = heavy_law(rng, between(rng, 2.5, 5), scale)
    size, more, tail = {
        "sum": ("(A + B)", [], lambda x: summed(light.sf(x), heavy.sf(x))),
        "three parts": (
            "(A + B + C)",
            [f"C ~ {third}"],
            lambda x: summed(summed(light.sf(x), heavy.sf(x)), other.sf(x)),
        ),
        "larger": ("max(A, B)", [], lambda x: light.sf(x) + light.cdf(x) * heavy.sf(x)),
        "seldom": (
            f"(A + B*(U < {seldom}))",
            ["U ~ uniform(0, 1)"],
            lambda x: (1 - seldom) * light.sf(x) + seldom * summed(light.sf(x), heavy.sf(x)),
        ),
    }[form]
    level = round(rate * (3 if form == "three parts" else 1.5) + rng.uniform(12, 35), 1)
    truth, doubt = total_above(level, rate, tail)
    as_truth(truth, truth, False)
    lines = [f"dx = {size}*dN", f"dN ~ poisson({rate})"]
    lines += rng.permutation([f"A ~ {first}", f"B ~ {second}", *more]).tolist()
    text = as_file(("equations", *lines), {"x": 0}, 1, f'{kind} = "x > {level}"')
    return Drawn(text, truth, doubt, False, [kind, "sizes", form], 1, None)


def batches(rng, wanted):
    """The mean time until a queue overflows. A batch has a light part, and a heavy one."""
    (first, light), load = _light_law(rng), round(rng.uniform(0.2, 0.6), 2)
    second, heavy = heavy_law(rng, between(rng, 3, 5), between(rng, 0.02, 0.2))
    wholes = np.arange(202)
    beyond = summed(light.sf(wholes), heavy.sf(wholes))  # that a batch has so many, or more
    serves = float(f"{beyond[1:].sum() / load:.3g}")

    def value(level):
        gaps = np.arange(level) - np.arange(level)[:, None]
        rates = np.where(gaps > 0, -np.diff(beyond)[gaps.clip(0)], serves * (gaps == -1))
        return 1 / mean_wait(rates, beyond[level - np.arange(level)])

    level = first_level(value, max(wanted, 1e-11), 3, 120)
    truth, doubt = as_truth(value(level), value(level), True)
    lines = ["dq = (floor(A) + floor(B))*dN - dM", "dN ~ poisson(1)", f"A ~ {first}"]
    lines += [f"B ~ {second}", f"dM ~ poisson({serves}*(q > 0))"]
    text = as_file(("equations", *lines), {"q": 0}, None, f'reach = "q >= {level}"')
    return Drawn(text, truth, doubt, True, ["mean time", "sizes", "batches"], 1, None)
