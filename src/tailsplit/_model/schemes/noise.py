"""Sources of noise. Each can be drawn, tilted towards the event, and weighed for that tilt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from tailsplit._formula.expr import Expr, node, variable

_LARGEST_SHIFT = 4.0  # deviations; a committor that asks for more is seldom right
_LARGEST_EXACT_SHIFT = 100.0


class Source(Protocol):
    """A tilt is one number, and 0 leaves the law as it is."""

    @property
    def draws(self) -> Sequence[Expr]:
        """The standard normals that a kernel draws for it at each step."""

    def tilted(self, tilt: Expr) -> Mapping[Expr, Expr]:
        """What stands for each draw in a step, under the proposal."""

    def log_odds(self, tilt: Expr) -> Expr:
        """Of the proposal against the model, at the tilted draws. The log weight loses this."""

    def bounded(self, tilt: Expr, exact: bool) -> Expr:
        """The nearest tilt that is safe. An `exact` guide is allowed more."""


def normal(index: int) -> Expr:
    return variable(f"#normal{index}")


@dataclass(frozen=True)
class Gaussian:
    """A standard normal ξ. The tilt θ shifts its mean, so that ξ = e + θ for the draw e."""

    draw: Expr

    @property
    def draws(self) -> Sequence[Expr]:
        return (self.draw,)

    def tilted(self, tilt: Expr) -> Mapping[Expr, Expr]:
        return {self.draw: self.draw + tilt}

    def log_odds(self, tilt: Expr) -> Expr:
        return tilt * (self.draw + tilt * 0.5)

    def bounded(self, tilt: Expr, exact: bool) -> Expr:
        most = _LARGEST_EXACT_SHIFT if exact else _LARGEST_SHIFT
        return node("clip", tilt, -most, most)
