"""Workers on a Dask cluster."""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from tailsplit._base.errors import InputError, MachineError, quoted
from tailsplit._base.version import build
from tailsplit._workers import parcel
from tailsplit._workers.control import Control
from tailsplit._workers.threads import T, Workers
from tailsplit._workers.workload import Batch, Workload

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as Remote

_ATTEMPTS = 3  # each of which Dask itself tries on several workers


def connect(address: str) -> "Client":
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs Dask's `distributed`: install the extra tailsplit[cluster], "
            'with pip install ".[cluster]" in a clone of tailsplit'
        ) from None
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {quoted(address)}: {error}") from None


@dataclass
class _Batch:
    workload: Workload
    first: int
    count: int
    remote: "Remote" = None


class Cluster(Workers):
    batch_seconds = 1.0  # a task costs Dask about a millisecond, and its result a transfer
    depth = 16  # an adaptive cluster grows until what is queued would take it five seconds

    def __init__(self, client: "Client", control: Control) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {quoted(client)}")
        super().__init__(1, control)
        self._client, self._looked, self._told = client, 0.0, False
        self._sent: tuple[Workload | None, Remote] = None, None
        self._flying: dict[object, _Batch] = {}  # by the future that stands for each

    def close(self) -> None:
        super().close()
        if self._client.status == "running":
            self._client.cancel([batch.remote for batch in self._flying.values()])

    def submit(self, workload: Workload, first: int, count: int) -> Future[Batch]:
        ticket: Future[Batch] = Future()
        self._flying[ticket] = _Batch(workload, first, count)
        self._launch(self._flying[ticket])
        return ticket

    def _launch(self, batch: _Batch) -> None:
        self._count_workers()
        if self._sent[0] is not batch.workload:
            # A task, not a scatter: the scheduler can then replace it if its holders die.
            packed = parcel.packed(batch.workload, batch.workload.sampler.model)
            with warnings.catch_warnings(action="ignore"):
                self._sent = batch.workload, self._client.submit(bytes, packed, pure=False)
        batch.remote = self._client.submit(
            _checked_batch(), build(), self._sent[1], batch.first, batch.count, pure=False
        )

    def _count_workers(self) -> None:
        if time.monotonic() - self._looked < 1:
            return
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise MachineError(f"lost the Dask scheduler: {error}") from None
        self.count, self._looked = max(threads, 1), time.monotonic()
        if not threads and not self._told:
            address = self._client.scheduler.address
            self.control.watcher.notice(
                "Waiting for workers: the scheduler has none. "
                f"Start one with `dask worker {address}`."
            )
        self._told = not threads

    def collect(self, future: Future[T]) -> T:
        from distributed import KilledWorker

        batch = self._flying[future]
        for _ in range(_ATTEMPTS):
            try:
                result = super().collect(_fetched(batch.remote))
            except (KilledWorker, CancelledError) as error:
                cause, self._sent = error, (None, None)
                if self._client.status != "running":
                    break
                self._launch(batch)
            else:
                del self._flying[future]
                return cast(T, result)
        raise MachineError(
            f"the cluster keeps losing the batch from run {batch.first + 1} on, "
            f"which may not be dropped: {cause}"
        )

    def waiting(self) -> None:
        super().waiting()
        self._count_workers()


def _checked_batch() -> Callable[[str, bytes, int, int], Batch]:
    """It travels whole, and so works on a worker that has any other version."""

    def tailsplit_batch(expected: str, packed: bytes, first: int, count: int) -> "Batch":
        from importlib import import_module

        package = import_module("tailsplit")
        version = getattr(getattr(package, "_base", None), "version", None)
        found = version.build() if version and hasattr(version, "build") else package.__version__
        if found != expected:
            raise getattr(package, "MachineError", package.RunError)(
                f"a Dask worker has tailsplit {found}, and this job has {expected}: install the "
                "same version on every machine, and start the workers again"
            )
        return import_module("tailsplit._workers.workload").remote_batch(packed, first, count)

    return tailsplit_batch


def _fetched(remote: "Remote") -> Future[object]:
    """Wait in a thread. Dask's own time-out would cancel a transfer that is merely slow."""
    local: Future[object] = Future()

    def fetch() -> None:
        try:
            local.set_result(remote.result())
        except BaseException as error:
            local.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return local
