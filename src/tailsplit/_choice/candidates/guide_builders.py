"""The candidates among guides. Each says whether it suits, and offers what it builds."""

import math
from collections.abc import Iterator

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import ROUGH
from tailsplit._choice.candidates.guides import GOOD_SPREAD, Guides
from tailsplit._choice.candidates.samples import samples_for
from tailsplit._committor import fitted, grid
from tailsplit._committor.domain import is_monotone
from tailsplit._committor.guides import along_routes, learned, on_grid, stationary
from tailsplit._committor.guides.atlas import Atlas
from tailsplit._committor.guides.mixture import from_forecast
from tailsplit._committor.guides.start_shifts import starts_alone
from tailsplit._committor.parts import sides_of
from tailsplit._committor.reduction import Reduction
from tailsplit._committor.structure import is_tame
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.parts import clauses
from tailsplit._kernel.guide import Guide
from tailsplit._kernel.paths import stacked

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_GRID_BUDGETS = (2e7, 1.2e8, 6e8)  # interpolations: about 0.2 s, 1 s and 5 s
_GRID_SPREADS = (2.0, 10.0)  # above which the next grid is built, even for a small job
_LADDER_WORK, _LADDER_SPREADS = 16, (40.0, 400.0)
_STEPS_PER_INTERPOLATION, _GAIN = 3, 0.4  # and the share of the work that a finer grid may save
_HORIZON_PERCENT = 125
_FINE_SPREAD, _FAIR_SPREAD = 10, 30
_LESSONS, _LESSON_RUNS, _HOPELESS_SPREAD = 3, 32, 1e5
_STATIONARY_POINTS = (6000, 20_000)
_CENTRES = (8, 48)  # around which starts are drawn


def stationary_grids(guides: Guides) -> Iterator[Guide]:
    if not guides.endless:
        return
    view = guides.view
    for points in _STATIONARY_POINTS:
        yield view.lifted(stationary.build(view.chain, samples_for(guides, view, []), points))
        guides.review(final=False)
        if guides.within(GOOD_SPREAD):
            break
    guides.closed = "the stationary grid is trusted" if guides.within(math.inf) else ""


def plain_grid(guides: Guides) -> Iterator[Guide]:
    """Where a grid can hardly miss a route, it comes first, and spares the search for routes."""
    if _grid_comes_first(guides):
        for guide in _ever_finer(guides, guides.view, []):
            yield guide
            guides.review(final=False)


def _grid_comes_first(guides: Guides) -> bool:
    if guides.exact or guides.endless:
        return False
    chain, view = guides.timed, guides.view.chain
    if guides.search.effort == ROUGH:
        return len(view.relevant) <= grid.MOST_VARIABLES
    if guides.search.cooled is None or len(view.relevant) > 2:
        return False
    # Cooling loses narrow windows, so the form of the event must rule them out.
    if len(chain.relevant) == 1:
        return is_monotone(chain, guides.states[0], guides.search.cooled.states)
    return is_affine([chain.quantity], chain.state)


def routes(guides: Guides) -> Iterator[Guide]:
    """A good guide spares the search, unless the event may have a window, which cooling loses."""
    chain = guides.timed
    terms = (
        term for clause in clauses(chain.signed(chain.quantity), chain.values) for term in clause
    )
    safe = all(is_tame(term, chain.state) for term in terms) or _grid_comes_first(guides)
    if not guides.exact and not (safe and guides.within(GOOD_SPREAD)) and guides.atlases:
        yield _along(guides, guides.atlases)


def grids(guides: Guides) -> Iterator[Guide]:
    """On the variables that matter; or on fewer sums of them, where those tell the same."""
    large = len(guides.bounded.relevant) > grid.MOST_VARIABLES
    if guides.exact or guides.endless or (large and guides.within(_FINE_SPREAD)):
        return
    if _grid_comes_first(guides):
        return
    _refuse_many(guides.view)
    if (best := guides.best) is not None and math.isfinite(best.spread):
        guides.witness_paths.add(best.sampler, best.log_probability)
    yield from _ever_finer(guides, guides.view, guides.atlases)


def starts(guides: Guides) -> Iterator[Guide]:
    """Random starts and parameters are drawn about the witness's, and nothing else is steered."""
    law, cooled = guides.chain.dynamics.law, guides.search.cooled
    for centres in _CENTRES:
        if cooled and law and len(law.acting) and not guides.within(GOOD_SPREAD):
            yield starts_alone(guides.chain, cooled.start[:, law.acting], centres)


