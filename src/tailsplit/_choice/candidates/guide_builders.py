"""The candidates among guides. Each says whether it suits, and offers what it builds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import ROUGH
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.pilots import samples_of
from tailsplit._committor import fitted, grid
from tailsplit._committor.domain import Samples
from tailsplit._committor.guides import along_routes, on_grid, stationary
from tailsplit._committor.guides.atlas import Atlas, routes_in
from tailsplit._committor.guides.mixture import from_forecast
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import Chain

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_GRID_BUDGETS = (2e7, 1.2e8, 6e8)  # interpolations: about 0.2 s, 1 s and 5 s
_GRID_SPREADS = (1.0, 4.0)  # above which the next grid is built, even for a small job
_LADDER_WORK, _LADDER_SPREADS = 16, (40.0, 400.0)
_STEPS_PER_INTERPOLATION, _GAIN = 3, 0.4  # and the share of the work that a finer grid may save
_HORIZON_PERCENT = 125
_GOOD_SPREAD = 100
_SAMPLED_PATHS, _SAMPLED_RUNS = 32, 2


def stationary_grid(guides: Guides) -> Iterator[Guide]:
    if guides.endless:
        yield stationary.build(guides.timed, _samples(guides, guides.timed, []))
        guides.closed = "the stationary grid is trusted" if guides.within(math.inf) else ""


def quick_grid(guides: Guides) -> Iterator[Guide]:
    """A rough estimate takes a grid first, and then seldom needs more."""
    if guides.search.effort == ROUGH:
        yield from _ever_finer(guides)


def routes(guides: Guides) -> Iterator[Guide]:
    if guides.atlases and not guides.within(_GOOD_SPREAD):
        name = "gaussian" if guides.exact else "linearised"
        guide = along_routes.build(guides.bounded, guides.atlases, name, guides.endless)
        yield replace(guide, exact=guides.exact)


def grids(guides: Guides) -> Iterator[Guide]:
    if guides.search.effort == ROUGH or not _suits_a_grid(guides):
        return
    if (best := guides.best) is not None and math.isfinite(best.spread):
        paths = guides.witness_paths
        guides.search.attempt("paths of a guide", paths.add, best.sampler, best.log_probability)
    yield from _ever_finer(guides)


def forecast(guides: Guides) -> Iterator[Guide]:
    if guides.chain.goal.kind != "reach" and not guides.within(_GOOD_SPREAD):
        search = guides.search
        weights, steps = fitted.forecast(search.model, guides.rare, search.survey.lineages)
        guides.pilots.steps += steps
        yield from_forecast(guides.chain, "fitted", weights)


def _suits_a_grid(guides: Guides) -> bool:
    if guides.exact or guides.endless:
        return False
    if len(guides.bounded.relevant) > grid.MOST_VARIABLES:
        raise UnsuitableError(f"more than {grid.MOST_VARIABLES} variables matter")
    return True


def _ever_finer(guides: Guides) -> Iterator[Guide]:
    """Grids, for as long as a finer one may pay."""
    if not _suits_a_grid(guides):
        return
    chain, atlases, search = guides.bounded, guides.atlases, guides.search
    effort, spreads = search.effort, _GRID_SPREADS
    if chain.goal.continuous:  # several guides may be built, and each serves finer steps too
        effort, spreads = _LADDER_WORK * effort, _LADDER_SPREADS

    def build(budget: float, horizon: int | None) -> on_grid.Built:
        return on_grid.build(chain, _samples(guides, chain, atlases), budget, horizon, search.check)

    horizon, complete = None, False
    for level, budget in enumerate(_GRID_BUDGETS):
        if level and (best := guides.best) is not None:
            repaid = _STEPS_PER_INTERPOLATION * budget < _GAIN * effort * best.cost
            if complete and guides.within(math.inf):
                return
            if guides.within(spreads[level - 1]) and not repaid:
                return
        if (built := search.attempt("grid guide", build, budget, horizon)) is not None:
            horizon, complete = built.horizon * _HORIZON_PERCENT // 100, built.complete
            yield built.guide


def _samples(guides: Guides, chain: Chain, atlases: list[Atlas]) -> Samples:
    typical = guides.search.survey.lineages
    samples = samples_of(chain, guides.pilots, typical, guides.rare, routes_in(atlases))
    if (best := guides.best) is None or not math.isfinite(best.spread):
        return samples
    # Steered paths arrive where the witness's may have fallen short.
    states, steps = best.sampler.states(_SAMPLED_PATHS, samples.every, 0, _SAMPLED_RUNS)
    guides.pilots.steps += steps
    both = samples.rare, states[:, :, chain.relevant]
    times = max(each.shape[1] for each in both)
    padded = [
        np.pad(each, ((0, 0), (0, times - each.shape[1]), (0, 0)), constant_values=np.nan)
        for each in both
    ]
    return replace(samples, rare=np.vstack(padded))
