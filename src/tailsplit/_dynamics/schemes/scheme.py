"""A scheme turns drift and noise into one step. Kernels and committors see only that step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from tailsplit._base.users import UserFunction
from tailsplit._dynamics.dynamics import Coefficients, Dynamics
from tailsplit._dynamics.process import Prepare
from tailsplit._dynamics.schemes.noise import Source
from tailsplit._formula.expr import Expr


class Step(NamedTuple):
    sources: Sequence[Source]  # independent, and drawn afresh for each step
    moved: list[Expr]  # the variables after the step: in the variables, TIME, DT and the draws
    sketch: list[Expr]  # the same without its terms of mean 0 beyond the first, for committors
    # Where it damps the noise: what each then adds to a variable, by variable and noise; and the
    # step if all noise were a steady force instead, which shorter steps can be held against.
    deviations: Sequence[Mapping[str, Expr]] | None = None
    forced: list[Expr] | None = None


class Scheme(Protocol):
    name: str
    order: int  # its weak order, where coefficients are smooth
    slack: float  # times the usual error of one step, that it may have and yet be right in law
    of_an_sde: bool  # whether other steps than its own have a meaning

    def step(self, dynamics: Dynamics) -> Step:
        """A variable that is NaN or infinite must stay so: kernels look only now and then."""

    def function(self, coefficients: Coefficients, dt: float, prepare: Prepare) -> UserFunction:
        """The same step as step(t, x, rng), for coefficients that are not expressions."""
