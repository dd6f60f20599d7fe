"""One estimate: make a plan, or take up a saved one, and then make its runs."""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, ModelError, UnsettledError
from tailsplit._base.policy import CALLS_BUDGET
from tailsplit._estimators.questions import endless_waits_refused, plain_model
from tailsplit._jobs import resuming
from tailsplit._jobs.grid_check import grid_checked
from tailsplit._jobs.identity import check_same_model, check_same_problem
from tailsplit._jobs.limits import meter_for, metered
from tailsplit._jobs.on_demand.samples import check_rare_paths, with_ties_noted
from tailsplit._jobs.planner import Planner, Prepared, blank_plan, may_learn
from tailsplit._jobs.step_check import checked
from tailsplit._jobs.work import Work
from tailsplit._models.building import traced
from tailsplit._models.model import Can, Model
from tailsplit._problem.file import to_tables
from tailsplit._problem.parsing import NO_END
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import OF_A_FIELD, Settings
from tailsplit._problem.slips import slips_in
from tailsplit._results.findings import Finding
from tailsplit._results.mean_time import numbers_of
from tailsplit._results.plan import Plan, Spent
from tailsplit._results.record import Part, Record
from tailsplit._results.tally import Tally
from tailsplit._results.verdict.stopping import Precision, room_for_sampling
from tailsplit._samplers.sampler import NO_CURVE, Sampler
from tailsplit._tuning.effort import compiled_for
from tailsplit._workers.checkpoint import Checkpoint
from tailsplit._workers.cluster import Cluster
from tailsplit._workers.control import Control
from tailsplit._workers.processes import Processes
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload

if TYPE_CHECKING:
    from distributed import Client

_TOO_SLOW = (
    "No sampler did better than plain Monte Carlo, which is slow here. So with no error asked for, "
    "the job was kept short: give --rel-error or --max-time to go further."
)
_NO_TIME = ". With random parameters alone, nothing moves: write final in place of reach"
_OTHER_HOME = "paths have since been found to dwell in another place"
_TO_SAVE = 0.5  # seconds
_MOST_HALVINGS = 3  # of a step that tailsplit chose, at which a path then fails


Planning = Callable[[Problem, Settings, Workers, Plan], Planner]


@dataclass(frozen=True)
class Resources:
    control: Control
    workers: int
    client: "Client" = None
    checkpoint: Checkpoint | None = None


def workers_for(model: Model, resources: Resources) -> Workers:
    control, checkpoint = resources.control, resources.checkpoint
    if resources.client is not None:
        return Cluster(resources.client, control, checkpoint.journal() if checkpoint else None)
    if Can.FORMULAS in model.can:
        return Workers(resources.workers, control)
    return Processes(resources.workers, control, checkpoint)


