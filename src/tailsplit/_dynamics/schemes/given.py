"""A step that is given whole, as a simulator's is."""

from collections.abc import Sequence
from dataclasses import dataclass

from tailsplit._dynamics.dynamics import Dynamics
from tailsplit._dynamics.schemes.euler import Euler
from tailsplit._dynamics.schemes.noise import Gaussian, normal
from tailsplit._dynamics.schemes.scheme import Step
from tailsplit._formula.calculus import pull_back
from tailsplit._formula.expr import DT, ONE, ZERO, Expr, node, rewrite, substitute, variables_in


@dataclass(frozen=True, eq=False)
class GivenStep(Euler):
    """Committors also read a drift and a noise, so it has those that come nearest to its step."""

    variables: Sequence[Expr]
    moved: Sequence[Expr]  # in the variables, TIME and the draws
    draws: Sequence[Expr]  # standard normals

    name, of_an_sde = "given", False

    def coefficients(self) -> tuple[list[Expr], list[dict[str, Expr]]]:
        quiet, root = dict.fromkeys(self.draws, ZERO), node("sqrt", DT)
        means = rewrite(substitute(self.moved, quiet), _without_zeros)
        drift, noise = [], []
        for x, new, mean in zip(self.variables, self.moved, means, strict=True):
            read = variables_in([new])
            draws = [z for z in self.draws if z in read]
            slopes = rewrite(substitute(pull_back([new], [ONE], draws), quiet), _without_zeros)
            noise.append({z.value: c / root for z, c in zip(draws, slopes, strict=True)})
            drift.append(_change(x, mean) / DT)
        return drift, noise

    def order_of(self, dynamics: Dynamics) -> list[int]:
        """Which draw each of a chain's normals is."""
        index = {z.value: i for i, z in enumerate(self.draws)}
        return [index[name] for name in dynamics.noises]

    def step(self, dynamics: Dynamics) -> Step:
        if dynamics.variables is not self.variables:  # it is a reduction, which only guides
            return super().step(dynamics)
        normals = {self.draws[own]: normal(i) for i, own in enumerate(self.order_of(dynamics))}
        # A kernel looks for NaN only now and then, so it must last.
        pairs = zip(self.variables, substitute(self.moved, normals), strict=True)
        moved = [new if x in variables_in([new]) else new + node("mul", x, 0) for x, new in pairs]
        return Step([*map(Gaussian, normals.values())], moved, substitute(self.moved, normals))


@dataclass(frozen=True, eq=False)
class WholeStep(Euler):
    """One with no drift or noise to speak of, such as that from a jump to the next."""

    moved: list[Expr]  # in the variables and the first normals
    draws: int

    name, of_an_sde = "whole", False

    def step(self, dynamics: Dynamics) -> Step:
        sources = [Gaussian(normal(index)) for index in range(self.draws)]
        return Step(sources, self.moved, self.moved)


def _without_zeros(each: Expr) -> Expr:
    operators = {"add": Expr.__add__, "sub": Expr.__sub__, "mul": Expr.__mul__}
    return operators[each.op](*each.args) if each.op in operators else each


def _change(x: Expr, new: Expr) -> Expr:
    """new − x. That of a clock must be seen to be constant."""
    if new is x:
        return ZERO
    return new.args[1] if new.op == "add" and new.args[0] is x else new - x
