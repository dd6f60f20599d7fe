"""Wells that ordinary paths seldom enter, but that may hold most of a mean time.

Paths with more noise get there. The chance of a fall is then a rare event like any other.
"""

import math
from dataclasses import replace

import numpy as np

from tailsplit._choice.budget import BUDGETS
from tailsplit._choice.candidates import lineup
from tailsplit._choice.pilots import Pilots
from tailsplit._choice.search import Choice
from tailsplit._choice.survey import survey
from tailsplit._choice.waiting.plain_paths import (
    PlainPaths,
    Settling,
    UnsettledError,
    sizes_of,
    started_from,
)
from tailsplit._kernel.model import Model
from tailsplit._kernel.wandering import Home
from tailsplit._plan.plan import Cycles
from tailsplit._problem.settings import Settings
from tailsplit._statistics.means import summarise
from tailsplit._statistics.verdict import FEWEST_RUNS, doubts
from tailsplit._statistics.waiting import LARGEST_DOUBT

# The numbers here are judgements, which `make calibrate` holds to its checks.
_HEATS, _STATES_PER_HEAT = (1.3, 1.6, 2.0, 3.0, 4.0, 6.0, 9.0), 24
_HOT_PATHS = 4  # times the usual number, each shorter by as much
_HELD, _SHORTEST_HOLD = 30, 480  # excursions' lengths, and steps, beyond which a path is in a trap
_FALL_EFFORT = 400


def hot_states(paths: PlainPaths, model: Model, settled: Settling) -> np.ndarray | None:
    """States that hot paths pass before the event, far from any home, and that paths can leave."""
    sizes, rng, chosen = sizes_of(model), np.random.default_rng(0), []
    model, home = started_from(model, settled.states), settled.home
    count, span = sizes.paths, math.ceil(settled.span / model.goal.clock.step)
    steps = min(span, int(sizes.most_numbers / 32 / model.size))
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


def held_states(paths: PlainPaths, model: Model, settled: Settling) -> np.ndarray | None:
    """Where ordinary paths from hot states still are, long after others have ended or come home."""
    if (states := hot_states(paths, model, settled)) is None:
        return None
    sizes, home = sizes_of(model), settled.home
    count = 2 * len(states) if model.speed == "vector" else 4 * sizes.paths
    longest = int(np.clip(sizes.most_numbers / 8 / count / model.size, 200, sizes.first_steps))
    found, ends = paths.wander(started_from(model, states), count, longest, "cooled", 1.0)
    held = ends > longest
    if home is not None:
        held[held] = (home.distance(found.features[held]) > home.inner).all(axis=1)
    return found.states[held, -1] if held.any() else None


def with_traps(
    paths: PlainPaths, model: Model, home: Home, held: np.ndarray | None, cycles: Cycles
) -> Cycles:
    """With how long any trap besides the home holds paths, and how many go on to the event."""
    if held is None:
        return cycles
    times, hits = paths.until_home(model, home, held, 2 * len(held), "rarely seen states")
    long = times > max(_HELD * cycles.length, _SHORTEST_HOLD * model.goal.clock.step)
    if not long.any():
        return cycles
    if not hits[long].any() and 3 * times[long].mean() > LARGEST_DOUBT * cycles.watched:
        raise UnsettledError(
            f"a trap off the way holds paths for about {times[long].mean():.3g} time units, "
            "and may hold much of the wait"
        )
    return replace(cycles, held=float(times[long].mean()), escapes=float(hits[long].mean()))


class Falls:
    """The chance that a path from the start comes home before the event, where that is rare."""

    def __init__(self, paths: PlainPaths, rel_error: float) -> None:
        self._paths, self._rel_error = paths, rel_error
        self._choice: Choice | None = None

    def __call__(self, model: Model, home: Home) -> tuple[float, float]:
        """The chance, and its relative error."""
        workers, model = self._paths.workers, model.towards(home, sizes_of(model).longest)
        old = self._choice and self._choice.sampler.model.goal
        finer = old and old.scheme == model.goal.scheme and old.clock.step > model.goal.clock.step
        choice = self._choice.refined(model) if self._choice and finer else None
        if choice is None:
            found = survey(model, workers)
            choice = lineup.choose(model, None, Settings(), _FALL_EFFORT, found, workers)
            self._choice, self._paths.steps = choice, self._paths.steps + choice.steps
        pilots, logs = Pilots(model, workers, 0, "falls"), np.empty(0)
        while True:
            logs = np.append(
                logs, pilots.run(choice.sampler, len(logs) or FEWEST_RUNS).log_estimate
            )
            summary = summarise(logs)
            against = [each.text for each in choice.findings if each.objects] + doubts(
                logs, summary
            )
            precise = not against and (summary.rel_error or 0) <= self._rel_error
            if precise or pilots.steps > BUDGETS[model.speed].patience / 20:
                break
        self._paths.steps += pilots.steps
        if against or summary.rel_error is None:
            raise UnsettledError(
                f"a trap may hold most of the wait, and the chance of a fall into it is not known: "
                f"{against[0]}"
            )
        return math.exp(summary.log_mean), summary.rel_error
