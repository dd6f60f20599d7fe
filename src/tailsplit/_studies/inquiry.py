"""The jobs of a study in which each estimate tells where to make the next.

A resumed study asks for the same points again, and finds their runs in the file.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from tailsplit._base.errors import located
from tailsplit._base.users import Given
from tailsplit._jobs.identity import check_same_problem
from tailsplit._jobs.job import Job, Planning, Resources
from tailsplit._jobs.planner import Planner
from tailsplit._jobs.resuming import another_kind
from tailsplit._jobs.saving import Saver
from tailsplit._jobs.session import Session
from tailsplit._jobs.work import Work
from tailsplit._problem.file import to_tables
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._results.record import Record, Study


class _SignalError(Exception):
    pass


class Inquiry:
    """`pursue` asks it for estimates, and keeps its `report` true of all that is known so far."""

    def __init__(
        self, study: Study, problem: Problem, pursue: Callable[["Inquiry"], None], session: Session
    ) -> None:
        self._study, self._pursue, self._lead = study, pursue, ""
        self.report: dict[str, Given] = {**(study.report or {}), "problem": to_tables(problem)}
        self.seed, self._points = study.seed, dict[str, Job | Work]()
        self.jobs: list[Job] = []
        if (stored := session.stored()) is not None:
            with located(str(session.out)):
                self._take_up(*stored)

    def _take_up(self, old: Study | None, records: list[Record]) -> None:
        if old is None or old.report is None or old.kind != self._study.kind:
            raise another_kind(old, self._study)
        if (old.over, old.report["answer"]) != (self._study.over, self.report["answer"]):
            raise another_kind(old, self._study)
        check_same_problem(old.report["problem"], self.report["problem"])
        self._points = dict(zip(map(str, old.labels), map(Work, records), strict=True))

    def contents(self) -> tuple[Study, list[Work]]:
        labels = tuple(self._points)
        report = self.report | {"lead": labels.index(self._lead) if self._lead else None}
        works = [each.work if isinstance(each, Job) else each for each in self._points.values()]
        return replace(self._study, labels=labels, report=report), works

    def run(self, resources: Resources, saver: Saver) -> None:
        self.resources, self._saver = resources, saver
        self.report["ended"] = False
        with suppress(_SignalError):
            self._pursue(self)
            self.report["ended"] = True

    def job(
        self, label: str, problem: Problem, settings: Settings, planning: Planning = Planner
    ) -> Job:
        """Of a point. Building it checks the input, and makes no run."""
        known = self._points.get(label)
        if not isinstance(known, Job):
            known = Job(problem, settings, known.record if known else None, planning)
            self._points[label] = known
            self.jobs.append(known)
        return known

    def estimate(
        self, label: str, problem: Problem, settings: Settings, planning: Planning = Planner
    ) -> Record:
        """With at least the runs that the settings ask for, unless a limit comes first."""
        known, runs = self._points.get(label), settings.runs
        if known is not None and runs and known.record.tally.runs >= runs:
            return known.record
        job = self.job(label, problem, settings, planning)
        if runs:
            job.extend(runs)
        return self.make(label)

    def make(self, label: str) -> Record:
        """Run a job that has been built."""
        job, resources = self._points[label], self.resources
        assert isinstance(job, Job)
        # Calls that are saved for one point must not be taken for those of another.
        resources = resources if label == self._lead else replace(resources, checkpoint=None)
        resources.control.watcher.job(label)
        job.run(resources, self._saver.write_if_due)
        self.check()
        return job.record

    def check(self) -> None:
        """End the study if a signal has come."""
        if self.resources.control.signal:
            raise _SignalError

    def lead(self, label: str) -> None:
        """Take that point's estimate for the study's result. It has a job, or a saved record."""
        self._lead = label

    def complete(self) -> None:
        """Give the result what its file should hold."""
        job, resources = self._points.get(self._lead), self.resources
        if isinstance(job, Job) and job.complete:
            job.record = self._saver.completed(job.work, resources.control, job.spare_seconds)

    def retire(self) -> None:
        """Keep only the records of all jobs but that of the result."""
        for label, job in self._points.items():
            if isinstance(job, Job) and label != self._lead:
                self._points[label] = Work(job.record)
                job.retire()
