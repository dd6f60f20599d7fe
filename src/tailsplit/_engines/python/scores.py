"""Scores as functions of (step, time, state, signed Φ)."""

import math
from dataclasses import dataclass

from tailsplit._base.errors import UnsuitableError
from tailsplit._base.users import State
from tailsplit._dynamics.process import OfState, Prepare
from tailsplit._engines.committor import Committor
from tailsplit._engines.score import LARGEST, FunctionScore, Own, Rank
from tailsplit._formula.expr import Expr
from tailsplit._problem.goal import Goal

NO_SCORE = FunctionScore.of("none", lambda n, t, state, phi: math.inf)


@dataclass(frozen=True)
class FunctionScores:
    goal: Goal

    def none(self) -> FunctionScore:
        return NO_SCORE

    def plain(self, name: str = "plain") -> FunctionScore:
        level = self.goal.level
        return FunctionScore.of(name, lambda n, t, state, phi: math.inf if phi > level else phi)

    def timed(self, barrier: Own | None = None) -> FunctionScore:
        assert not isinstance(barrier, Expr)
        level, sign = self.goal.level, self.goal.sign
        if self.goal.kind == "reach" and barrier is None:
            return self.plain("timed")
        if barrier is None:
            return FunctionScore.of(
                "timed", lambda n, t, state, phi: float(n) if phi > level else phi - level
            )

        def build(prepare: Prepare) -> Rank:
            moving = barrier.build(prepare)

            def rank(n: int, t: float, state: State, phi: float) -> float:
                gap = phi - sign * float(moving(t, state))
                return float(n) if gap > 0 else gap

            return prepare(rank)

        return FunctionScore("timed", build, barrier)

    def own(self, name: str, score: Own) -> FunctionScore:
        assert isinstance(score, OfState)
        last = self.goal.clock.steps

        def build(prepare: Prepare) -> Rank:
            function = score.build(prepare)

            def rank(n: int, t: float, state: State, phi: float) -> float:
                value = float(function(t, state)) if n < last else -math.inf
                return LARGEST if value > LARGEST else value

            return prepare(rank)

        return FunctionScore(name, build, score)

    def ranking(self, committor: Committor) -> FunctionScore:
        raise UnsuitableError("a committor reads formulas, which this model does not have")
