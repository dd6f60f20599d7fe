"""The candidates among scores. Each says whether it suits, and offers what it builds."""

import math
from collections.abc import Iterator

import numpy as np

from tailsplit._choice.budget import BUDGETS, HARDLY_RARE, SMALL_EFFORT, STEP_OVERHEAD
from tailsplit._choice.candidates.scores import Challenger, Opening, Scores, unaided
from tailsplit._choice.candidates.sizes import splitting
from tailsplit._choice.pilots import Trial, samples_of
from tailsplit._choice.search import Choice, Search
from tailsplit._choice.witness.splitting import scores_by_parts, witness_trials
from tailsplit._committor import fitted, grid, linear
from tailsplit._committor.routes import find_routes, is_linear
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.expr import variables_in
from tailsplit._kernel.contract import Lineage
from tailsplit._model.chain import Chain

# Ratios are of a score's variance to the ideal, and margins of a challenger's cost to the holder's.
# Pilots tell either to about 25%. Unless a line says otherwise, a number is a judgement that
# `make calibrate` holds to its checks. None of them can bias an estimate.
_GRID_BUDGETS = (2e7, 8e7, 6e8)  # interpolations: about 0.2 s, 0.7 s and 5 s
_STEPS_PER_INTERPOLATION = 5  # their relative cost
_IDEAL_RATIO = 1.2  # pilots cannot tell this from 1
_GOOD_RATIO = 1.5  # what a finer grid may be hoped to reach: grids measure 1.0 to 1.9
_RATIO_FOR_ROUTES = 2  # a grid that is worse than this is compared with the linearised score
_RATIO_FOR_A_FIT = 3  # a fitted score gets no nearer than about 2, so it is tried only above this
_COMPLETE_RATIO = 2  # times its level: a grid at full resolution that is this good ends the search
_QUICK_PATH = 300_000  # instructions in a path, below which pilots take about a second
_FAVOURED, _PREFERRED = 1.5, 1.2  # margins for what is likely better, since pilots flatter `timed`
_CLEARLY, _BY_FAR, _BY_HALF = 0.7, 0.6, 0.5  # margins for what may overlook a route
_HORIZON_PERCENT = 125  # a coarse grid blurs log u flat too early, so the next looks further back
_GAUSSIAN_RATIO = 1.15  # measured, for the Gaussian committor where steps are small
_LARGEST_JUMP = 6.0  # of log u's variance in a step; the formula for its cost fails beyond


def gaussian(scores: Scores) -> Iterator[Opening]:
    """The exact committor of a linear model, which needs no pilot."""
    search, chain = scores.search, scores.search.model.formulas
    if search.score or chain is None or chain.stops or not is_linear(chain):
        return
    routes = find_routes(chain, search.check)
    z = max(routes[0].distance, 0.0)
    nats = z * z / 2 + math.log(2 + 2.5 * z)  # −ln Φ(−z), near enough
    # A step moves log u by a jump of variance |ξ|², and large jumps cost extra.
    jumps = np.square(routes[0].noise).sum(axis=1)
    start = max(z * z - jumps.sum(), 0.0)
    excess = np.expm1(np.minimum(np.append(jumps, start), _LARGEST_JUMP)).sum() - z * z
    score = linear.from_routes(chain, routes, "gaussian")
    yield lambda: Trial(score, _GAUSSIAN_RATIO * nats + excess / 2, -nats, 0.0, 0.0, [])
    scores.closed = "the gaussian score is exact"


def without_pilots(scores: Scores) -> Iterator[Opening]:
    search, settings = scores.search, scores.search.settings
    if search.score is not None and settings.replicas:
        sampler = splitting(search.model, search.score, settings, settings.replicas)
        scores.untried = Choice(sampler, "its score and replicas were given")
    elif not _pilots_pay(search):
        reason = "The job is too small for pilot runs to pay"
        scores.untried = unaided(search.model, search.score, settings, reason)
    scores.closed = scores.untried.why if scores.untried else ""
    yield from ()


def _pilots_pay(search: Search) -> bool:
    model, survey = search.model, search.survey
    if search.effort >= BUDGETS[model.speed].least_effort:
        return True
    if model.formulas is not None and scores_by_parts(model.formulas, survey):
        return True  # without them, a whole part of the event could go unseen
    work = model.instructions + STEP_OVERHEAD
    return survey.steps / len(survey.lineages) * work < _QUICK_PATH


