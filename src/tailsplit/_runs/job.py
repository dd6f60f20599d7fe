"""One estimate, from its set-up to its last run."""

import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from tailsplit import _keys
from tailsplit._errors import InputError
from tailsplit._kernel.python import PythonKernel
from tailsplit._problem.chain import Chain
from tailsplit._problem.file import to_tables
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import DEFAULT_REL_ERROR, Settings
from tailsplit._result.record import Part, Record, check_same_model, check_same_problem
from tailsplit._result.result import Result
from tailsplit._result.samples import check_rare_paths
from tailsplit._result.tally import Tally
from tailsplit._runs import setup
from tailsplit._runs.cluster import Cluster
from tailsplit._runs.control import Control
from tailsplit._runs.plan import Plan
from tailsplit._runs.processes import Processes
from tailsplit._runs.snapshot import Snapshot
from tailsplit._runs.stopping import Precision
from tailsplit._runs.survey import survey
from tailsplit._runs.workers import Workers
from tailsplit._score import named
from tailsplit._splitting.group import NO_CURVE, Method, check_memory


@dataclass(frozen=True)
class Resources:
    control: Control
    workers: int
    client: Any = None
    snapshot: Snapshot | None = None


class Job:
    """Building one checks the input. `record` is always a valid result, and is replaced whole."""

    def __init__(self, problem: Problem, settings: Settings, earlier: Record | None = None) -> None:
        tables = to_tables(problem)
        self.earlier = (
            earlier if earlier is not None and earlier.typical else None
        )  # it got past its set-up
        if earlier is not None:
            check_same_problem(earlier.tables, tables)
            settings = _continued(earlier, settings)
        if settings.seed is None:
            settings = replace(settings, seed=secrets.randbits(63))
        self.settings = settings
        self.model, self._score = setup.realise(problem, settings)
        barrier = settings.barrier if not callable(settings.barrier) else "function"
        assert settings.seed is not None
        name = setup.score_name(settings)
        replicas, effort = settings.replicas or 0, setup.effort_of(settings)
        part = Part(settings.seed, 0, replicas, settings.kill or 0, name, name, barrier, effort)
        record = self.earlier or Record(
            tables, self.model.goal, (part,), Tally.empty(len(self.model.observables))
        )
        self.record = replace(
            record, model=self.model, runs=settings.runs, rel_error=settings.rel_error, stopped=""
        )

    def renewed(self, problem: Problem) -> "Job":
        return Job(problem, self.settings, self.earlier)

    @property
    def progressed(self) -> bool:
        return self.record.tally.runs > (self.earlier.tally.runs if self.earlier else 0)

    def run(self, resources: Resources, saved: Callable[[], None]) -> None:
        """`saved` is called whenever there is more to save."""
        control, began, before = resources.control, time.perf_counter(), self.record.seconds
        workers: Workers | None = None
        finished = False
        try:
            with control.working(self.settings.max_time, began):
                control.watcher.stage("preparing")
                workers = self._workers(resources)
                plan = self._plan(workers)
                for _ in self._batches(plan, workers):
                    self.record = replace(self.record, seconds=before + time.perf_counter() - began)
                    saved()
                finished = True
        finally:
            if workers is not None:
                workers.close()
            stopped = (
                self.record.stopped
                if finished
                else "signal"
                if control.signal
                else "time"
                if self._late(began)
                else "error"
            )
            self.record = replace(
                self.record, stopped=stopped, seconds=before + time.perf_counter() - began
            )

    def _late(self, began: float) -> bool:
        return time.perf_counter() - began >= (self.settings.max_time or float("inf"))

    def _workers(self, resources: Resources) -> Workers:
        control, compiled = resources.control, True
        if not isinstance(self.model, Chain):
            kernel = PythonKernel(self.model, self._score or named.timed(self.model))  # type: ignore[arg-type]
            compiled = kernel.compiled is not None
            if kernel.why_not:
                control.watcher.notice(
                    "The model runs as Python, which is slow, since Numba cannot compile it: "
                    + kernel.why_not
                )
                self.model = replace(self.model, compile=False)
                self.record = replace(self.record, model=self.model)
        if resources.client is not None:
            return Cluster(resources.client, control)
        if compiled:
            return Workers(resources.workers, control)
        return Processes(resources.workers, control, resources.snapshot)

    def _plan(self, workers: Workers) -> Plan:
        record, settings, part = self.record, self.settings, self.record.parts[-1]
        found = survey(self.model, workers)
        score = self._score
        if self.earlier is not None:
            check_same_model(record, found.fingerprint)
            check_rare_paths(record)
            score = score or (named.timed(self.model) if part.score == "timed" else None)
        if score is None or not settings.replicas:
            workers.control.watcher.stage("choosing a score" if score is None else "running pilots")
        choice = setup.choose(self.model, score, settings, part.effort, found, workers)
        kill = settings.kill or max(1, choice.replicas // 10)
        if self.earlier is None:
            part = replace(part, replicas=choice.replicas, kill=kill, score=choice.score.name)
            self.record = replace(
                record,
                parts=(part,),
                tally=Tally.empty(len(self.model.observables), found.edges),
                fingerprint=found.fingerprint,
                typical=found.lineages,
                pilot_steps=found.steps + choice.steps,
                notes=choice.notes,
            )
        self.record = replace(self.record, score=choice.score)
        method = Method(
            choice.replicas, kill, edges if len(edges := self.record.tally.edges) else NO_CURVE
        )
        plan = Plan(self.model, choice.score, method, _keys.root(part.seed, "runs"))
        check_memory(plan.kernel, choice.replicas)
        return plan

    def _batches(self, plan: Plan, workers: Workers) -> Iterator[None]:
        native, watcher = isinstance(self.model, Chain), workers.control.watcher
        rel_error = self.settings.rel_error or DEFAULT_REL_ERROR
        precision = Precision(rel_error, native)
        now, others = time.perf_counter(), sum(part.runs for part in self.record.parts[:-1])
        while (have := self.record.tally.runs) < (
            wanted := self.settings.runs or precision.wanted(self.record.tally)
        ):
            watcher.progress(lambda: Result(self.record), wanted)
            for outcomes in workers.runs(plan, have - others, wanted - others):
                last, now = now, time.perf_counter()
                self.record = self.record.plus(outcomes, now - last)
                plan.cut = self.record.tally.cut
                watcher.progress(lambda: Result(self.record), wanted)
                yield
        self.record = replace(self.record, stopped="hopeless" if precision.hopeless else "done")


def _continued(earlier: Record, settings: Settings) -> Settings:
    """The settings of a saved job. Only when to stop may change."""
    part = earlier.parts[-1]
    asked = {
        "seed": (settings.seed, part.seed),
        "replicas": (settings.replicas, part.replicas or None),
        "kill": (settings.kill, part.kill or None),
        "score": (settings.score and setup.score_name(settings), part.asked),
        "barrier": ("function" if callable(settings.barrier) else settings.barrier, part.barrier),
    }
    for name, (new, old) in asked.items():
        if new is not None and new != old and (old is not None or name == "barrier"):
            raise InputError(f"cannot resume with {name} = {new}: the saved job has {name} = {old}")
        if new is None and old == "function":
            raise InputError(f"the saved job's {name} was a Python function: pass it again")
    stop = settings.runs, settings.rel_error
    runs, rel_error = stop if any(stop) else (earlier.runs, earlier.rel_error)
    chosen: dict[str, Any] = {
        name: getattr(settings, name) or old for name, (_, old) in asked.items()
    }
    return replace(settings, runs=runs, rel_error=rel_error, **chosen)
