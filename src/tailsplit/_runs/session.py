"""What surrounds one job or several: the output file, the cluster and the signals."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from tailsplit import _limits
from tailsplit._errors import InputError, RunError, located
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import as_count
from tailsplit._result import disk, storage
from tailsplit._result.record import Record, Study
from tailsplit._result.samples import samples_of
from tailsplit._runs import cluster
from tailsplit._runs.control import Control, Watcher
from tailsplit._runs.job import Job, Resources
from tailsplit._runs.resuming import matched
from tailsplit._runs.snapshot import Snapshot
from tailsplit._runs.workers import usable_cores

_COMPLETE = ("done", "hopeless")
# Called again just before its job runs, since a user's function may set what a model reads.
Task = Callable[[], tuple[Problem, Settings]]


@dataclass(frozen=True)
class Session:
    """The options that say where a job runs and is saved. None of them changes a result."""

    workers: int | None = None
    client: Any = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    resume: bool = False
    watcher: Watcher | None = None

    def stored(self) -> tuple[Study | None, list[Record]] | None:
        """What there is to resume."""
        if self.resume and self.out is not None and os.path.lexists(self.out):
            return storage.read(self.out)
        return None

    def run(self, tasks: Sequence[Task], study: Study | None = None) -> tuple[list[Record], int]:
        """A record for each task, and the signal that ended them, if any."""
        if self.resume and self.out is None:
            raise InputError("resume needs out: the file to go on from")
        if self.client is not None and self.scheduler is not None:
            raise InputError("give client or scheduler, not both")
        workers = (
            usable_cores()
            if self.workers is None
            else as_count("workers", self.workers, 1, _limits.WORKERS)
        )
        control = Control(self.watcher or Watcher())
        with ExitStack() as stack:
            path = (
                None
                if self.out is None
                else stack.enter_context(disk.claimed(self.out, overwrite=self.resume))
            )
            jobs = self._jobs(tasks, study)
            client = (
                self.client
                if self.scheduler is None
                else stack.enter_context(cluster.connect(self.scheduler))
            )
            stack.enter_context(control.signals())
            timer = disk.SaveTimer(at_once=True)

            def write() -> None:
                if path is not None:
                    began = time.perf_counter()
                    storage.write(path, study, [job.record for job in jobs], thorough=False)
                    timer.saved(began)

            def save() -> None:
                if timer.due():
                    write()

            snapshot = None if path is None else Snapshot(path, control.watcher, write)
            try:
                for index, task in enumerate(tasks):
                    control.watcher.job(index + 1, len(jobs))
                    job = jobs[index] = jobs[index].renewed(task()[0]) if study else jobs[index]
                    job.run(Resources(control, workers, client, snapshot), save)
                    if path is not None and job.record.stopped in _COMPLETE:
                        write()  # sample paths of a Python model take time, so the runs go first
                        job.record = replace(job.record, samples=samples_of(job.record))
                    if study is not None and study.kind != "compare":
                        job.record = replace(job.record, score=None)  # its table may be large
                    if control.signal:
                        break
            except Exception:
                if any(job.progressed for job in jobs):
                    with suppress(RunError):  # the first error is the one to report
                        write()
                raise
            write()
            if snapshot is not None and all(job.record.stopped in _COMPLETE for job in jobs):
                snapshot.discard()
        return [job.record for job in jobs], control.signal

    def _jobs(self, tasks: Sequence[Task], study: Study | None) -> list[Job]:
        stored = self.stored()
        if stored is None:
            return [Job(*task()) for task in tasks]
        with located(str(self.out)):
            return [
                Job(*task(), earlier)
                for task, earlier in zip(tasks, matched(*stored, study), strict=True)
            ]
