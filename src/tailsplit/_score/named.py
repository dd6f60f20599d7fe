"""The paper's scores and a user's own. Each has two forms: an expression, and a function."""

import math
import sys
from typing import Any

from tailsplit._formula.expr import Expr, lift, node, where
from tailsplit._problem.chain import LEVEL, STEP, STEPS, Chain
from tailsplit._problem.discretise import Discretised
from tailsplit._problem.process import OfState, Prepare
from tailsplit._score.score import FormulaScore, FunctionScore, Score

LARGEST = sys.float_info.max
NO_SCORE = FunctionScore.of("none", lambda n, t, state, phi: math.inf)


def none(model: Discretised) -> Score:
    """Every replica is finished at once, which leaves plain Monte Carlo."""
    return FormulaScore("none", lift(math.inf)) if isinstance(model, Chain) else NO_SCORE


def plain(model: Discretised, name: str = "plain") -> Score:
    """ξ_std. A replica is finished once Φ has passed the threshold at any time."""
    level = model.goal.level
    if not isinstance(model, Chain):
        return FunctionScore.of(name, lambda n, t, state, phi: math.inf if phi > level else phi)
    if model.goal.kind == "reach":
        return FormulaScore(name, model.phi)
    return FormulaScore(name, where(model.phi > LEVEL, math.inf, model.phi))


def timed(model: Discretised, barrier: Any = None) -> Score:
    """ξ_new, or ξ_new^a with a barrier. The step number orders paths as the time does."""
    level, sign = model.goal.level, model.goal.sign
    if model.goal.kind == "reach" and barrier is None:
        return plain(model, "timed")
    if isinstance(model, Chain):
        gap = model.phi - (LEVEL if barrier is None else model.signed(model.stepped(barrier)))
        return FormulaScore("timed", where(gap > 0, STEP, gap))
    if barrier is None:
        return FunctionScore.of(
            "timed", lambda n, t, state, phi: float(n) if phi > level else phi - level
        )

    def build(prepare: Prepare) -> Any:
        moving = barrier.build(prepare)

        def rank(n: int, t: float, state: Any, phi: float) -> float:
            gap = phi - sign * float(moving(t, state))
            return float(n) if gap > 0 else gap

        return prepare(rank)

    return FunctionScore("timed", build)


def own(model: Discretised, name: str, score: Expr | OfState) -> Score:
    """Capped, since only the event itself may finish a replica."""
    if isinstance(model, Chain):
        assert isinstance(score, Expr)
        return FormulaScore(name, while_running(model, node("min", model.stepped(score), LARGEST)))
    last = model.goal.clock.steps

    def build(prepare: Prepare) -> Any:
        assert isinstance(score, OfState)
        function = score.build(prepare)

        def rank(n: int, t: float, state: Any, phi: float) -> float:
            value = float(function(t, state)) if n < last else -math.inf
            return LARGEST if value > LARGEST else value

        return prepare(rank)

    return FunctionScore(name, build)


def while_running(chain: Chain, formula: Expr) -> Expr:
    """Lowest where the path ends: there is nothing to branch, and it may be undefined."""
    ended = STEP >= STEPS
    return where(ended if chain.stopped is None else ended | chain.stopped, -math.inf, formula)
