"""Parameters with which the answer changes only in leaps: sizes, and bounds on counts."""

from typing import NamedTuple

from tailsplit._base.errors import InputError, NotWholeError
from tailsplit._formula.expr import ZERO, Expr, lift, parameter, variable, variables_in, walk
from tailsplit._problem.models.equations import SDE
from tailsplit._problem.problem import Problem
from tailsplit._studies.points import Family

_HAIR = 3.14159e-5  # a relative change that leaves no number whole


class Stairs(NamedTuple):
    why: str  # a clause
    whole: bool  # whether the leaps are at whole values


def stairs_in(family: Family, name: str, value: float) -> Stairs | None:
    """As far as the formulas show them."""
    problem, refusals = family({name: value})[0], list[InputError]()
    for sign in (1, -1):
        try:
            moved = family({name: value + sign * _HAIR * (abs(value) or 1)})[0]
        except InputError as error:
            refusals.append(error)
        else:
            return _against_counts(problem, moved, name)
    if value % 1 == 0 and isinstance(refusals[0], NotWholeError):
        return Stairs("it takes only whole values", True)
    return Stairs(f"it cannot change by a little ({refusals[0]})", value % 1 == 0)


def _counts(model: SDE) -> dict[Expr, list[Expr]]:
    """The variables that move only by fixed amounts, with those amounts."""
    found: dict[Expr, list[Expr]] = {}
    for jump in model._parsed.jumps:
        for x, change in jump.changes.items():
            found.setdefault(x, []).append(change)
    rows = model._parsed.increments.items()
    flowing = {variable(x) for x, row in rows if any(c is not ZERO for c in row.values())}
    return {x: by for x, by in found.items() if x not in flowing and not any(c.varies for c in by)}


def _against_counts(problem: Problem, moved: Problem, name: str) -> Stairs | None:
    parsed, other = problem._parsed, moved._parsed
    if (written := problem.model._written) is None or parsed.goal.kind == "average":
        return None
    counts, own = _counts(written), parameter(name)
    changed = {each for each, value in parsed.values.items() if other.values.get(each) != value}
    formulas = [each for each in (parsed.quantity, parsed.before) if isinstance(each, Expr)]
    pairs = [each.args for each in walk(formulas) if each.op in ("gt", "ge")]
    if isinstance(parsed.quantity, Expr):
        threshold = lift(parsed.goal.threshold)
        if parsed.goal.threshold != other.goal.threshold:
            changed.add(threshold)
            threshold = own if other.goal.threshold == other.values.get(own) else threshold
        pairs.append((parsed.quantity, threshold))
    found = []
    for sides in pairs:
        read = variables_in(sides)
        if read and read <= counts.keys():
            parts = walk([*sides, *(amount for x in read for amount in counts[x])])
            if changed.intersection(parts):
                found.append(
                    own in sides and all(each is own or _keeps_whole(each) for each in parts)
                )
    return Stairs("the event compares it with counts", all(found)) if found else None


def _keeps_whole(part: Expr) -> bool:
    whole = part.op == "number" and part.value % 1 == 0
    return whole or part.op in ("variable", "add", "sub", "neg", "abs", "min", "max")
