"""Keep a result file up to date while its jobs run."""

import time
from dataclasses import replace
from pathlib import Path

from tailsplit._result import disk, storage
from tailsplit._result.record import Study
from tailsplit._result.samples import samples_of
from tailsplit._runs.job import Job


class Saver:
    """Without a path it does nothing. `jobs` may be changed in place."""

    def __init__(self, path: Path | None, study: Study | None, jobs: list[Job]) -> None:
        self._path, self._study, self._jobs = path, study, jobs
        self._timer = disk.SaveTimer(at_once=True)

    def write(self) -> None:
        if self._path is not None:
            began = time.perf_counter()
            records = [job.record for job in self._jobs]
            storage.write(self._path, self._study, records, thorough=False)
            self._timer.saved(began)

    def write_if_due(self) -> None:
        if self._timer.due():
            self.write()

    def add_samples(self, job: Job) -> None:
        """Give a complete job its sample of paths. If that takes time, the runs are saved first."""
        if self._path is not None:
            if not (samples := samples_of(job.record, thorough=False)):
                self.write()
            job.record = replace(job.record, samples=samples or samples_of(job.record))
