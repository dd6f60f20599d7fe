"""Scores as expressions."""

import math
from dataclasses import dataclass, replace

from tailsplit._dynamics.chain import LEVEL, STEP, STEPS, Chain
from tailsplit._dynamics.process import OfState
from tailsplit._engines.committor import Committor
from tailsplit._engines.score import LARGEST, FormulaScore, Own
from tailsplit._engines.vector.ranking import ranking
from tailsplit._formula.expr import Expr, lift, node, where


@dataclass(frozen=True)
class FormulaScores:
    chain: Chain

    def none(self) -> FormulaScore:
        return FormulaScore("none", lift(math.inf))

    def plain(self, name: str = "plain") -> FormulaScore:
        phi = self.chain.phi
        if self.chain.goal.kind == "reach":
            return FormulaScore(name, phi)
        return FormulaScore(name, where(phi > LEVEL, math.inf, phi))

    def timed(self, barrier: Own | None = None) -> FormulaScore:
        assert not isinstance(barrier, OfState)
        chain = self.chain
        if chain.goal.kind == "reach" and barrier is None:
            return self.plain("timed")
        gap = chain.phi - (LEVEL if barrier is None else chain.signed(chain.stepped(barrier)))
        return FormulaScore("timed", where(gap > 0, STEP, gap))

    def own(self, name: str, score: Own) -> FormulaScore:
        assert isinstance(score, Expr)
        capped = node("min", self.chain.stepped(score), LARGEST)
        return FormulaScore(name, while_running(self.chain, capped))

    def ranking(self, committor: Committor) -> FormulaScore:
        score = ranking(committor)
        return replace(score, formula=while_running(self.chain, score.formula))


def while_running(chain: Chain, formula: Expr) -> Expr:
    """Lowest where the path ends: there is nothing to branch, and it may be undefined."""
    ended = STEP >= STEPS
    return where(ended if chain.stopped is None else ended | chain.stopped, -math.inf, formula)
