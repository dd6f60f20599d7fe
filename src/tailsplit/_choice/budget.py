"""How much work counts as small, by the speed of the model.

Vector code is about a thousand times as fast as Python. All of these are judgements, which
`make calibrate` holds to its checks; none can bias an estimate.
"""

import math
from dataclasses import dataclass, replace

from tailsplit._kernel.model import Speed
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings

ROUGH = 0.0  # the effort of an estimate that only checks another, or shows the way to it
SMALL_EFFORT = 100  # a job at 10%, which costs about as much as the pilots do
SMALL_PILOT_RUNS = 12  # for a small job
HARDLY_RARE = 1  # −ln p, below which there is nothing to gain
STEP_OVERHEAD = 10  # instructions that any step takes besides its formulas
_USUAL_REPLICAS, _USUAL_SPREAD = 200, 20  # of a good score at 1e-7: they turn runs into an effort
_SHORT_SECONDS, _SHORT_EFFORT = 5, 25  # a time limit too short for a fine grid; a job at 20%


@dataclass(frozen=True)
class Budget:
    first_look: int  # runs before a job may stop: enough for a variance good to 15 or 20%
    patience: float  # steps, about half a minute's worth, after which an unreliable job ends
    pilot_replicas: int  # enough that a good score leaves most pilot runs above 0
    pilot_runs: int  # which tell a variance to about 25 or 40%
    least_effort: float  # that repays pilots
    blind_replicas: int  # for a score whose pilots all came to nothing
    blind_plain_replicas: int  # the same for plain Monte Carlo, whose replicas are cheap
    most_replicas: int
    hasty_effort: float  # below this, a timed score that is nearly ideal ends the search
    surveyed: tuple[int, int]  # the fewest and the most ordinary paths that are taken first


BUDGETS: dict[Speed, Budget] = {
    "vector": Budget(100, 2e10, 128, 32, SMALL_EFFORT, 1000, 10_000, 20_000, 0, (8, 64)),
    "compiled": Budget(50, 5e8, 200, 12, SMALL_EFFORT, 500, 2000, 2000, 2500, (4, 4)),
    "python": Budget(50, 2e7, 50, 12, 2 * SMALL_EFFORT, 200, 200, 1000, 2500, (4, 4)),
}
STEERED = replace(BUDGETS["python"], first_look=40)  # a simulator whose every call is paid for


def effort_of(settings: Settings) -> float:
    """About 1 / (the relative error asked for)², in powers of 4: similar jobs choose alike."""
    if settings.runs is None:
        effort = max(settings.rel_error or DEFAULT_REL_ERROR, 1e-9) ** -2
    else:
        effort = settings.runs * (settings.replicas or _USUAL_REPLICAS) / _USUAL_SPREAD
    if settings.max_time is not None and settings.max_time < _SHORT_SECONDS:
        effort = min(effort, _SHORT_EFFORT)
    usual = round(DEFAULT_REL_ERROR**-2)
    return float(usual * 4.0 ** round(math.log(effort / usual, 4)))
