"""Everything about a job that a result is computed from, and that a result file holds."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailsplit._base.users import Given
from tailsplit._engines.contract import Lineage
from tailsplit._engines.paths import Paths
from tailsplit._problem.file import Tables
from tailsplit._problem.goal import Goal
from tailsplit._results.plan import Cycles, DesignPoint, Plan
from tailsplit._results.tally import Tally
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.passages import Passages

Label = str | float  # of a point in a study


@dataclass(frozen=True)
class Part:
    """Runs of one seed and one sampler. A merge, or a resume by another method, adds a part."""

    seed: int
    runs: int
    plan: Plan


class Below(NamedTuple):
    """Further runs, which serve only the tail curve below the event's threshold."""

    runs: int
    log_tail: np.ndarray  # as in a tally


@dataclass(frozen=True)
class Study:
    """How the records of one file belong together."""

    kind: str  # "compare", "sweep", "rate", "mean time", "sensitivity", "solve" or "rate curve"
    over: str
    labels: tuple[Label, ...]  # one for each record
    seed: int
    # Of a study that chooses its own points: what it was asked and what it found, as JSON data.
    # Its `lead` is the place of the one record that is a result, which the others only serve.
    report: Mapping[str, Given] | None = None

    def is_shown(self, index: int) -> bool:
        """Whether that record deserves paths and a tail curve."""
        return self.report is None or index == self.report["lead"]


@dataclass(frozen=True, eq=False)
class Record:
    tables: Tables  # the problem
    goal: Goal
    parts: tuple[Part, ...]
    tally: Tally
    fingerprint: Sequence[float] = ()  # what a Python model did on fixed keys
    typical: Sequence[Lineage] = ()
    seconds: float = 0.0
    run_seconds: float = 0.0  # without the set-up
    runs: int | None = None  # as asked
    rel_error: float | None = None
    stopped: str = ""  # "done", "hopeless", "refused", "time", "signal", "error", or not yet
    notes: tuple[str, ...] = ()
    samples: Mapping[str, Paths] = field(default_factory=dict)  # "rare", "typical" and "kept"
    below: Below | None = None
    superseded: tuple[Record, ...] = ()  # runs that a resume had to leave behind; they do not count
    left: str = ""  # why, in a record of such runs
    passages: Passages | None = None  # of a `reach`; runs from format 2 or before have none

    @property
    def plan(self) -> Plan:
        """That of the last part, which has the finest step, and which a resume extends."""
        return self.parts[-1].plan

    def with_plan(self, plan: Plan) -> Record:
        return replace(self, parts=(*self.parts[:-1], replace(self.parts[-1], plan=plan)))

    @property
    def seeds(self) -> list[int]:
        return list(dict.fromkeys(part.seed for part in self.parts))

    def first(self, runs: int) -> Record:
        """As it was after so many runs, but for its curves and paths."""
        parts, left = [], runs
        for part in self.parts:
            if left > 0:
                parts.append(replace(part, runs=min(left, part.runs)))
            left -= part.runs
        return replace(self, parts=tuple(parts), tally=self.tally.first(runs))

    @property
    def steps(self) -> int:
        before = sum(each.steps for each in self.superseded)
        return before + sum(p.plan.steps for p in self.parts) + int(self.tally.run_steps.sum())

    def _mean(self, read: Callable[[Plan], float]) -> float:
        """Over the runs. Set-ups do not depend on the seed, so their errors do not average out."""
        values, runs = [read(p.plan) for p in self.parts], [p.runs for p in self.parts]
        if len(set(values)) == 1 or not any(runs):
            return values[-1]
        return math.fsum(map(operator.mul, values, runs)) / sum(runs)

    @property
    def biases(self) -> dict[str, float | None]:
        """Bounds on what the steps leave, and any horizon, over p. None if that is not known."""
        found = {"step": self._step_bias if self.bias_is_known else None}
        return found | ({"horizon": self._late_bias} if self.plan.horizon else {})

    @property
    def _step_bias(self) -> float:
        return self._mean(lambda plan: plan.bias or 0.0)

    @property
    def _late_bias(self) -> float:
        return self._mean(lambda plan: plan.horizon.left if plan.horizon else 0.0)

    @property
    def bias(self) -> float:
        """All of them, as far as they are known."""
        return math.hypot(self._step_bias, self._late_bias)

    def observable_bias(self, index: int) -> float:
        """The same for the mean of an observable; 0 as far as it is not known."""

        def read(plan: Plan) -> float:
            return float(np.nan_to_num(sum(plan.observable_bias[index : index + 1]), posinf=0))

        return self._mean(read)

    @property
    def bias_is_known(self) -> bool:
        return all(part.plan.bias is not None for part in self.parts)

    @property
    def cycles(self) -> Cycles:
        """The means over the runs, with the worst trap that any set-up found."""
        worst = max((part.plan.cycles for part in self.parts), key=lambda c: (c.held, c.watched))
        names = ["length", "rel_error", "count_error", "lead", "late"]
        if all(part.plan.cycles.lead_error is not None for part in self.parts):
            names.append("lead_error")
        else:
            worst = replace(worst, lead_error=None)
        worst = replace(worst, listed=max(part.plan.cycles.listed for part in self.parts))
        return replace(worst, **{n: self._mean(operator.attrgetter(f"cycles.{n}")) for n in names})

    @property
    def limit(self) -> tuple[float, float] | None:
        """What a step check found for the SDE itself."""
        return next((part.plan.limit for part in self.parts if part.plan.limit), None)

    @property
    def on_half_the_points(self) -> tuple[float, float] | None:
        """What a grid check found."""
        return next(filter(None, (part.plan.on_half_the_points for part in self.parts)), None)

    @property
    def weighted_runs(self) -> int:
        """Those that keep no lineages."""
        return sum(part.runs for part in self.parts if part.plan.method.kind.weighted)

    @property
    def narrow_runs(self) -> int:
        """Those that say nothing of thresholds below the event's."""
        return sum(part.runs for part in self.parts if part.plan.method.kind.narrow)

    @property
    def learned(self) -> bool:
        """Whether any runs were guided by what calls had taught."""
        return any(part.plan.method.learned for part in self.parts)

    @property
    def design_points(self) -> tuple[DesignPoint, ...]:
        learned = (part.plan.method.learned for part in self.parts)
        return next((each.design_points for each in learned if each and each.design_points), ())

    def plus(self, outcomes: Outcomes, seconds: float) -> Record:
        last = replace(self.parts[-1], runs=self.parts[-1].runs + len(outcomes.steps))
        logs = self.goal.asked.log_values(outcomes.log_estimate, outcomes.observed)
        passages = self.passages
        if outcomes.arrived is not None:
            passages = (passages or Passages.empty(self.goal)).plus(
                logs, outcomes.arrived, self.goal
            )
        return replace(
            self,
            parts=(*self.parts[:-1], last),
            passages=passages,
            tally=self.tally.plus(outcomes._replace(log_estimate=logs)),
            run_seconds=self.run_seconds + seconds,
            samples=self._samples_with(outcomes.kept),
        )

    def _samples_with(self, kept: Paths | None) -> dict[str, Paths]:
        """Paths that can be rebuilt are drawn anew once there are more runs. Others last."""
        if self.plan.method.learned is None:
            return {}
        samples = {name: each for name, each in self.samples.items() if name != "rare"}
        earlier = [samples["kept"]] if "kept" in samples else []
        if kept is not None and sum(len(each.phi) for each in earlier) == self.tally.runs:
            samples["kept"] = Paths.joined([*earlier, kept])
        return samples
