"""The list of candidates, in the order in which they are tried. Only it knows every sampler."""

from dataclasses import replace
from functools import partial

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import ROUGH
from tailsplit._choice.candidates import by_parts, checks, guide_builders, score_builders
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.candidates.jumping import guide_builders as jumping
from tailsplit._choice.candidates.plain import Plain
from tailsplit._choice.candidates.scores import Scores
from tailsplit._choice.learning import family
from tailsplit._choice.learning.rehearsal import rehearsed
from tailsplit._choice.realise import learns
from tailsplit._choice.search import Candidate, Choice, Lineup, Search
from tailsplit._choice.survey import Survey
from tailsplit._choice.survey import survey as surveyed
from tailsplit._committor.surrogate.surrogate import Surrogate
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._plan.plan import Method
from tailsplit._problem.settings import Settings
from tailsplit._samplers.guided.growth import Growth
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._samplers.kinds import GUIDED, SPLITTING
from tailsplit._samplers.sampler import Sampler
from tailsplit._samplers.steered.sampler import Steered
from tailsplit._workers.threads import Workers

_ANY_MODELS = (
    Candidate("no pilots", score_builders.without_pilots),
    Candidate("own score", score_builders.given),
    Candidate("timed score", score_builders.timed),
)
_SCORES = (
    Scores,
    (
        Candidate("gaussian score", score_builders.gaussian),
        *_ANY_MODELS,
        Candidate("grid score", score_builders.grids),
        Candidate("linearised score", score_builders.linearised),
        Candidate("scores against a clock", score_builders.clocked),
        Candidate("fitted score", score_builders.forecast),
    ),
)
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
    _SCORES,
    (Plain, ()),
)
_WITH_JUMPS: Lineup = (
    (
        Guides,
        (
            Candidate("master equation guide", jumping.master_equation),
            Candidate("likeliest path guide", jumping.likeliest_paths),
        ),
    ),
    (Scores, _ANY_MODELS),
    (Plain, ()),
)
CHECKS = (checks.witnessed,)
WITH_LINEAGES = Settings(sampler=SPLITTING.name)  # for runs that give a whole tail curve


def choose(
    model: Model,
    score: Score | None,
    settings: Settings,
    effort: float,
    survey: Survey | None,
    workers: Workers,
    coarsest: float | None = None,
    on_trial: bool = False,
) -> Choice:
    search = Search(model, score, settings, effort, survey, workers, coarsest, on_trial)
    lineup = LINEUP
    if learns(model, score, settings):
        offers = partial(family.models, guide_for=partial(_guide_for, effort))
        lineup = (family.Learning, (Candidate("a learned model", offers),)), _SCORES
    elif model.formulas is None:
        lineup = (_SCORES,)
    elif model.goal.jumps:
        lineup = _WITH_JUMPS
    return search.run(lineup, CHECKS)


def _guide_for(effort: float, learned: Model, workers: Workers) -> Choice:
    return choose(learned, None, Settings(sampler=GUIDED.name), effort, None, workers)


def steered_to(sampler: Steered, level: float, effort: float, workers: Workers) -> Steered:
    """With the same learned model, towards a lower level. It takes no call to make."""
    steering, goal = sampler.steering, sampler.steering.goal
    goal = replace(goal, threshold=goal.sign * level, strict=True)
    lower = rehearsed(steering.surrogate, goal, partial(_guide_for, effort), workers)
    replicas = min(family.replicas_for(lower.spread), sampler.replicas)
    return Steered(
        sampler.model, replace(lower.steering, ratio=steering.ratio), replicas, lower.length
    )


def admits(settings: Settings, sampler: Sampler) -> bool:
    """Whether the options allow a sampler that was chosen without them."""
    return settings.may_guide if sampler.kind is GUIDED else settings.sampler != GUIDED.name


def chosen_like(
    like: Sampler, model: Model, score: Score | None, method: Method, workers: Workers
) -> Choice:
    """For a problem that is close to one which `like` serves.

    If an exact committor served there, and is found again, it needs no second witness.
    """
    settings, steps = Settings(sampler=like.kind.name), 0
    if isinstance(like, Guided) and (like.guide.exact or like.guide.of_the_sde):
        choice = choose(model, score, settings, ROUGH, None, workers, method.coarsest)
        if choice.sampler.committor == like.committor:
            return choice
        steps = choice.steps
    choice = choose(model, score, settings, method.effort, None, workers, method.coarsest)
    return replace(choice, steps=choice.steps + steps)


def rebuilt(
    method: Method, model: Model, coarse: Model, score: Score | None, workers: Workers
) -> Choice:
    """The best of the kind that a job chose before, and what the checks find of it now.

    Its committor is built for `coarse`, which may be `model`. It may be another than the job's.
    """
    if (learned := method.learned) is not None:
        surrogate = Surrogate.from_text(learned.model)
        again = rehearsed(surrogate, coarse.goal, partial(_guide_for, method.effort), workers)
        growth = Growth(learned.doublings)
        steered = Steered(coarse, again.steering, method.replicas, learned.length, growth)
        sampler = steered.refined(model.uncompiled(), method.replicas)
        return Choice(sampler, findings=again.findings, witnesses=again.witnesses, learned=learned)
    if score is None and method.score in ("timed", "none"):
        score = getattr(model.scores, method.score)()
    settings = Settings(sampler=method.sampler, replicas=method.replicas)
    settings = replace(settings, kill=method.kill or None)
    found = surveyed(coarse, workers)
    choice = choose(coarse, score, settings, method.effort, found, workers, method.coarsest)
    refined = choice if coarse is model else choice.refined(model, method.replicas)
    if refined is None:
        raise UnsuitableError("its committor does not serve a finer step")
    return refined
