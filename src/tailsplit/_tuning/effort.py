"""How much a job's set-up may spend, from what its options ask for."""

import math

from tailsplit._base.policy import SET_UP
from tailsplit._engines.score import Score
from tailsplit._models.model import Can, Model
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings
from tailsplit._workers.control import Watcher

_USUAL_REPLICAS, _USUAL_VARIANCE = 200, 20  # per path, of a good score at 1e-7
_PATHS_PER_EFFORT = 300  # that splitting takes at about 1e-5, with a fair score


def effort_of(settings: Settings) -> float:
    """About 1 / (the relative error asked for)², in powers of 4: similar jobs choose alike."""
    if settings.runs is None:
        effort = max(settings.rel_error or DEFAULT_REL_ERROR, 1e-9) ** -2
    else:
        effort = settings.runs * (settings.replicas or _USUAL_REPLICAS) / _USUAL_VARIANCE
    usual = SET_UP.usual_effort
    return float(usual * 4.0 ** round(math.log(effort / usual, 4)))


def learns(model: Model, score: Score | None, settings: Settings) -> bool:
    """Whether a surrogate may be learned from this model's calls, to guide it."""
    return Can.CALL in model.can and score is None and settings.may_guide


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
