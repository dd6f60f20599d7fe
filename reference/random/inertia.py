"""Random wells with inertia. True values come from Kramers' equation, in Hermite's functions of v.

Its even orders live on nodes and its odd ones between them, so that Gibbs's law is kept exactly.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

from reference.random.problems import Drawn, UnfitError, one_of

_MESHES, _LARGEST_DOUBT, _TIME_STEPS = ((240, 30), (480, 44)), 0.01, 120
_LEAST_LOSS = 6  # of energy, in kT, on the way down: so that paths stay where they have arrived
_FILE = """[model]
equations = \"\"\"
{equations}
\"\"\"
start = {{ {start} }}
{time}[event]
{event}
"""


def _generator(energy, friction, nodes, orders):
    """For the density over the root of Gibbs's, with kT = 1. Also the nodes."""
    x = np.linspace(-1.75, 1.75, nodes)
    half, between = energy(x) / 2, energy((x[1:] + x[:-1]) / 2) / 2
    slope = sparse.diags([-1.0, 1.0], [0, 1], (nodes - 1, nodes)) / (x[1] - x[0])
    to_odd = sparse.diags(np.exp(-between)) @ slope @ sparse.diags(np.exp(half))
    to_even = -sparse.diags(np.exp(-half)) @ slope.T @ sparse.diags(np.exp(between))
    blocks = [[None] * orders for _ in range(orders)]
    for n in range(orders):
        blocks[n][n] = -friction * n * sparse.identity(nodes - n % 2)
        if n:
            up = math.sqrt(n) * (to_odd if n % 2 else to_even)
            blocks[n][n - 1], blocks[n - 1][n] = -up, up.T
    return sparse.block_array(blocks, format="csc"), x


def _mean_time(energy, friction, top, nodes, orders):
    generator, x = _generator(energy, friction, nodes, orders)
    first = np.ones(generator.shape[0])
    slowest = -eigs(generator, 2, sigma=1e-3, v0=first, return_eigenvectors=False).real.min()
    gibbs = np.exp(-energy(x))
    return gibbs.sum() / gibbs[x > top].sum() / slowest


def _beyond(energy, friction, start, edge, end, nodes, orders):
    """P(x > edge) at the end, from Maxwell's law at `start`. The steps are those of Radau IIA."""
    generator, x = _generator(energy, friction, nodes, orders)
    state, root, width = np.zeros(generator.shape[0]), np.exp(-energy(x) / 2), x[1] - x[0]
    state[:nodes] = np.maximum(1 - np.abs(x - start) / width, 0) / root
    pole, identity = 2 + 2**0.5 * 1j, sparse.identity(len(state), format="csc")
    factors = splu(generator * (end / _TIME_STEPS) - pole * identity)
    for _ in range(_TIME_STEPS):
        state = 2 * ((6 + 2 * pole) / (2 * pole - 4) * factors.solve(state + 0j)).real
    return (state[:nodes] * root) @ np.clip((x - edge) / width + 0.5, 0, 1)


def _well(rng, rarity):
    height, tilt = round(min(-0.7 * math.log(rarity), 19) + 2, 1), round(rng.uniform(0, 2), 2)
    dip, place = round(rng.choice([0, rng.uniform(2, 5)]), 1), round(rng.uniform(-0.3, 0.4), 2)
    friction = round(math.sqrt(height) * 10 ** rng.uniform(-0.2, 0.8), 2)
    if friction * math.sqrt(height) < _LEAST_LOSS:
        raise UnfitError

    def energy(x):
        return height * (x * x - 1) ** 2 - tilt * x - dip * np.exp(-30 * (x - place) ** 2)

    waits, end = (
        rng.random() < 0.6,
        round(rng.uniform(4, 10) * (1 / friction + friction / height / 4), 2),
    )
    coarse, fine = (
        _mean_time(energy, friction, 0.55, *mesh)
        if waits
        else _beyond(energy, friction, -1, 0.7, end, *mesh)
        for mesh in _MESHES
    )
    if not min(coarse, fine) > 0 or (doubt := abs(math.log(fine / coarse)) / 3) > _LARGEST_DOUBT:
        raise UnfitError
    potential = f"V = {height}*(u^2 - 1)^2 - {tilt}*u - {dip}*exp(-30*(u - ({place}))^2)"
    tags, names, angle = ["well on the way"] * bool(dip), "x", 0.0
    lines, there = ["u = x", potential], "abs(x - 1) < 0.1"
    if rng.random() < 0.6:  # a second direction, which is harmonic and turned into the first
        names, angle, stiffness = "xy", rng.uniform(0, math.pi), round(height * rng.uniform(2, 12))
        c, s = f"({math.cos(angle):.12f})", f"({math.sin(angle):.12f})"
        lines = [f"u = {c}*x + {s}*y", f"{potential} + {stiffness}*({c}*y - {s}*x)^2/2"]
        there = f"(x - {c})^2 + (y - {s})^2 < 0.02"
    lines += [f"d{x} = v{x}*dt" for x in names]
    noise = f"sqrt(2*{friction})*dW"
    lines += [
        f"dv{x} = (-diff(V, {x}) - {friction}*v{x})*dt + {noise}{i}" for i, x in enumerate(names, 1)
    ]
    firsts = zip(names, (-math.cos(angle), -math.sin(angle)), strict=False)
    start = ", ".join(f'{x} = {value:.12f}, v{x} = "normal(0, 1)"' for x, value in firsts)
    text = _FILE.format(
        equations="\n".join(lines),
        start=start,
        time="" if waits else f"[time]\nend = {end}\n",
        event=f'reach = "{there}"' if waits else 'final = "u > 0.7"',
    )
    tags += ["mean time" if waits else "final", f"friction {friction}"]
    return Drawn(
        text, fine * (fine / coarse) ** (1 / 3), doubt + 0.003, waits, tags, 2 * len(names), None
    )


def problem(seed):
    return one_of({_well: 1}, np.random.default_rng([seed, 37]))
