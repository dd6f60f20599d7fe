"""What surrounds one job or several: the output file, the cluster and the signals."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar

from tailsplit._base import limits
from tailsplit._base.errors import InputError, StorageError, located
from tailsplit._base.users import Given
from tailsplit._jobs.job import Job, Resources
from tailsplit._jobs.resuming import matched
from tailsplit._jobs.saving import Saver
from tailsplit._jobs.work import Work
from tailsplit._problem.problem import Problem
from tailsplit._problem.settings import Settings
from tailsplit._problem.values import as_count
from tailsplit._results.files import disk, storage
from tailsplit._results.record import Record, Study
from tailsplit._workers import cluster
from tailsplit._workers.checkpoint import Checkpoint
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import usable_cores

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
# Called again just before its job runs, since a user's function may set what a model reads.
Task = Callable[[], tuple[Problem, Settings]]


class Programme(Protocol):
    """The jobs of one command, in their order."""

    jobs: list[Job]

    def contents(self) -> tuple[Study | None, list[Work]]:
        """As they stand, to be saved."""

    def run(self, resources: Resources, saver: Saver) -> None:
        """It returns early after a signal."""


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
        return self.conduct(partial(_Listed, tasks, study), lambda _, works: assemble(works))

    def conduct(
        self, begin: Callable[["Session"], Programme], assemble: Callable[[Given, list[Work]], T]
    ) -> tuple[T, int]:
        """The same for any programme, which is begun once the output file has been claimed."""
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
            programme = begin(self)
            stack.callback(_release, programme)
            if self.scheduler is not None:
                client = stack.enter_context(cluster.connect(self.scheduler))
            stack.enter_context(control.signals())
            saver = Saver(path, programme.contents, control.watcher)
            checkpoint = None if path is None else Checkpoint(path, control.watcher, saver.write)
            try:
                programme.run(Resources(control, workers, client, checkpoint), saver)
                answer = assemble(*programme.contents())
            except Exception:
                if any(job.progressed for job in programme.jobs):
                    with suppress(StorageError):  # the first error is the one to report
                        saver.write(last=True)
                raise
            try:
                saver.write(last=True)
            except StorageError as error:
                error.result = answer
                raise
            if checkpoint is not None and all(job.complete for job in programme.jobs):
                checkpoint.discard()
        return answer, control.signal


class _Listed:
    """Jobs that are known from the start."""

    def __init__(self, tasks: Sequence[Task], study: Study | None, session: Session) -> None:
        self._tasks, self._study = tasks, study
        if (stored := session.stored()) is None:
            self.jobs = [Job(*task()) for task in tasks]
            return
        with located(str(session.out)):
            saved = zip(tasks, matched(*stored, study), strict=True)
            self.jobs = [Job(*task(), earlier) for task, earlier in saved]

    def contents(self) -> tuple[Study | None, list[Work]]:
        return self._study, [job.work for job in self.jobs]

    def run(self, resources: Resources, saver: Saver) -> None:
        jobs, study, control = self.jobs, self._study, resources.control
        for index, task in enumerate(self._tasks):
            control.watcher.job(f"{index + 1} of {len(jobs)}" if jobs[1:] else "")
            if index:
                saver.write()  # this job's set-up may take long
            job = jobs[index] = jobs[index].renewed(task()[0]) if study else jobs[index]
            job.run(resources, saver.write_if_due)
            if job.complete:
                job.record = saver.completed(job.work, control, job.spare_seconds)
            job.planner = None
            if study is not None and study.kind != "compare":
                job.sampler = None  # its table may be large
            if control.signal:
                break


def _release(programme: Programme) -> None:
    for job in programme.jobs:
        job.release()
