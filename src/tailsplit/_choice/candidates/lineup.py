"""The list of candidates, in the order in which they are tried. Only it knows every sampler."""

from dataclasses import replace

from tailsplit._choice.candidates import by_parts, checks, guide_builders, score_builders
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.candidates.plain import Plain
from tailsplit._choice.candidates.scores import Scores
from tailsplit._choice.search import Candidate, Choice, Lineup, Search
from tailsplit._choice.survey import Survey
from tailsplit._choice.survey import survey as surveyed
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._plan.plan import Method
from tailsplit._problem.settings import Settings
from tailsplit._samplers.kinds import GUIDED, SPLITTING
from tailsplit._samplers.sampler import Sampler
from tailsplit._workers.threads import Workers

LINEUP: Lineup = (
    (
        Guides,
        (
            Candidate("the SDE's committor", by_parts.of_the_sde),
            Candidate("stationary grid guide", guide_builders.stationary_grids),
            Candidate("grid guide", guide_builders.plain_grid),
            Candidate("composed guide", by_parts.parts),
            Candidate("learned guide", guide_builders.learned_first),
            Candidate("linearised guide", guide_builders.routes),
            Candidate("guide of the terms", by_parts.terms),
            Candidate("grid guide", guide_builders.grids),
            Candidate("guide of the starts", guide_builders.starts),
            Candidate("learned guide", guide_builders.learned_later),
            Candidate("reduced guide", guide_builders.reduced_grids),
            Candidate("taught linearised guide", guide_builders.taught_routes),
            Candidate("fitted guide", guide_builders.forecast),
        ),
    ),
    (
        Scores,
        (
            Candidate("gaussian score", score_builders.gaussian),
            Candidate("no pilots", score_builders.without_pilots),
            Candidate("own score", score_builders.given),
            Candidate("timed score", score_builders.timed),
            Candidate("grid score", score_builders.grids),
            Candidate("linearised score", score_builders.linearised),
            Candidate("scores against a clock", score_builders.clocked),
            Candidate("fitted score", score_builders.forecast),
        ),
    ),
    (Plain, ()),
)
CHECKS = (checks.witnessed,)
WITH_LINEAGES = Settings(sampler=SPLITTING.name)  # for runs that give a whole tail curve


def choose(
    model: Model,
    score: Score | None,
    settings: Settings,
    effort: float,
    survey: Survey,
    workers: Workers,
    coarsest: float | None = None,
    on_trial: bool = False,
) -> Choice:
    return Search(model, score, settings, effort, survey, workers, coarsest, on_trial).run(
        LINEUP, CHECKS
    )


def admits(settings: Settings, sampler: Sampler) -> bool:
    """Whether the options allow a sampler that was chosen without them."""
    return settings.may_guide if sampler.kind is GUIDED else settings.sampler != GUIDED.name


def rebuilt(
    method: Method, model: Model, coarse: Model, score: Score | None, workers: Workers
) -> Sampler:
    """What a job chose before. Its committor was built for `coarse`, which may be `model`."""
    if score is None and method.score in ("timed", "none"):
        score = getattr(model.scores, method.score)()
    settings = Settings(sampler=method.sampler, replicas=method.replicas)
    settings = replace(settings, kill=method.kill or None)
    found = surveyed(coarse, workers)
    choice = choose(coarse, score, settings, method.effort, found, workers, method.coarsest)
    sampler = choice.sampler if coarse is model else choice.sampler.refined(model, method.replicas)
    assert sampler is not None
    return sampler
