"""One estimate, from its set-up to its last run."""

import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from tailsplit import _keys
from tailsplit._kernel.python import compiled_walk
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
from tailsplit._runs.resuming import continued
from tailsplit._runs.snapshot import Snapshot
from tailsplit._runs.stopping import Precision
from tailsplit._runs.survey import Survey, survey
from tailsplit._runs.workers import Workers
from tailsplit._score import named
from tailsplit._score.score import FunctionScore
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
        # A saved job that was stopped during its set-up has only its settings to offer.
        self.earlier = earlier if earlier is not None and earlier.typical else None
        if earlier is not None:
            check_same_problem(earlier.tables, tables)
            settings = continued(earlier, settings)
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
    def complete(self) -> bool:
        return self.record.stopped in ("done", "hopeless")

    @property
    def progressed(self) -> bool:
        return self.record.tally.runs > (self.earlier.tally.runs if self.earlier else 0)

    def run(self, resources: Resources, saved: Callable[[], None]) -> None:
        """`saved` is called whenever there is more to save."""
        control, began, before = resources.control, time.perf_counter(), self.record.seconds
        precision = Precision(
            self.settings.rel_error or DEFAULT_REL_ERROR, isinstance(self.model, Chain)
        )
        workers: Workers | None = None
        stopped, finished = "error", False

        def wanted() -> int:
            return self.settings.runs or precision.wanted(self.record.tally)

        def note(stopped: str) -> None:
            seconds = before + time.perf_counter() - began
            self.record = replace(self.record, stopped=stopped, seconds=seconds)

        try:
            with control.working(self.settings.max_time):
                control.watcher.stage("preparing")
                workers = self._workers(resources)
                found = survey(self.model, workers)
                if self.earlier is not None:
                    check_same_model(self.record, found.fingerprint)
                    check_rare_paths(self.record)
                if self.record.tally.runs < wanted():
                    for _ in self._batches(self._plan(found, workers), workers, wanted):
                        note("")
                        saved()
                finished = True
            stopped = "signal" if control.signal else "time"
            if finished:
                stopped = "hopeless" if precision.hopeless else "done"
        finally:
            if workers is not None:
                workers.close()
            note(stopped)

    def _workers(self, resources: Resources) -> Workers:
        control, compiled = resources.control, True
        if not isinstance(self.model, Chain):
            score = self._score or named.NO_SCORE
            assert isinstance(score, FunctionScore)
            walk, why_not = compiled_walk(self.model, score)
            compiled = walk is not None
            if why_not:
                control.watcher.notice(
                    "The model runs as Python, which is slow, since Numba cannot compile it: "
                    + why_not
                )
                self.model = replace(self.model, compile=False)
                self.record = replace(self.record, model=self.model)
        if resources.client is not None:
            return Cluster(resources.client, control)
        if compiled:
            return Workers(resources.workers, control)
        return Processes(resources.workers, control, resources.snapshot)

    def _choose(self, found: Survey, workers: Workers) -> setup.Choice:
        control, part, score = workers.control, self.record.parts[-1], self._score
        if self.earlier is not None and part.score == "timed":
            score = score or named.timed(self.model)
        control.watcher.stage("choosing a score" if score is None else "preparing")
        # A resumed job must get its score back, however long that takes.
        choice = None
        with control.part_of_the_time(0.5 if self.earlier is None else None):
            choice = setup.choose(self.model, score, self.settings, part.effort, found, workers)
        if choice is None:
            control.check()
        return choice or setup.unaided(self.model, score, self.settings, "Set-up ran out of time")

    def _plan(self, found: Survey, workers: Workers) -> Plan:
        record, settings, part = self.record, self.settings, self.record.parts[-1]
        choice = self._choose(found, workers)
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
        edges = self.record.tally.edges
        method = Method(choice.replicas, kill, edges if len(edges) else NO_CURVE)
        plan = Plan(self.model, choice.score, method, _keys.root(part.seed, "runs"))
        check_memory(plan.kernel, choice.replicas)
        return plan

    def _batches(self, plan: Plan, workers: Workers, wanted: Callable[[], int]) -> Iterator[None]:
        watcher, now = workers.control.watcher, time.perf_counter()
        others = sum(part.runs for part in self.record.parts[:-1])  # of a merged result
        while (have := self.record.tally.runs) < (target := wanted()):
            watcher.progress(lambda: Result(self.record), target)
            for outcomes in workers.runs(plan, have - others, target - others):
                last, now = now, time.perf_counter()
                self.record = self.record.plus(outcomes, now - last)
                plan.cut = self.record.tally.cut
                watcher.progress(lambda: Result(self.record), target)
                yield
