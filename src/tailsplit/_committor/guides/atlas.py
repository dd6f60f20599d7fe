"""Every route that matters: for each part of the event, and for `reach` at several times."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor.parts import alternatives
from tailsplit._committor.routes import Route, Search
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import Expr
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.vector.rebuild import noise_of, rebuild
from tailsplit._model.chain import STEP, Chain

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_NEGLIGIBLE = 12.0  # nats above the likeliest route
_ALIKE = 0.7  # the distance in ξ within which one route serves for another
_MOST_PARTS, _MOST_VALUES = 256, 20_000_000  # the second over all routes, as steps × variables
_PASSES, _REACH_PASSES, _QUIET_PASSES = 16, 4, 2  # of wild starts; the last find nothing new
_ARRIVALS, _LINEAR_ARRIVALS, _PEAKS = 6, 24, 4  # evenly spaced, and where Φ comes nearest
_PATIENCE = 1e8  # steps × variables swept in a row without a route: a few seconds
_SEEDS = 16  # rare paths from which the search starts too
_HOT_PATHS, _HOT_NUMBERS, _LEAST_HEAT = 4096, 8_000_000, 1.5
_FOLLOWED, _STRAY_SEARCHES = 0.6, 8  # the share of a route's noise that a path on it has, at least
_SAMPLED_TIMES = 2000
CHAOS = "no most likely path was found, as happens with chaos"


class Atlas(NamedTuple):
    """The routes of one part of Φ, by the step at which they arrive."""

    part: Expr
    routes: dict[int, list[Route]]


def routes_in(atlases: Sequence[Atlas]) -> list[Route]:
    return [route for atlas in atlases for found in atlas.routes.values() for route in found]


def chart(
    chain: Chain,
    typical: Sequence[Lineage],
    rare: Sequence[Lineage],
    taught: Sequence[tuple[np.ndarray, np.ndarray]],
    check: Callable[[], None],
) -> list[Atlas]:
    """`taught` are further paths in the event: the normals of their starts, and their noise."""
    if not chain.normals:
        raise UnsuitableError("no noise reaches the event")
    search, rng, parts = Search(chain, check), np.random.default_rng(0), alternatives(chain)
    if len(parts) > _MOST_PARTS:
        raise UnsuitableError("the event has too many routes")
    seeds = [] if search.linear else [_Seed.of(search, each) for each in _spread(rare, _SEEDS)]
    if not search.linear:
        size = search.law.size
        seeds += [
            _Seed(np.resize(np.append(start, np.zeros(size)), size), z) for start, z in taught
        ]
    atlases = []
    for part, arrivals in zip(parts, _arrivals(search, parts, typical, seeds), strict=True):
        routes: dict[int, list[Route]] = {}
        known = seeds
        for arrival in arrivals:
            passes = _REACH_PASSES if chain.goal.kind == "reach" else _PASSES
            passes = 1 if routes else max(_QUIET_PASSES, passes // len(parts))
            routes[arrival] = _routes_to(search, part, arrival, known, passes, rng)
            near = [seed for seed in seeds if abs(len(seed.noise) - arrival) < search.steps / 8]
            known = (
                [_Seed(route.start, route.noise) for route in routes[arrival]]
                + near[:2]
                + near[2:][-2:]
            )
            if not any(routes.values()) and len(routes) > 1:
                break
        atlases.append(Atlas(part, routes))
        atlases = _likely(atlases)
    if not search.linear:
        atlases = _likely(_with_strays(search, atlases, rng))
    if not routes_in(atlases):
        raise UnsuitableError("no most likely path was found")
    return atlases


def _with_strays(search: Search, atlases: list[Atlas], rng: np.random.Generator) -> list[Atlas]:
    """Start again from hot paths that met the event in a way that no known route accounts for."""
    known = routes_in(atlases)
    strays: dict[tuple[int, int], list[_Seed]] = {}
    for part, seed in _hot_hits(search, [atlas.part for atlas in atlases], known, rng):
        if not any(seed.follows(route) for route in known):
            strays.setdefault((part, len(seed.noise)), []).append(seed)
    for (part, arrival), seeds in list(strays.items())[:_STRAY_SEARCHES]:
        routes = atlases[part].routes
        found = _routes_to(search, atlases[part].part, arrival, seeds[:_SEEDS], 0, rng)
        old = routes.get(arrival, [])
        if new := [route for route in found if all(_apart(route, each) for each in old)]:
            routes[arrival] = old + new
    return atlases


def _hot_hits(
    search: Search, parts: list[Expr], known: list[Route], rng: np.random.Generator
) -> Iterator[tuple[int, "_Seed"]]:
    """Paths with so much noise that the event is common, and the part that each of them met."""
    chain, shape = search.chain, search.shape(search.steps)
    heat = max(_LEAST_HEAT, min((route.distance for route in known), default=0) / 2)
    first = 1 if chain.goal.kind == "reach" else search.steps
    steps = np.arange(first, search.steps + 1.0)[:, None]
    for _ in range(min(_HOT_PATHS, _HOT_NUMBERS // shape[0]) // search.lanes):
        noise = heat * rng.standard_normal(shape)
        states = search.states(noise)[first:]
        leaves = dict(zip(search.state, states.swapaxes(0, 1), strict=True)) | {STEP: steps}
        values = np.broadcast_arrays(*evaluate(parts, chain.values | leaves), states[:, 0])[:-1]
        met = np.greater(values, chain.goal.level)
        for lane in np.flatnonzero(met.any(axis=(0, 1))):
            time, part = np.argwhere(met[:, :, lane].T)[0]
            start, kicks = np.split(noise[:, lane], [search.law.size])
            yield part, _Seed(start.copy(), kicks.reshape(search.steps, -1)[: first + time].copy())


def _spread(lineages: Sequence[Lineage], most: int) -> Sequence[Lineage]:
    return lineages[:: -(-len(lineages) // most) or 1]


class _Seed(NamedTuple):
    start: np.ndarray
    noise: np.ndarray  # [step, noise]

    @classmethod
    def of(cls, search: Search, lineage: Lineage) -> "_Seed":
        [start] = search.chain.dynamics.starts(lineage.keys[:1])
        return cls(search.law.normals_for(start), noise_of(search.chain, lineage))

    def follows(self, route: Route) -> bool:
        last = min(len(self.noise), len(route.noise))
        along = self.start @ route.start + np.vdot(self.noise[-last:], route.noise[-last:])
        return bool(along > _FOLLOWED * route.distance**2)

    def ending_at(self, arrival: int) -> np.ndarray:
        """As the noise of a lane, moved in time."""
        noise = np.pad(self.noise[-arrival:], ((max(arrival - len(self.noise), 0), 0), (0, 0)))
        return np.append(self.start, noise)


def _arrivals(
    search: Search, parts: list[Expr], typical: Sequence[Lineage], seeds: list[_Seed]
) -> list[list[int]]:
    """For each part, the steps at which to look for routes, latest first."""
    chain, last = search.chain, search.steps
    if chain.goal.kind != "reach":
        return [[last]] * len(parts)
    count = _LINEAR_ARRIVALS if search.linear else _ARRIVALS
    even = {*np.ceil(np.arange(1, count + 1) * last / count).astype(int).tolist()}
    if chain.dynamics.law is not None and len(chain.dynamics.law.acting):
        even |= {1, min(last, 4), -(-last // (4 * count))}  # the start may do most of the work
    if seeds:
        even.add(int(np.clip(np.median([len(seed.noise) for seed in seeds]), 1, last)))
    every = -(-last // _SAMPLED_TIMES)
    whole = [Lineage(each.keys[:1], np.array([0, last])) for each in typical]
    states, steps = rebuild(chain, whole, every)[:, 1:], np.arange(every, last + 1, every)
    known = chain.values | dict(zip(chain.state, np.moveaxis(states, -1, 0), strict=True))
    found = []
    for values in evaluate(parts, known | {STEP: steps * 1.0}):
        values = np.broadcast_to(values, states.shape[:2])
        z = np.nan_to_num(
            (values.mean(axis=0) - chain.goal.level) / values.std(axis=0), nan=-np.inf
        )
        peaks = set()
        for _ in range(_PEAKS):
            peaks.add(peak := int(steps[z.argmax()]))
            z[np.abs(steps - peak) <= last / (4 * _PEAKS)] = -np.inf
        found.append(sorted(even | peaks, reverse=True))
    return found


def _routes_to(
    search: Search,
    part: Expr,
    arrival: int,
    seeds: list[_Seed],
    passes: int,
    rng: np.random.Generator,
) -> list[Route]:
    if search.linear:
        return search.descend(part, np.zeros(search.shape(arrival)))[:1]
    routes: list[Route] = []

    quiet_path = search.sweep(part, np.zeros(search.shape(arrival)))[0][0]
    typical = quiet_path > search.chain.goal.level

    def learn(noise: np.ndarray) -> bool:
        before, found = len(routes), search.descend(part, noise)
        if beyond := [route for route in found if route.distance < 0 and not typical]:
            # It is on the far side of a narrow set, whose near side is a little less noise away.
            far = _Seed(beyond[0].start, beyond[0].noise).ending_at(arrival)
            found += search.descend(part, np.outer(far, 1 - np.geomspace(0.002, 0.3, search.lanes)))
            found = [route for route in found if route.distance >= 0]
        for route in found:
            best = min([route.nats, *(each.nats for each in routes)])
            if route.nats < best + _NEGLIGIBLE and all(_apart(route, each) for each in routes):
                routes.append(route)
        search.spent *= not found
        if search.spent > _PATIENCE:
            raise UnsuitableError(CHAOS)
        return len(routes) > before

    for low in range(0, len(seeds), search.lanes):
        columns = [seed.ending_at(arrival) for seed in seeds[low : low + search.lanes]]
        learn(np.column_stack([columns[i % len(columns)] for i in range(search.lanes)]))
    quiet = 0
    for _ in range(passes):
        quiet = 0 if learn(search.wild(arrival, rng)) else quiet + 1
        if quiet == _QUIET_PASSES or len(routes) * arrival * len(search.state) > _MOST_VALUES / 8:
            break
    return routes


def _apart(one: Route, other: Route) -> bool:
    squared = np.square(one.noise - other.noise).sum() + np.square(one.start - other.start).sum()
    return bool(squared > _ALIKE**2)


def _likely(atlases: list[Atlas]) -> list[Atlas]:
    """Unlikely routes go, and leave their arrival empty."""
    every = routes_in(atlases)
    limit = min((route.nats for route in every), default=0) + _NEGLIGIBLE
    if sum(route.states.size for route in every if route.nats < limit) > _MOST_VALUES:
        raise UnsuitableError("the event has too many routes")
    return [
        Atlas(part, {step: [r for r in found if r.nats < limit] for step, found in routes.items()})
        for part, routes in atlases
    ]
