"""Everything about a job that a result is computed from, and that a result file holds."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tailsplit._errors import InputError, quoted
from tailsplit._kernel.contract import Lineage
from tailsplit._problem.file import from_tables
from tailsplit._problem.goal import Goal
from tailsplit._problem.models import SDE
from tailsplit._result.tally import Tally
from tailsplit._splitting.outcomes import Outcomes

if TYPE_CHECKING:
    from tailsplit._kernel.paths import Paths
    from tailsplit._problem.discretise import Discretised
    from tailsplit._score.score import Score


@dataclass(frozen=True)
class Part:
    """The runs of one seed. A merged result has several parts."""

    seed: int
    runs: int
    replicas: int
    kill: int
    asked: str  # the score as it was asked for
    score: str  # and as it was used
    barrier: str | None
    effort: float  # fixes how much `auto` spends, so that a resumed job chooses alike


@dataclass(frozen=True)
class Study:
    """How the records of one file belong together."""

    kind: str  # "compare", "sweep" or "rate"
    over: str
    labels: tuple[Any, ...]  # one for each record
    seed: int


@dataclass(frozen=True, eq=False)
class Record:
    tables: dict[str, Any]  # the problem
    goal: Goal
    parts: tuple[Part, ...]
    tally: Tally
    fingerprint: Sequence[float] = ()  # what a Python model did on fixed keys
    typical: Sequence[Lineage] = ()
    pilot_steps: int = 0
    seconds: float = 0.0
    run_seconds: float = 0.0  # without the set-up
    runs: int | None = None  # as asked
    rel_error: float | None = None
    stopped: str = ""  # "done", "hopeless", "time", "signal" or "error"; empty while it runs
    notes: tuple[str, ...] = ()
    samples: Mapping[str, Paths] = field(default_factory=dict)  # "rare" and "typical", from a file
    model: Discretised | None = None  # a file does not hold these two
    score: Score | None = None

    def plus(self, outcomes: Outcomes, seconds: float) -> Record:
        last = replace(self.parts[-1], runs=self.parts[-1].runs + len(outcomes.steps))
        return replace(
            self,
            parts=(*self.parts[:-1], last),
            tally=self.tally.plus(outcomes),
            run_seconds=self.run_seconds + seconds,
            samples={},
        )


def _meaning(tables: Mapping[str, Any]) -> dict[str, Any]:
    """What defines a problem, free of spelling: each entry is (comparable value, words for it)."""
    if "python" in tables:
        event = {f"the event's {key}": _unnamed(text) for key, text in tables["event"].items()}
        plain = tables["time"] | tables.get("parameters", {}) | event
        plain |= {"the observables": list(tables["observe"])}
        return {key: (value, value) for key, value in plain.items() if key != "max_steps"}
    problem = from_tables(tables)
    parsed, model, event = problem._parsed, problem.model, tables["event"]
    goal, clock = parsed.goal, parsed.goal.clock
    plain = {"the end time": clock.end, "the start time": clock.start, "the step": clock.step}
    plain |= {f"the parameter {name}": value for name, value in problem._parameters.items()}
    assert isinstance(model, SDE)
    increments = model._parsed.increments
    starts = [each.tolist() for each in vars(model._starts).values()]
    return {key: (value, value) for key, value in plain.items()} | {
        "the model": (list(increments.items()), " ".join(tables["model"]["equations"].split())),
        "the start": (starts, tables["model"]["start"]),
        "the event": ((goal.kind, goal.sign, goal.level, parsed.quantity, parsed.before), event),
        "what is observed": (list(parsed.observables.items()), tables["observe"]),
    }


def _unnamed(text: str) -> str:
    """A function is told by what it does, not by its name."""
    return re.sub(r"<function \S*>", "<function>", text)


def check_same_problem(one: Mapping[str, Any], other: Mapping[str, Any]) -> None:
    if ("python" in one) != ("python" in other):
        raise InputError("it is for another problem: only one of the two is written in Python")
    first, second = _meaning(one), _meaning(other)
    for key in first | second:
        (a, said), (b, says) = first.get(key, (None, "absent")), second.get(key, (None, "absent"))
        if a != b:
            raise InputError(
                f"it is for another problem: {key} is {quoted(said)} in one "
                f"and {quoted(says)} in the other"
            )


def check_same_model(record: Record, fingerprint: Sequence[float]) -> None:
    """A file cannot hold a Python model, but it holds what the model did on fixed keys."""
    comparable = "python" in record.tables and record.fingerprint and fingerprint
    if comparable and not np.allclose(record.fingerprint, fingerprint, rtol=1e-6, atol=0):
        raise InputError(
            "the saved runs are for another problem: from the same random numbers, the two Python "
            "models give different paths"
        )
