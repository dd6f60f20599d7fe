"""A committor for each part of an event, on the few variables that the part needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor.guides import along_routes, on_line
from tailsplit._committor.guides.atlas import chart
from tailsplit._committor.guides.composed import Composition
from tailsplit._committor.line.axis import Axis, axis_for
from tailsplit._committor.line.backward import LEAST, Ending
from tailsplit._committor.line.coordinate import Coordinate, coordinate_for
from tailsplit._committor.routes import is_gaussian
from tailsplit._committor.structure import as_count, at_least
from tailsplit._formula.expr import Expr, node, total, variable, walk
from tailsplit._formula.parts import parts
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import LEVEL, Chain

_FINER_PROBES = 8  # for each node, to tell that the event has no window between two
Other = Callable[[Chain], Guide | None]


def gaussian(chain: Chain) -> Guide:
    """The committor of a linear chain."""
    guide = along_routes.build(chain, chart(chain, [], [], [], lambda: None), "gaussian")
    return replace(guide, exact=True)


def exact(chain: Chain, cloud: np.ndarray, check: Callable[[], None]) -> Guide:
    """The committor of the SDE itself, if each part has one that can miss no route."""
    return replace(_Composer(chain, cloud, None).guide(check), of_the_sde=True)


def approximate(chain: Chain, cloud: np.ndarray, other: Other, check: Callable[[], None]) -> Guide:
    """`other` guides a part that no single coordinate tells, or else returns None."""
    return _Composer(chain, cloud, other).guide(check)


class _Composer:
    """`cloud` is states[sample, variable] that paths visit."""

    def __init__(self, chain: Chain, cloud: np.ndarray, other: Other | None) -> None:
        if chain.goal.kind == "average":
            raise UnsuitableError("an average has no parts")
        self.chain, self._cloud, self._other = chain, cloud, other
        self._builders: dict[Expr, Callable[[], Guide]] = {}

    def guide(self, check: Callable[[], None]) -> Guide:
        log_u, guides = self._log_u(self.chain.signed(self.chain.quantity)), {}
        for name, build in self._builders.items():
            check()
            guides[name] = build()
        return guides[log_u] if log_u in guides else Composition(log_u, guides)()

    def _part(self, build: Callable[[], Guide]) -> Expr:
        self._builders[name := variable(f"#part{len(self._builders)}")] = build
        return name

    def _log_u(self, formula: Expr) -> Expr:
        """Of the event that the formula is above the level, in terms of the parts' own."""
        chain, ending, other = self.chain, Ending(formula > LEVEL), self._other
        coordinate = coordinate_for(chain, formula, self._cloud)
        if coordinate is not None and coordinate.closed:
            axis = axis_for(coordinate, ending.holds)
            if other is not None or _has_no_window(formula, coordinate, axis):
                return self._part(partial(on_line.build, coordinate, axis, ending))
        count = as_count(formula, chain.goal.level, chain.values)
        if count and (other or count.needed == 1 or chain.goal.kind != "reach"):
            logs = [self._log_u(part) for part in count.parts]
            if count.needed == len(logs):
                return total(logs)
            chances = [node("exp", node("min", each, 0)) for each in logs]
            return node("log", at_least(count.needed, chances) + LEAST)
        part = replace(chain, quantity=chain.signed(formula))
        if chain.goal.kind == "final" and is_gaussian(part):
            return self._part(_Gaussian(part))
        if other is None:
            raise UnsuitableError("no single coordinate tells all about a part of the event")
        if part.quantity is not chain.quantity and (guide := other(part)) is not None:
            return self._part(lambda: guide)
        if coordinate is None:
            raise UnsuitableError("no noise moves the event's quantity directly")
        axis = axis_for(coordinate, ending.holds)
        return self._part(partial(on_line.build, coordinate, axis, ending))


def _has_no_window(formula: Expr, coordinate: Coordinate, axis: Axis) -> bool:
    """Whether each alternative only rises or only falls along the coordinate, with no jump."""
    if any(each.op == "where" and each.varies for each in walk([formula])):
        return False
    if formula is coordinate.formula:
        return True
    section = coordinate.section(axis._replace(size=_FINER_PROBES * axis.size).nodes())
    alternatives = coordinate.timed(parts(formula, coordinate.chain.values))
    for values in coordinate.at(alternatives, section, coordinate.times):
        moves = np.diff(values, axis=1)
        if ((moves > 0).any(axis=1) & (moves < 0).any(axis=1)).any():
            return False
    return True


@dataclass(frozen=True, eq=False)
class _Gaussian:
    """The exact guide of a linear part, for so many steps in each of its own."""

    part: Chain

    def __call__(self, ratio: int = 1) -> Guide:
        part = self.part.at(self.part.goal.clock.step / ratio)
        return replace(gaussian(part), finer=_Gaussian(part))
