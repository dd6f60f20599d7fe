"""Write result files, and keep one up to date while its jobs run."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from tailsplit._base.errors import StorageError
from tailsplit._jobs.on_demand.runs import with_curve
from tailsplit._jobs.on_demand.samples import with_samples
from tailsplit._jobs.work import Work
from tailsplit._results.files import disk, storage
from tailsplit._results.record import Record, Study
from tailsplit._workers.control import Control, Watcher


def save(
    name: str | os.PathLike[str], study: Study | None, works: Sequence[Work], overwrite: bool = True
) -> None:
    with disk.claimed(name, overwrite) as path:
        storage.write(path, study, _records(study, works, _completed))


def _completed(work: Work) -> Work:
    """With some paths. A tail curve can wait until it is asked for, if the file holds the model."""
    work = with_samples(work)
    return with_curve(work) if "python" in work.record.tables else work


def _records(
    study: Study | None, works: Sequence[Work], completed: Callable[[Work], Work]
) -> list[Record]:
    return [
        (completed(work) if study is None or study.is_shown(index) else work).record
        for index, work in enumerate(works)
    ]


class Saver:
    """Without a path it does nothing. `contents` gives the study and its jobs as they stand."""

    def __init__(
        self,
        path: Path | None,
        contents: Callable[[], tuple[Study | None, list[Work]]],
        watcher: Watcher,
    ) -> None:
        self._path, self._contents, self._watcher = path, contents, watcher
        self._timer = disk.SaveTimer(at_once=True)

    def write(self, last: bool = False) -> None:
        """A save that fails costs no run: the job goes on, and a later save may succeed.

        Only the last raises. If a reader holds the file, that one goes beside it.
        """
        if self._path is None:
            return
        began, (study, works) = time.perf_counter(), self._contents()
        records = _records(study, works, partial(with_samples, thorough=False))
        try:
            storage.write(self._path, study, records)
        except disk.BusyError as error:
            if last:
                spare = self._path.with_suffix(f".{os.getpid()}{self._path.suffix}")
                storage.write(spare, study, records)
                raise StorageError(f"{error} The result is saved in {spare} instead.") from None
        except StorageError as error:
            if last:
                raise
            self._watcher.notice(f"A save failed: {error} The job goes on, and will try again.")
        self._timer.saved(began)

    def write_if_due(self) -> None:
        if self._timer.due():
            self.write()

    def completed(self, work: Work, control: Control, seconds: float | None) -> Record:
        """Give a complete job what its file should hold, within what is left of any time limit.

        If that takes time, the runs are saved first.
        """
        if self._path is None:
            return work.record
        if "rare" not in (work := with_samples(work, thorough=False)).record.samples:
            self.write()
        with control.working(seconds):
            work = with_samples(work)
            work = _completed(work)
        return work.record