class Job:
    """Building one checks the input. `record` is always a valid result, and is replaced whole."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        earlier: Record | None = None,
        planning: Planning = Planner,
    ) -> None:
        tables, goal = to_tables(problem), problem._parsed.goal
        if earlier is not None:
            check_same_problem(earlier.tables, tables)
            settings = resuming.continued(earlier, settings)
            problem = problem._as_saved(earlier.goal) if earlier.plan.ready else problem
        if "space" in tables and not (settings.runs or settings.rel_error):
            settings = replace(settings, rel_error=OF_A_FIELD)
        ends = goal.clock.end is not None or goal.ever or problem._parsed.before is not None
        if not ends and goal.asked.whole_paths:
            raise InputError(NO_END if problem.model._moves else NO_END + _NO_TIME)
        seed = secrets.randbits(63) if settings.seed is None else settings.seed
        # A saved job that was stopped during its set-up has only its settings to offer.
        saved = earlier if earlier is not None and earlier.plan.ready else None
        self._meter = meter_for(problem, settings, earlier)
        problem, self._tracing = traced(problem, settings, saved.goal if saved else None)
        problem = problem if problem._parsed.goal.traced else metered(problem, self._meter)
        self.problem, self.settings, self._earlier = problem, replace(settings, seed=seed), earlier
        plan = saved.plan if saved else self._blank_plan()
        self.model, self._given = plain_model(problem, settings, *plan.chain)
        self._plain = self.model
        tally, parts = Tally.empty(self.model.observables), (Part(seed, 0, plan),)
        record = saved or Record(
            tables, self.model.goal, parts, tally, notes=slips_in(problem, settings)
        )
        self.record = replace(record, runs=settings.runs, rel_error=settings.rel_error, stopped="")
        self.sampler: Sampler | None = None
        self.planner: Planner | None = None  # once its set-up is made, or taken up
        self._planning = planning
        self.progressed = False  # whether it has runs that no file holds
        self.spare_seconds: float | None = None  # that a time limit leaves for saving
        self._cores: int | None = None
        self._checkpoint: Checkpoint | None = None

    def _blank_plan(self) -> Plan:
        plan = blank_plan(self.problem, self.settings)
        return plan.spending(Spent("tracing", self._tracing)) if self._tracing else plan

    def renewed(self, problem: Problem) -> "Job":
        return Job(problem, self.settings, self._earlier)

    def extend(self, runs: int) -> None:
        """The next `run` goes on to so many."""
        self.record = replace(self.record, runs=runs, rel_error=None, stopped="")

    @property
    def work(self) -> Work:
        return Work(self.record, self.model, self.sampler, self._cores)

    @property
    def complete(self) -> bool:
        return self.record.stopped in ("done", "hopeless", "refused")

    def run(self, resources: Resources, saved: Callable[[], None]) -> None:
        """`saved` is called whenever there is more to save."""
        control, began, before = resources.control, time.perf_counter(), self.record.seconds
        self._cores, self._checkpoint = resources.workers, resources.checkpoint
        control.meter = self._meter
        if resources.checkpoint is not None:
            resources.checkpoint.seed = self.settings.seed
        workers: Workers | None = None
        stopped = ""

        def note(stopped: str) -> None:
            seconds = before + time.perf_counter() - began
            self.record = replace(self.record, stopped=stopped, seconds=seconds)

        def progress() -> None:
            self.progressed = True
            note("")
            saved()

        try:
            with control.working(self.settings.max_time):
                control.watcher.stage("preparing")
                workers = self._workers(resources)
                stopped = self._answer(workers, progress)
                self._look_back(workers)
            stopped = "signal" if control.signal else stopped or self._cut_short()
        finally:
            if workers is not None:
                workers.close()
            note(stopped or "error")
            if (limit := self.settings.max_time) is not None:
                self.spare_seconds = max(limit - (time.perf_counter() - began), 0) + _TO_SAVE

    def _cut_short(self) -> str:
        """By which limit. Steps that led to no run still count."""
        if not self._meter.refused:
            return "time"
        if (lost := self._meter.spent - self.record.steps) > 0:
            plan = self.record.plan.spending(Spent("work that max_paths cut short", lost))
            self.record = self.record.with_plan(plan)
        return "paths"

    def retire(self) -> None:
        """Let go of its committor and of the starts of its excursions, which take much memory."""
        if self.planner is not None:
            self.planner.release()
        self.model, self.sampler, self.planner = self._plain, None, None

    def release(self) -> None:
        """What a user asks of the result later is no part of the job."""
        self._meter.limit = math.inf

    def _workers(self, resources: Resources) -> Workers:
        control, plan = resources.control, self.record.plan
        if not may_learn(plan, self.model, self._given, self.settings):
            self.model = compiled_for(self.model, self._given, plan.method.effort, control.watcher)
        return workers_for(self.model, resources)

    def _planner(self, workers: Workers, plan: Plan | None = None) -> Planner:
        return self._planning(self.problem, self.settings, workers, plan or self._blank_plan())

    def _answer(self, workers: Workers, progress: Callable[[], None]) -> str:
        """Returns why it stopped."""
        try:
            with endless_waits_refused(self.problem):
                if self.planner is None:
                    start = self._resume if self.record.plan.ready else self._begin
                    self.planner = start(workers)
                self.planner.hire(workers)
                return self._sample_safely(self.planner, progress)
        except UnsettledError as error:
            finding = Finding(error.check, "failed", str(error))
            self.record = self.record.with_plan(self.record.plan.finding(finding))
            return "refused"

    def _begin(self, workers: Workers) -> Planner:
        planner = self._planner(workers)
        try:
            prepared = planner.prepare()
        finally:
            self.record = self.record.with_plan(planner.plan)
        self._adopt(prepared)
        return planner

    def _resume(self, workers: Workers) -> Planner:
        """Take up the saved plan; or a new one, if the saved one cannot give what is asked."""
        planner = self._planner(workers, self.record.plan)
        self.model = planner.model()
        alike = resuming.is_put_alike(self.record, self.model.goal)
        if alike:
            check_same_model(self.record, planner.fingerprint(self.model, self.record.fingerprint))
            check_rare_paths(self.record, self.model)
            if not resuming.needs_a_new_plan(self.record, self.settings):
                return planner
        fresh = self._planner(workers)
        prepared = fresh.prepare()
        reason = resuming.why_runs_must_go(self.record, prepared.plan) if alike else _OTHER_HOME
        if reason:
            self._adopt(prepared, reason)
            return fresh
        self.record = resuming.informed_by(self.record, prepared.plan)
        planner.plan = self.record.plan
        return planner

    def _adopt(self, prepared: Prepared, reason: str = "") -> None:
        """Start the runs of a plan. `reason` says why any that there are cannot count."""
        self.sampler, self.model = prepared.sampler, prepared.sampler.model
        record = resuming.begun_again(
            self.record, prepared, reason, slips_in(self.problem, self.settings)
        )
        if prepared.runs and not (record.rel_error or record.runs or self.settings.max_time):
            record = replace(record, runs=prepared.runs, notes=(*record.notes, _TOO_SLOW))
        if reason and self._checkpoint is not None:
            self._checkpoint.discard()
        self.record = record

    def _sample_safely(self, planner: Planner, progress: Callable[[], None]) -> str:
        """Where tailsplit chose the step, a path that blows up calls for a finer one."""
        if self.model.goal.continuous:
            for _ in range(_MOST_HALVINGS):
                try:
                    return self._sample(planner, progress)
                except ModelError as error:
                    reason = f"a later path failed at their step {self.record.plan.step:.3g}"
                    self._adopt(planner.halved(error), reason)
        return self._sample(planner, progress)

    def _sample(self, planner: Planner, progress: Callable[[], None]) -> str:
        """Returns why it stopped."""
        learned = self.record.plan.method.learned is not None
        self._meter.spent = max(self._meter.spent, self.record.steps)
        workers, budget = planner.workers, CALLS_BUDGET if learned else self.model.budget
        patience = budget.patience * self.record.plan.method.kind.patient
        precision = Precision(room_for_sampling(self.record), budget.first_look, patience)

        def wanted() -> int:
            return self.record.runs or precision.wanted(self.record)

        if self.record.tally.runs < wanted():
            self._make_runs(self.sampler or self.take_up(planner), workers, wanted, progress)
        return "hopeless" if precision.hopeless else "done"

    def take_up(self, planner: Planner) -> Sampler:
        """A sampler for more runs of the saved plan. They are recorded as made by that one."""
        saved = planner.plan = self.record.plan
        self.sampler = planner.sampler()
        self.record = resuming.going_on_with(self.record, planner.plan)
        if planner.plan.method != saved.method and self._checkpoint is not None:
            self._checkpoint.discard()
        return self.sampler

    def _make_runs(
        self,
        sampler: Sampler,
        workers: Workers,
        wanted: Callable[[], int],
        progress: Callable[[], None],
    ) -> None:
        seed, edges = self.record.parts[-1].seed, self.record.tally.edges
        others = sum(each.runs for each in self.record.parts if each.seed != seed)
        key = randomness.root(seed, "runs")
        workload = Workload(sampler, key, edges if len(edges) else NO_CURVE)
        watcher, now = workers.control.watcher, time.perf_counter()
        while (have := self.record.tally.runs) < (target := wanted()):
            watcher.progress(lambda: numbers_of(self.record), target)
            for outcomes in workers.runs(workload, have - others, target - others):
                last, now = now, time.perf_counter()
                self.record = self.record.plus(outcomes, now - last)
                workload.cut = self.record.tally.cut
                watcher.progress(lambda: numbers_of(self.record), target)
                progress()

    def _look_back(self, workers: Workers) -> None:
        """Hints for a chain or a grid, which may not ask what was meant."""
        goal, found = self.model.goal, self.record.tally.reached
        due = found and self.settings.step_check is not False and self.record.runs is None
        if due and "space" in self.record.tables:
            workers.control.watcher.stage("checking the grid")
            self.record = grid_checked(self.record, self.problem, self.model, workers)
        if goal.continuous or goal.timeless:
            return
        self.record = with_ties_noted(self.work)
        if due:
            workers.control.watcher.stage("checking the step")
            problem = self.problem._until(goal.clock.end)
            self.record = checked(self.record, problem, self.model, workers)
