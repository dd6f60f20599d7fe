"""How much a job's set-up may spend, from what its options ask for."""

import math

from tailsplit._engines.score import Score
from tailsplit._models.model import Can, Model
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings
from tailsplit._workers.control import Watcher

_USUAL_REPLICAS, _USUAL_VARIANCE = 200, 20  # per path, of a good score at 1e-7
_SHORT_SECONDS = 5  # a time limit that is too short for a fine grid, or to learn a surrogate
_SHORT_EFFORT = 25  # a job at 20%
_PATHS_PER_EFFORT = 300  # that splitting takes at about 1e-5, with a fair score


def _is_hurried(settings: Settings) -> bool:
    return (settings.max_time or math.inf) < _SHORT_SECONDS


def effort_of(settings: Settings) -> float:
    """About 1 / (the relative error asked for)², in powers of 4: similar jobs choose alike."""
    if settings.runs is None:
        effort = max(settings.rel_error or DEFAULT_REL_ERROR, 1e-9) ** -2
    else:
        effort = settings.runs * (settings.replicas or _USUAL_REPLICAS) / _USUAL_VARIANCE
    if _is_hurried(settings):
        effort = min(effort, _SHORT_EFFORT)
    usual = round(DEFAULT_REL_ERROR**-2)
    return float(usual * 4.0 ** round(math.log(effort / usual, 4)))


def learns(model: Model, score: Score | None, settings: Settings) -> bool:
    """Whether a surrogate may be learned from this model's calls, to guide it."""
    hurried = _is_hurried(settings) and settings.sampler != "guided"
    return Can.CALL in model.can and score is None and settings.may_guide and not hurried


def compiled_for(
    model: Model, score: Score | None, effort: float, watcher: Watcher | None = None
) -> Model:
    """The model as splitting runs it in a job of this effort. `watcher` hears of a failure."""
    model, why_not = model.compiled(score, _PATHS_PER_EFFORT * effort)
    if why_not and watcher:
        watcher.notice(
            f"The model runs as Python, which is slow, since Numba cannot compile it: {why_not}"
        )
    return model
