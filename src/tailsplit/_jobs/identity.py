"""Whether saved runs are for the problem at hand."""

import re
from collections.abc import Sequence

import numpy as np

from tailsplit._base.errors import InputError, quoted
from tailsplit._engines.python.black_box import GLIMPSE
from tailsplit._problem.file import Tables, from_tables
from tailsplit._results.record import Record

_PARAMETER = "the parameter "


def _meaning(tables: Tables) -> dict[str, tuple[object, object]]:
    """What defines a problem, free of spelling: each entry is (comparable value, words for it)."""
    if "python" in tables:
        event = {f"the event's {key}": _unnamed(text) for key, text in tables["event"].items()}
        plain = tables["time"] | tables.get("parameters", {}) | event
        plain |= {"the observables": list(tables["observe"])}
        return {key: (value, value) for key, value in plain.items() if key != "max_steps"}
    problem = from_tables(tables)
    parsed, model, event = problem._parsed, problem.model._written, tables["event"]
    goal, clock = parsed.goal, parsed.goal.clock
    step = "auto" if goal.continuous else clock.step
    plain = {
        "the end time": "inf" if goal.ever else clock.end,
        "the start time": clock.start,
        "the step": step,
    }
    plain |= {"the scheme": goal.scheme}
    tabled = {k: v for k, v in tables.get("parameters", {}).items() if isinstance(v, dict)}
    plain |= {f"the table {name}": table for name, table in tabled.items()}
    plain |= {f"{_PARAMETER}{name}": value for name, value in problem._parameters.items()}
    assert model is not None
    increments = model._parsed.increments
    jumps = [each[1:] for each in model._parsed.jumps]
    starts, walls = model._starts.laws, model._parsed.walls
    return {key: (value, value) for key, value in plain.items()} | {
        "the model": ((list(increments.items()), jumps), " ".join(model.equations.split())),
        "the walls": (walls, tables["model"].get("reflect", "absent")),
        "the correlation": (model._parsed.copula, tables.get("correlation", "absent")),
        "the grid": (
            model._parsed.grid and model._parsed.grid.space,
            tables.get("space", "absent"),
        ),
        "the start": (starts, tables["model"]["start"]),
        "the event": ((goal.kind, goal.sign, goal.level, parsed.quantity, parsed.before), event),
        "what is observed": (list(parsed.observables.items()), tables["observe"]),
    }


def _unnamed(text: str) -> str:
    """A function is told by what it does, not by its name."""
    return re.sub(r"<function \S*>", "<function>", text)


def check_same_problem(one: Tables, other: Tables) -> None:
    if ("python" in one) != ("python" in other):
        raise InputError("it is for another problem: only one of the two is written in Python")
    first, second = _meaning(one), _meaning(other)
    for key in first | second:
        if key.startswith(_PARAMETER) and not (key in first and key in second):
            continue  # if anything reads it, that differs too
        (a, said), (b, says) = first.get(key, (None, "absent")), second.get(key, (None, "absent"))
        if a != b:
            raise InputError(
                f"it is for another problem: {key} is {quoted(said)} in one "
                f"and {quoted(says)} in the other"
            )


def are_comparable(one: Sequence[float], other: Sequence[float]) -> bool:
    """Splitting takes its fingerprint from whole paths, and a guided job from a few calls."""
    return bool(one and other) and (one[0] == GLIMPSE) == (other[0] == GLIMPSE)


def check_same_model(record: Record, fingerprint: Sequence[float]) -> None:
    """A file cannot hold a Python model, but it holds what the model did on fixed keys."""
    if "python" not in record.tables or not are_comparable(record.fingerprint, fingerprint):
        return
    common = min(len(record.fingerprint), len(fingerprint))
    if not np.allclose(record.fingerprint[:common], fingerprint[:common], rtol=1e-6, atol=0):
        raise InputError(
            "the saved runs are for another problem: from the same random numbers, the two Python "
            "models give different paths"
        )
