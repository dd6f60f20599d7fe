"""Wells that ordinary paths seldom enter, but that may hold most of a mean time.

Paths with more noise get there. The chance of a fall is then a rare event like any other.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base.errors import UnsettledError
from tailsplit._base.policy import VERDICT
from tailsplit._engines.wandering import Home
from tailsplit._estimators.mean_time.plain_paths import PlainPaths, Settling, sizes_of, started_from
from tailsplit._models.model import Model
from tailsplit._results.plan import Cycles

_HEATS, _STATES_PER_HEAT = (1.3, 1.6, 2.0, 3.0, 4.0, 6.0, 9.0), 24
_HOT_PATHS = 4  # times the usual number, each shorter by as much
_HELD, _SHORTEST_HOLD = 30, 480  # excursions' lengths, and steps, beyond which a path is in a trap


class Held(NamedTuple):
    """Of ordinary paths from hot states."""

    states: np.ndarray | None = None  # where some still are, long after the rest are done
    longest: float = 0.0  # the time that any was seen to last


def hot_states(paths: PlainPaths, model: Model, settled: Settling) -> np.ndarray | None:
    """States that hot paths pass before the event, far from any home, and that paths can leave."""
    sizes, rng, chosen = sizes_of(model), np.random.default_rng(0), []
    model, home = started_from(model, settled.states), settled.home
    count, span = sizes.paths, math.ceil(settled.span / model.goal.clock.step)
    steps = min(span, int(sizes.most_numbers / 32 / model.size), sizes.hot_steps)
    if home is None:  # paths end soon, so more of them see more
        count, steps = count * _HOT_PATHS, steps // _HOT_PATHS
    for heat in _HEATS:
        found, ends = paths.wander(model, count, steps, f"heat {heat}", heat)
        fit = np.arange(steps + 1) < 0.9 * ends[:, None]
        if home is not None:
            with np.errstate(all="ignore"):
                fit &= home.distance(found.features) > home.outer * heat**2
        places = np.argwhere(fit)
        picked = places[rng.choice(len(places), min(len(places), _STATES_PER_HEAT), replace=False)]
        chosen.append(found.states[*picked.T])
    return states if len(states := np.concatenate(chosen)) else None


def held_in(paths: PlainPaths, model: Model, settled: Settling) -> Held:
    if not model.heats or (states := hot_states(paths, model, settled)) is None:
        return Held()
    sizes, home = sizes_of(model), settled.home
    count = 2 * len(states) if model.budget.cheap_paths else 4 * sizes.paths
    longest = int(np.clip(sizes.most_numbers / 8 / count / model.size, 200, sizes.first_steps))
    found, ends = paths.wander(started_from(model, states), count, longest, "cooled", 1.0)
    held = ends > longest
    if home is not None:
        held[held] = (home.distance(found.features[held]) > home.inner).all(axis=1)
    lasted = float(found.lasted(ends).max()) * model.goal.clock.step
    return Held(found.states[held, -1] if held.any() else None, lasted)


def with_traps(
    paths: PlainPaths, model: Model, home: Home, held: np.ndarray | None, cycles: Cycles
) -> Cycles:
    """With how long any trap besides the home holds paths, and how many go on to the event."""
    if held is None:
        return cycles
    times, hits, _ = paths.until_home(model, home, held, 2 * len(held), "rarely seen states")
    long = times > max(_HELD * cycles.length, _SHORTEST_HOLD * model.goal.clock.step)
    if not long.any():
        return cycles
    if not hits[long].any() and 3 * times[long].mean() > VERDICT.trapped_share * cycles.watched:
        raise UnsettledError(
            f"a trap off the way holds paths for about {times[long].mean():.3g} time units, "
            "and may hold much of the wait"
        )
    return replace(cycles, held=float(times[long].mean()), escapes=float(hits[long].mean()))
