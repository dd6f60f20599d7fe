"""How long paths must be followed, to tell whether an event ever holds.

Time is cut into windows that double. The chance that the event holds within each is a rare event
like any other, and gets a rough estimate. Once those chances fall, the rest is a geometric series.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import UnsettledError
from tailsplit._base.wording import percent
from tailsplit._kernel.model import Model
from tailsplit._plan.findings import Finding
from tailsplit._plan.plan import Horizon

# The numbers here are judgements, which `make calibrate` holds to its checks.
_SHARE, _SLOW_SHARE, _SLOW = 0.05, 0.5, 0.4  # of the error asked for; if windows fall by so little
_ROUGHNESS, _SLOWEST = 3, 0.85  # of a window's estimate; the ratio of two, that counts as a fall
_MOST_WINDOWS, _MOST_EMPTY, _MOST_STEADY = 24, 8, 5
_STEADY = 1.3, 3.0  # the ratio of two windows, where the event comes at a constant rate
_FAR, _FAR_PATHS, _FAR_NUMBERS = 256, 16, 2e7  # horizons ahead, that ordinary paths are followed
_CHECK = "the horizon"


class Window(NamedTuple):
    log_probability: float
    model: Model  # the problem's own, at the step of this estimate


def horizon_for(
    estimate: Callable[[float, float], Window], start: float, span: float, aim: float
) -> tuple[Horizon, Finding]:
    """`estimate` is for the time between two others. The first window is `span` long."""
    logs, first, steady = list[float](), start, 0
    for _ in range(_MOST_WINDOWS):
        window = estimate(first, start + span)
        logs.append(window.log_probability)
        best = max(logs)
        if best == -math.inf and len(logs) == _MOST_EMPTY:
            break
        ratio = math.inf
        if len(logs) > 1 and best > -math.inf:
            ratio = math.exp(min(logs[-1] - logs[-2], 9)) if logs[-1] > -math.inf else 0
        if ratio < _SLOWEST and len(logs) > 2:
            last = _ROUGHNESS * math.exp(logs[-1] - best) / (1 - ratio)
            wanted = aim * (_SLOW_SHARE if ratio > _SLOW else _SHARE)
            if last * ratio <= wanted and not _comes_back(window.model):
                end, left = (first, last) if last <= wanted else (start + span, last * ratio)
                text = f"paths end at t = {end:.3g}, and later ones add {percent(left)} at most"
                return Horizon(end, left), Finding(_CHECK, "passed", text)
        steady = steady + 1 if _STEADY[0] < ratio < _STEADY[1] or logs[-1] > -0.1 else 0
        if steady == _MOST_STEADY:
            raise UnsettledError(
                f"up to t = {start + span:.3g}, paths do not drift away, and the event keeps "
                "coming. Then it is likely to be certain in the end: give an end time, or ask how "
                "long it takes with the command mean-time",
                _CHECK,
            )
        first, span = start + span, span * (2 if best > -math.inf else 4)
    why = (
        "no path was seen to meet the event" if best == -math.inf else "its chance does not die out"
    )
    raise UnsettledError(f"up to t = {first:.3g}, {why}. Give an end time", _CHECK)


def _comes_back(model: Model) -> bool:
    """Whether ordinary paths are nearer to the event long after the model's end than before it."""
    steps = model.goal.clock.steps
    far = int(min(_FAR * steps, _FAR_NUMBERS / (_FAR_PATHS * (model.size + 1))))
    if model.formulas is None or far < 2 * steps:
        return False
    with np.errstate(all="ignore"):
        keys = randomness.run_keys(randomness.root(0, _CHECK), 0, _FAR_PATHS)
        phi = np.nan_to_num(model.wander(keys, far).features[:, :, 0], nan=-np.inf)
    now, later = phi[:, steps // 2 : steps + 1].max(axis=1), phi[:, steps + 1 :].max(axis=1)
    return bool(np.median(later) > now.max())
