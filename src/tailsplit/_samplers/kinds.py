"""What is known of each sampler by its name alone, as in a result file."""

from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    option: str  # the value of the option sampler that asks for it
    weighted: (
        bool  # its paths carry weights, so it keeps no lineages, and they come from fresh runs
    )
    kills: bool  # whether it takes the option kill
    if_uneven: str  # advice, which may name a number of replicas
    if_zero: str = ""  # advice, unless how deep the runs got tells more
    narrow: bool = False  # its paths end near the threshold, and so say nothing of lower ones
    patient: bool = True  # whether very many runs are worth trying, while they are not reliable


SPLITTING = Kind("splitting", "splitting", False, True, "Use about {:,.0f} replicas, or more runs.")
GUIDED = Kind(
    "guided",
    "guided",
    True,
    False,
    "Use the sampler splitting, or guided with about {:,.0f} replicas.",
    "The event may be impossible; if not, use the sampler splitting.",
    narrow=True,
)
_NO_POINT = "The event may be impossible, or lie in a small patch towards which nothing rises."
IMPORTANCE = Kind(
    "importance",
    "guided",
    True,
    False,
    "Use more runs, or the sampler splitting.",
    _NO_POINT,
    patient=False,
)
SUBSET = Kind(
    "subset",
    "splitting",
    True,
    False,
    "Use about {:,.0f} replicas, or more runs.",
    _NO_POINT,
    patient=False,
)
KINDS = {kind.name: kind for kind in (SPLITTING, GUIDED, IMPORTANCE, SUBSET)}
