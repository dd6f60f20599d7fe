"""Count the excursions of ordinary paths from a home, and keep the states at which they begin."""

import math
from collections.abc import Iterator

import numpy as np

from tailsplit._base.errors import UnsettledError
from tailsplit._dynamics import time_scales
from tailsplit._engines.wandering import Home, Outings
from tailsplit._estimators.mean_time.home import seldom_moving
from tailsplit._estimators.mean_time.plain_paths import (
    BURN_IN,
    NO_END,
    PlainPaths,
    Settling,
    may_leap,
    sizes_of,
    started_from,
)
from tailsplit._models.model import Can, Model
from tailsplit._results.plan import Cycles
from tailsplit._tuning.training.training import Training

_MOST_BATCHES, _TOGETHER = 400, 2  # for an error of 1% or more; and on threads
_USUAL_STARTS, _START_SHARE = 200_000, 0.35  # more are kept if they would take more of the error
_FEWEST_STEPS = 16  # in an excursion, for its start to be close to the ball
_FAR, _WATCHED = 0.5, 2  # from 0.7 on, the starts of a Gaussian chain give u an infinite variance
_SHARE = 0.25  # of the error asked for, that the count of excursions may take
_START_SPREAD = 2.0  # assumed: the variance of u over the starts, over its squared mean


def counted(
    paths: PlainPaths, model: Model, settled: Settling, rel_error: float, rough: bool = False
) -> tuple[np.ndarray, Cycles]:
    """A `rough` count takes the fewest paths that tell anything."""
    sizes, step, home = sizes_of(model), model.goal.clock.step, settled.home
    assert home is not None
    steps, model = math.ceil(settled.span / step), started_from(model, settled.states)
    count = int(np.clip(sizes.most_numbers // (steps * (model.size + 1)), 2, sizes.paths))
    wanted = max(sizes.excursions, (1 + _START_SPREAD) / (_share(model) * rel_error) ** 2)
    most = _START_SPREAD / (_START_SHARE * rel_error) ** 2
    room = int(np.clip(most, _USUAL_STARTS, max(sizes.most_numbers / model.size, _USUAL_STARTS)))
    chunks: list[np.ndarray] = []
    counts, first, total = [], int(BURN_IN * steps), 0
    for batch in _batches(paths, model, home, count, steps, rel_error):
        for path in (each for each in batch if each.last > first):
            begun = path.states[path.steps > first]
            counts.append((len(begun), path.last - first))
            chunks.append(begun[:room])
            room, total = room - len(chunks[-1]), total + len(begun)
        if total >= (sizes.paths if rough else wanted):
            break
    number, spent = np.reshape(counts, (-1, 2)).T
    if total < sizes.paths:
        raise UnsettledError(f"ordinary paths do not keep coming back. {NO_END}")
    starts, rate = np.concatenate(chunks), total / spent.sum()
    variance = np.square(number - rate * spent).sum() / total**2
    error = math.sqrt(variance + _START_SPREAD / len(starts))
    return starts, Cycles(float(step / rate), error, float(spent.sum() * step))


def _share(model: Model) -> float:
    """The search for a step compares counts, and a slow order magnifies their noise."""
    if Can.FORMULAS not in model.can or not model.goal.continuous or model.goal.as_of_format_2:
        return _SHARE
    return _SHARE * (0.7 if time_scales.order(model.formulas) >= 1 else 0.4)


def _steps_go_far(paths: PlainPaths, model: Model, steps: int) -> bool:
    """Whether one step may move Φ by much of its usual spread.

    An excursion can then begin far beyond the ball. The committor grows there as fast as such
    starts get rare, so that no count would hold enough of them. An SDE's own steps are short.
    """
    if model.goal.jumps:
        return True
    if model.goal.as_of_format_2 or model.goal.continuous:
        return False
    steps = min(steps, sizes_of(model).first_steps)
    found, ends = paths.wander(model, _WATCHED, steps, "the size of a step")
    features = found.features[ends > steps, int(BURN_IN * steps) :]
    if len(phi := features[:, :, 0]) and np.diff(phi).std() > _FAR * phi.std():
        return True
    if not may_leap(model):
        return False
    if len(phi) and np.ptp(features[:, :, seldom_moving(features)[1]], axis=(0, 1)).any():
        return True
    if Can.CALL not in model.can:  # it would not have been traced if a draw had a rare switch
        return False
    training = Training(model.black_box, paths.workers, math.inf)
    paths.steps += training.steps
    return bool(training.leaps)


def _batches(
    paths: PlainPaths, model: Model, home: Home, count: int, steps: int, rel_error: float
) -> Iterator[list[Outings]]:
    """Where one step can go far, rare starts would matter. Every step at home then begins an
    excursion, which ends at the next (Kac's formula).
    """

    def batch(index: int) -> list[Outings]:
        return paths.outings(model, count, steps, f"excursions {index}", home, coarse)

    coarse = _steps_go_far(paths, model, steps)
    opening = batch(0)
    path = next((each for each in opening if each.last > BURN_IN * steps), None)
    if not coarse and path is not None and path.last + 1 < _FEWEST_STEPS * len(path.steps):
        coarse = True
        opening = batch(0)
    yield opening
    together = _TOGETHER if model.budget.cheap_paths else 1
    for low in range(1, math.ceil(_MOST_BATCHES * max(1, (0.01 / rel_error) ** 2)), together):
        many = range(low, low + together)
        yield from paths.workers.map(batch, many) if many[1:] else [batch(low)]