def given(scores: Scores) -> Iterator[Opening]:
    """The user's score. The parts of the event get pilots too, but only as witnesses."""
    search, chain, score = scores.search, scores.search.model.formulas, scores.search.score

    def trial() -> Trial:
        assert score is not None
        own = scores.pilots.trial(score)
        if chain is not None and search.settings.runs is None:
            for part in scores_by_parts(chain, search.survey):
                scores.pilots.trial(part)
        return own

    if score is not None:
        yield trial
        scores.closed = "a score was given"


def timed(scores: Scores) -> Iterator[Opening]:
    search, model = scores.search, scores.search.model
    yield lambda: witness_trials(scores.pilots, search.survey)[0]
    if scores.first.ratio < _IDEAL_RATIO and search.effort < BUDGETS[model.speed].hasty_effort:
        scores.closed = "the score timed is nearly ideal"
    elif -scores.first.log_probability < HARDLY_RARE:
        scores.closed = "the event is hardly rare"
    elif model.formulas is not None and _is_ordered_by_phi(model.formulas):
        scores.closed = "the event's quantity orders states as the committor does"


def grids(scores: Scores) -> Iterator[Challenger]:
    """Ever finer grids, each placed by the paths that the one before it found."""
    search, first = scores.search, scores.first
    if search.model.formulas is None:
        return
    chain, routes, typical = scores.chain, scores.routes, search.survey.lineages
    if len(chain.relevant) > grid.MOST_VARIABLES:
        return

    def build(rare: list[Lineage], budget: float, horizon: int | None) -> grid.Grid:
        samples = samples_of(chain, scores.pilots, typical, rare, routes)
        return grid.build(chain, samples, budget, horizon, search.check)

    def margin(trial: Trial) -> float:
        return _FAVOURED if scores.best is not first or trial.spread < first.spread else _CLEARLY

    horizon, rare = None, first.rare
    for level, budget in enumerate(_GRID_BUDGETS):
        share = 1 - _GOOD_RATIO / max(scores.best.ratio, _GOOD_RATIO)
        repaid = _STEPS_PER_INTERPOLATION * budget < search.effort * float(scores.best.cost) * share
        if level > (search.effort >= SMALL_EFFORT) and not repaid:
            return
        if (built := search.attempt("grid score", build, rare, budget, horizon)) is None:
            continue
        yield Challenger(built.score, margin, persist=not math.isfinite(scores.best.spread))
        best, trial, horizon = scores.best, scores.latest, built.horizon * _HORIZON_PERCENT // 100
        rare = (best if math.isfinite(best.spread) else trial).rare
        enough = _COMPLETE_RATIO * (1 + level) if built.complete else _IDEAL_RATIO
        if best is trial and trial.ratio < enough:
            return


def linearised(scores: Scores) -> Iterator[Challenger]:
    if scores.search.model.formulas is None or not scores.routes:
        return
    best, unchallenged = scores.best, scores.best is scores.first
    if unchallenged or best.ratio > _RATIO_FOR_ROUTES:
        score = linear.from_routes(scores.chain, scores.routes, "linearised")
        margin = _PREFERRED if unchallenged else _BY_HALF
        yield Challenger(score, lambda trial: margin, persist=not math.isfinite(best.spread))


def clocked(scores: Scores) -> Iterator[Challenger]:
    model = scores.search.model
    if model.formulas is None and model.goal.clock.end is None:
        for score in fitted.against_a_clock(model, scores.best.rare):
            yield Challenger(score, lambda trial: _PREFERRED if scores.best is scores.first else 1)


def forecast(scores: Scores) -> Iterator[Challenger]:
    search, best = scores.search, scores.best
    if best.ratio > _RATIO_FOR_A_FIT and (best is scores.first or best.score.name == "linearised"):
        score, steps = fitted.build(search.model, best.rare, search.survey.lineages)
        scores.pilots.steps += steps
        yield Challenger(score, lambda trial: _BY_FAR)


def _is_ordered_by_phi(chain: Chain) -> bool:
    """With one variable, no clock and a linear Φ, the committor only rises with Φ."""
    used = variables_in([chain.phi, *(chain.update[i] for i in chain.relevant)])
    single = len(used - set(chain.normals)) == 1
    return chain.goal.clock.end is None and single and is_affine([chain.phi], chain.state)
