"""The automatic score: build what suits the problem, and let pilots confirm that it helps."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from tailsplit._errors import InputError, StoppedError
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.expr import variables_in
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.rebuild import rebuild
from tailsplit._problem.chain import Chain
from tailsplit._runs.pilots import Pilots, Trial
from tailsplit._runs.survey import Survey
from tailsplit._score import fitted, grid, linear, named
from tailsplit._score.domain import Samples
from tailsplit._score.routes import Route, find_routes, is_linear
from tailsplit._score.score import UnsuitableError

T = TypeVar("T")

# Interpolations that successive grids may take; one costs about as much as five model steps.
_GRID_BUDGETS = (2e7, 8e7, 6e8)
_GOOD_RATIO = 1.5
SMALL_EFFORT = 100


class Chooser:
    """`effort` is 1 / (the relative error asked for)², which the cost of the job grows with."""

    def __init__(self, pilots: Pilots, survey: Survey, effort: float) -> None:
        self.pilots, self.survey, self.effort = pilots, survey, effort
        self.model, self.check = pilots.model, pilots.workers.control.check
        self.failures: dict[str, str] = {}

    def _attempt(self, name: str, build: Callable[..., T], *args: Any) -> T | None:
        """A builder may fail in any way: the estimate is right with any score."""
        try:
            with np.errstate(all="ignore"):
                return build(*args)
        except StoppedError:
            raise
        except (UnsuitableError, InputError) as error:
            self.failures[name] = str(error)
        except Exception as error:
            self.failures[name] = f"{type(error).__name__}: {error}"
        return None

    def exact(self) -> Trial | None:
        """The Gaussian committor, which needs no pilot."""
        chain = self.model
        if not isinstance(chain, Chain) or chain.goal.kind == "reach" or not is_linear(chain):
            return None
        routes = self._attempt("gaussian", find_routes, chain, self.check)
        if routes is None:
            return None
        z = max(routes[0].distance, 0.0)
        nats = z * z / 2 + math.log(2 + 2.5 * z)
        # A step moves log u by a jump of variance |ξ|², and large jumps cost extra.
        jumps = np.square(routes[0].noise).sum(axis=1)
        start = max(z * z - jumps.sum(), 0.0)
        excess = np.expm1(np.minimum(np.append(jumps, start), 6.0)).sum() - z * z
        score = linear.from_routes(chain, routes, "gaussian")
        return Trial(score, 1.15 * nats + excess / 2, -nats, 0.0, 0.0, [])

    def choose(self) -> Trial:
        model = self.model
        best = timed = self.pilots.trial(named.timed(model))
        if timed.ratio < 1.2 and self.effort < 2500 and not isinstance(model, Chain):
            return timed
        if -timed.log_probability < 1:  # hardly rare
            return timed
        if isinstance(model, Chain):
            if _is_ordered_by_phi(model):
                return timed
            best = self._computed(model, timed)
        if best.ratio > 3 and (best is timed or best.score.name != "grid"):
            built = self._attempt("fitted", fitted.build, model, best.rare, self.survey.lineages)
            if built is not None:
                self.pilots.steps += built[1]
                best = _better(best, self.pilots.trial(built[0]), margin=0.6)
        return best

    def _computed(self, chain: Chain, timed: Trial) -> Trial:
        best, routes = timed, None
        if chain.goal.clock.end is not None:
            routes = self._attempt("linearised", find_routes, chain, self.check)
        if len(chain.relevant) <= grid.MOST_VARIABLES:
            best = self._grids(chain, timed, routes or [])
        if routes and (best is timed or best.ratio > 2):
            score = self._attempt("linearised", linear.from_routes, chain, routes, "linearised")
            if score is not None:
                trial = self.pilots.trial(score, persist=not math.isfinite(best.spread))
                best = _better(best, trial, margin=1.2 if best is timed else 0.5)
        return best

    def _grids(self, chain: Chain, timed: Trial, routes: list[Route]) -> Trial:
        """Ever finer grids, each placed by the paths that the one before it found."""
        best, horizon, rare = timed, None, timed.rare
        landmarks = np.vstack([np.empty((0, len(chain.relevant))), *(r.states for r in routes)])
        for level, budget in enumerate(_GRID_BUDGETS):
            saving = self.effort * best.cost * (1 - _GOOD_RATIO / max(best.ratio, _GOOD_RATIO))
            if level > (self.effort >= SMALL_EFFORT) and not 5 * budget < saving:
                break
            built = self._attempt("grid", self._grid, chain, rare, landmarks, budget, horizon)
            if built is None:
                continue
            trial = self.pilots.trial(built.score, persist=not math.isfinite(best.spread))
            margin = 1.5 if best is not timed or trial.spread < timed.spread else 0.7
            best = _better(best, trial, margin)
            horizon = built.horizon * 5 // 4  # a coarse grid blurs log u flat too early
            rare = (best if math.isfinite(best.spread) else trial).rare
            if best is trial and trial.ratio < (2 + 2 * level if built.complete else 1.2):
                break
        return best

    def _grid(
        self,
        chain: Chain,
        rare: list[Lineage],
        landmarks: np.ndarray,
        budget: float,
        horizon: int | None,
    ) -> grid.Grid:
        every = math.ceil(max(each.steps[-1] for each in rare) / 2000 + 1e-9)
        both = (self.survey.lineages, rare)
        self.pilots.steps += sum(int(each.steps[-1]) for part in both for each in part)
        typical, found = (rebuild(chain, part, every)[:, :, chain.relevant] for part in both)
        samples = Samples(typical, found, every, landmarks)
        return grid.build(chain, samples, budget, horizon, self.check)


def _is_ordered_by_phi(chain: Chain) -> bool:
    """With one variable, no clock and a linear Φ, the committor only rises with Φ."""
    used = variables_in([chain.phi, *(chain.update[i] for i in chain.relevant)])
    single = len(used - set(chain.normals.values())) == 1
    return chain.goal.clock.end is None and single and is_affine([chain.phi], chain.state)


def _better(holder: Trial, challenger: Trial, margin: float) -> Trial:
    """The challenger wins below `margin` × the holder's cost, unless one of them misses paths.

    A score that overlooks a route gives estimates that look precise and are too low.
    """
    if not math.isfinite(challenger.spread):
        return holder
    doubt = 4 * math.hypot(holder.log_error, challenger.log_error)
    if challenger.log_probability < holder.log_probability - doubt:
        return holder
    if challenger.log_probability > holder.log_probability + doubt:
        return challenger
    return challenger if challenger.cost < margin * holder.cost else holder
