"""What surrounds one job or several: the output file, the cluster and the signals."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from tailsplit._base import limits
from tailsplit._base.errors import InputError, StorageError, located
from tailsplit._files import disk, storage
from tailsplit._jobs.job import Job, Resources
from tailsplit._jobs.resuming import matched
from tailsplit._jobs.saving import Saver
from tailsplit._jobs.work import Work
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import as_count
from tailsplit._statistics.record import Record, Study
from tailsplit._workers import cluster
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.snapshot import Snapshot
from tailsplit._workers.threads import Workers, usable_cores

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
# Called again just before its job runs, since a user's function may set what a model reads.
Task = Callable[[], tuple[Problem, Settings]]


@dataclass(frozen=True)
class Session:
    """The options that say where a job runs and is saved. None of them changes a result."""

    workers: int | None = None
    client: "Client" = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    resume: bool = False
    watcher: Watcher | None = None

    def stored(self) -> tuple[Study | None, list[Record]] | None:
        """What there is to resume."""
        if self.resume and self.out is not None and os.path.lexists(self.out):
            return storage.read(self.out)
        return None

    def run(
        self, tasks: Sequence[Task], assemble: Callable[[list[Work]], T], study: Study | None = None
    ) -> tuple[T, int]:
        """What `assemble` makes of the work of all tasks, and any signal that ended them."""
        if self.resume and self.out is None:
            raise InputError("resume needs out: the file to go on from")
        if self.client is not None and self.scheduler is not None:
            raise InputError("give client or scheduler, not both")
        workers = usable_cores()
        if self.workers is not None:
            workers = as_count("workers", self.workers, 1, limits.WORKERS)
        control, path, client = Control(self.watcher or Watcher()), None, self.client
        with ExitStack() as stack:
            if self.out is not None:
                path = stack.enter_context(disk.claimed(self.out, overwrite=self.resume))
            jobs = self._jobs(tasks, study)
            stack.callback(_release, jobs)
            if self.scheduler is not None:
                client = stack.enter_context(cluster.connect(self.scheduler))
            stack.enter_context(control.signals())
            saver = Saver(path, study, lambda: [job.work for job in jobs], control.watcher)
            snapshot = None if path is None else Snapshot(path, control.watcher, saver.write)
            try:
                _in_turn(jobs, tasks, study, Resources(control, workers, client, snapshot), saver)
            except Exception:
                if any(job.progressed for job in jobs):
                    with suppress(StorageError):  # the first error is the one to report
                        saver.write(last=True)
                raise
            answer = assemble([job.work for job in jobs])
            try:
                saver.write(last=True)
            except StorageError as error:
                error.result = answer
                raise
            if snapshot is not None and all(job.complete for job in jobs):
                snapshot.discard()
        return answer, control.signal

    def _jobs(self, tasks: Sequence[Task], study: Study | None) -> list[Job]:
        stored = self.stored()
        if stored is None:
            return [Job(*task()) for task in tasks]
        with located(str(self.out)):
            return [
                Job(*task(), earlier)
                for task, earlier in zip(tasks, matched(*stored, study), strict=True)
            ]


def _release(jobs: list[Job]) -> None:
    for job in jobs:
        job.release()


def _in_turn(
    jobs: list[Job], tasks: Sequence[Task], study: Study | None, resources: Resources, saver: Saver
) -> None:
    for index, task in enumerate(tasks):
        resources.control.watcher.job(index + 1, len(jobs))
        if index:
            saver.write()  # this job's set-up may take long
        job = jobs[index] = jobs[index].renewed(task()[0]) if study else jobs[index]
        job.run(resources, saver.write_if_due)
        if job.complete:
            job.record = saver.completed(job.work, Workers(resources.workers, resources.control))
        if study is not None and study.kind != "compare":
            job.sampler = None  # its table may be large
        if resources.control.signal:
            break
