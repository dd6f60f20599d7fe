"""The choice of a sampler: each is set up in turn, and the cheapest that is trusted wins."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

from tailsplit._base.errors import InputError, UnsuitableError
from tailsplit._base.policy import SET_UP
from tailsplit._engines.committor import Quality
from tailsplit._engines.score import Score
from tailsplit._models.model import Can, Model
from tailsplit._problem.goal import Clock
from tailsplit._problem.settings import Settings
from tailsplit._results.plan import Method, Tried
from tailsplit._samplers.guided.by_calls import GuidedByCalls
from tailsplit._samplers.guided.growth import Growth
from tailsplit._samplers.inputs.recipe import PREFIX, Recipe
from tailsplit._samplers.inputs.sampler import OverInputs
from tailsplit._samplers.kinds import GUIDED, IMPORTANCE, SPLITTING
from tailsplit._samplers.sampler import Sampler
from tailsplit._tuning.committors.candidates import CANDIDATES
from tailsplit._tuning.committors.contest import Contest
from tailsplit._tuning.guided import GuidedTuner
from tailsplit._tuning.inputs.tuner import InputsTuner
from tailsplit._tuning.plain import PlainTuner
from tailsplit._tuning.search import Choice, Search, Tuner
from tailsplit._tuning.splitting import SplittingTuner
from tailsplit._tuning.survey import Survey
from tailsplit._tuning.survey import survey as surveyed
from tailsplit._tuning.training.on_surrogate import Forecast, from_text
from tailsplit._tuning.training.tuner import SurrogateTuner, replicas_for
from tailsplit._workers.threads import Workers

WITH_LINEAGES = Settings(sampler=SPLITTING.name)  # for runs that give a whole tail curve


def _tuners(contest: Contest) -> Iterator[tuple[str, Callable[[], Tuner]]]:
    search, splitting = contest.search, cache(partial(SplittingTuner, contest))
    formulas = Can.FORMULAS in search.model.can
    if InputsTuner.is_due(search):
        yield InputsTuner.name, partial(InputsTuner, search)
    if search.learns:
        committor_for = partial(_committor_for, search.effort)
        yield SurrogateTuner.name, partial(SurrogateTuner, search, committor_for, splitting)
    if formulas:
        yield GuidedTuner.name, partial(GuidedTuner, contest)
    yield SplittingTuner.name, splitting
    if formulas:
        yield PlainTuner.name, partial(PlainTuner, contest)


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
    """`Search` explains the arguments."""
    search = Search(model, score, settings, effort, survey, workers, coarsest, on_trial)
    choice = _winner(contest := Contest(search, CANDIDATES))
    findings = choice.findings
    if choice.learned is None:  # else the witnesses were heard on its surrogate
        findings += (contest.witnesses.finding(choice, contest.confirmed),)
    witnesses, tried = tuple(dict.fromkeys(search.estimates)), tuple(dict.fromkeys(search.tried))
    choice = replace(choice, findings=findings, witnesses=witnesses, tried=tried)
    choice = replace(choice, survey=choice.survey or search.survey)
    return replace(choice, steps=search.steps, coarsest=coarsest)


def _winner(contest: Contest) -> Choice:
    search, tuners = contest.search, list[Tuner]()

    def set_up(name: str, make: Callable[[], Tuner]) -> None:
        try:
            tuners.append(make())
        except UnsuitableError as error:
            search.tried.append(Tried(name, str(error)))

    offered = False
    for name, make in _tuners(contest):
        before = len(tuners)
        search.finishes(name, partial(set_up, name, make), offered and name == SplittingTuner.name)
        if tuners[before:] and (offer := tuners[-1].offer()) is not None:
            if offer.unbeatable:
                return _despite(offer.choice, tuners[:-1])
            offered = True
    # Later pilots may dispute an earlier offer, so all are made again. A tie goes to the later.
    offers = [offer for tuner in reversed(tuners) if (offer := tuner.offer())]
    return _despite(min(offers, key=lambda offer: offer.cost).choice, tuners)


def _despite(choice: Choice, tuners: list[Tuner]) -> Choice:
    objections = [each for tuner in tuners for each in tuner.objections()]
    return replace(choice, findings=tuple(dict.fromkeys((*choice.findings, *objections))))


def _committor_for(effort: float, surrogate: Model, workers: Workers) -> Choice:
    return choose(surrogate, None, Settings(sampler=GUIDED.name), effort, None, workers)


def _from_its_surrogate(
    method: Method, model: Model, workers: Workers, **aim: Any
) -> tuple[Forecast, int]:
    """It takes no call. Also how many of the model's steps make one of the surrogate's."""
    assert method.learned is not None
    clock = model.goal.clock
    step = method.guide_step or clock.step
    if step != clock.step:
        clock = Clock.over(clock.start, clock.end, step, clock.steps)
    goal = replace(model.goal, clock=clock, **aim)
    search = partial(_committor_for, method.effort)
    forecast = from_text(method.learned, goal, model.goal.level, search, workers)
    return forecast, round(step / model.goal.clock.step)


def aimed_lower(method: Method, model: Model, level: float, workers: Workers) -> Sampler:
    """Guided runs of a simulator, towards a level below that of its goal."""
    aim = {"threshold": model.goal.sign * level, "strict": True}
    found, ratio = _from_its_surrogate(method, model, workers, **aim)
    replicas = min(replicas_for(found.variance), method.replicas)
    proposal = found.proposal.finer(ratio)
    return GuidedByCalls(model.uncompiled(), proposal, replicas, found.length * ratio)


def admits(settings: Settings, sampler: Sampler) -> bool:
    """Whether the options allow a sampler that was chosen without them."""
    if sampler.kind is GUIDED:
        return settings.may_guide
    return settings.sampler != GUIDED.name and replace(settings, sampler=None).may_guide


def chosen_like(
    like: Sampler, model: Model, score: Score | None, method: Method, workers: Workers
) -> Choice:
    """For a problem that is close to one which `like` serves.

    If a committor that can miss no route served there, and is found again, it needs no witness.
    """
    settings, steps = Settings(sampler=None if like.kind is IMPORTANCE else like.kind.option), 0
    if like.committor is not None and like.committor.quality >= Quality.COMPLETE:
        choice = choose(model, score, settings, SET_UP.rough_effort, None, workers, method.coarsest)
        if choice.quality >= Quality.COMPLETE:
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
    if (learned := method.learned) is not None and learned.model.startswith(PREFIX):
        recipe = Recipe.from_text(learned.model)
        return Choice(OverInputs(model.uncompiled(), recipe, method.replicas), learned=learned)
    if learned is not None:
        found, ratio = _from_its_surrogate(method, model, workers)
        proposal, growth = found.proposal.finer(ratio), Growth(learned.doublings).refined(ratio)
        sizes = method.replicas, learned.length * ratio, growth
        sampler = GuidedByCalls(model.uncompiled(), proposal, *sizes)
        witnesses = found.witnesses if ratio == 1 else ()
        return Choice(sampler, findings=found.findings, witnesses=witnesses, learned=learned)
    if score is None and method.score in ("timed", "none"):
        score = getattr(model.scores, method.score)()
    settings = Settings(sampler=method.sampler, replicas=method.replicas)
    settings, paths = replace(settings, kill=method.kill or None), surveyed(coarse, workers)
    choice = choose(coarse, score, settings, method.effort, paths, workers, method.coarsest)
    if (refined := choice if coarse is model else choice.refined(model, method.replicas)) is None:
        raise InputError("the guide of the saved runs cannot be built again for their step")
    return refined
