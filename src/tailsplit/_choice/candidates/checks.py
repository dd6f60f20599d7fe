"""What the search checks of its winner."""

from tailsplit._base.wording import scientific
from tailsplit._choice.budget import HARDLY_RARE, ROUGH
from tailsplit._choice.candidates.guide_trials import UNLIKE
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.candidates.jumping.guide_builders import COMPLETE
from tailsplit._choice.candidates.scores import Scores
from tailsplit._choice.pilots import lengths_of
from tailsplit._choice.search import Choice, Search
from tailsplit._choice.witness.cooling import without_cooling
from tailsplit._plan.findings import Finding

_WITNESS = "the witness"


def witnessed(search: Search, choice: Choice) -> Finding | None:
    """A committor can lead away from a route. So a method that has none must find the event."""
    if choice.learned is not None:
        return None  # this check was made on the learned model
    if search.model.formulas is None:
        return Finding(_WITNESS, "not made", "no routes were looked for in a model run as Python")
    if search.score is not None:
        return Finding(_WITNESS, "not made", "no routes were looked for, since a score was given")
    if search.effort == ROUGH:
        return Finding(_WITNESS, "not made", "the set-up was kept short, and spared the witness")
    if choice.sampler.committor == "gaussian":
        return Finding(_WITNESS, "not made", "the model is linear, so its committor is exact")
    guides, scores = search.families.get(Guides), search.families.get(Scores)
    split = None
    if search.cooled is None:
        split = guides.witness[0] if guides else getattr(scores, "first", None)
    if cooled := search.cool(lengths_of(split.rare) if split else []):
        text = (
            f"cooling found the event by itself, at about {scientific(cooled.log_probability, 1)}"
        )
        return Finding(_WITNESS, "passed", text)
    if search.no_cooling and _may_miss_a_route(search, choice):
        return without_cooling(search.no_cooling)
    if (split and split.reached) or choice.sampler.committor in ("timed", "none"):
        return Finding(_WITNESS, "passed", "splitting by the event's own quantity found it")
    best = guides.latest(COMPLETE) if guides else None
    if best and abs(best.log_forecast - best.log_probability) < UNLIKE:
        text = "the master equation takes in every route, and pilots agree with its own figure"
        return Finding(_WITNESS, "passed", text)
    text = "no witness found the event, so nothing has checked the routes that the runs take"
    return Finding(_WITNESS, "failed", text)


def _may_miss_a_route(search: Search, choice: Choice) -> bool:
    """If so, splitting may miss the same one, and cannot be the only witness."""
    common = any(-each.log_probability < HARDLY_RARE for each in search.witnesses)
    return not (choice.lasting or choice.sampler.committor == "none" or common)