def taught_routes(guides: Guides) -> Iterator[Guide]:
    """The search for routes again, from those paths of the witness that a guide does not see."""
    best = guides.best
    if best and not guides.trusts(best) and best.unseen.any():
        yield _along(guides, guides.charted(np.flatnonzero(best.unseen)))


def reduced_grids(guides: Guides) -> Iterator[Guide]:
    """On the sums of variables in which the witness's paths differ most from ordinary ones."""
    for count in (2, 3):
        if guides.exact or guides.endless or guides.within(GOOD_SPREAD):
            return
        guides.suspect_the_step()
        yield from _ever_finer(guides, guides.reducer.approximate(count), [])


def forecast(guides: Guides) -> Iterator[Guide]:
    if guides.chain.goal.kind != "reach" and not guides.within(GOOD_SPREAD):
        search = guides.search
        weights, steps = fitted.forecast(search.model, guides.rare, search.survey.lineages)
        guides.pilots.steps += steps
        yield from_forecast(guides.chain, "fitted", weights)


def learned_first(guides: Guides) -> Iterator[Guide]:
    """To a curved edge in many variables, routes are apt to form a continuum."""
    if _is_curved(guides) and not guides.within(_FAIR_SPREAD):
        yield from _lessons(guides)


def learned_later(guides: Guides) -> Iterator[Guide]:
    if not _is_curved(guides) and not guides.within(GOOD_SPREAD):
        yield from _lessons(guides)


def _is_curved(guides: Guides) -> bool:
    chain = guides.timed
    many = len(chain.relevant) > grid.MOST_VARIABLES
    return many and not is_affine(sides_of(chain), chain.state)


def _lessons(guides: Guides) -> Iterator[Guide]:
    """First from the witness's paths, and then from its own too, while that helps."""
    if guides.exact or guides.endless:
        return
    learned.refuse_long(guides.timed)
    _, rare, every = guides.states
    if every > 1:
        return
    features, paths = learned.features_for(guides.timed, *guides.flat_states), rare[-1]
    spread = _HOPELESS_SPREAD
    for lesson in range(_LESSONS):
        yield learned.build(guides.timed, features, paths, guides.search.check)
        trial = guides.latest("learned")
        if trial is None or not trial.spread < spread or guides.within(_FAIR_SPREAD):
            return
        own, steps = trial.sampler.states(len(rare[-1]), 1, lesson, _LESSON_RUNS)
        guides.pilots.steps += steps
        spread, paths = trial.spread, stacked([paths, own])


def _along(guides: Guides, atlases: list[Atlas]) -> Guide:
    return along_routes.build(guides.bounded, atlases, "linearised", guides.endless)


def _refuse_many(view: Reduction) -> None:
    if len(view.chain.relevant) > grid.MOST_VARIABLES:
        raise UnsuitableError(f"more than {grid.MOST_VARIABLES} variables matter")


def _ever_finer(guides: Guides, view: Reduction, atlases: list[Atlas]) -> Iterator[Guide]:
    """Grids, for as long as a finer one may pay."""
    chain, search = view.chain, guides.search
    _refuse_many(view)
    effort, spreads = search.effort, _GRID_SPREADS
    if chain.goal.continuous:  # several guides may be built, and each serves finer steps too
        effort, spreads = _LADDER_WORK * effort, _LADDER_SPREADS

    def build(budget: float, horizon: int | None) -> on_grid.Built:
        samples = samples_for(guides, view, atlases)
        return on_grid.build(chain, samples, budget, horizon, search.check)

    horizon, complete = None, False
    for level, budget in enumerate(_GRID_BUDGETS[: None if view.exact else -1]):
        if level and (best := guides.best) is not None:
            repaid = _STEPS_PER_INTERPOLATION * budget < _GAIN * effort * best.cost
            if complete and guides.within(math.inf):
                return
            if guides.within(spreads[level - 1]) and not repaid:
                return
        if (built := search.attempt("grid guide", build, budget, horizon)) is not None:
            horizon, complete = built.horizon * _HORIZON_PERCENT // 100, built.complete
            yield view.lifted(built.guide)
