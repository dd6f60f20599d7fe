"""What is known of each sampler by its name alone, as in a result file."""

from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    # Its paths carry weights and end near the threshold. So it keeps no lineages, paths come from
    # fresh runs, and it says nothing of lower thresholds.
    weighted: bool
    kills: bool  # whether it takes the option kill
    if_uneven: str  # advice, which may name a number of replicas
    if_zero: str = ""  # advice, unless how deep the runs got tells more


SPLITTING = Kind("splitting", False, True, "Use about {:,.0f} replicas, or more runs.")
GUIDED = Kind(
    "guided",
    True,
    False,
    "Use the sampler splitting, or guided with about {:,.0f} replicas.",
    "The event may be impossible; if not, use the sampler splitting.",
)
KINDS = {kind.name: kind for kind in (SPLITTING, GUIDED)}
