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
from tailsplit._engines.python.black_box import BlackBox, Stepped, Task
from tailsplit._workers import parcel
from tailsplit._workers.control import Control
from tailsplit._workers.journal import Journal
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

    def __init__(self, client: "Client", control: Control, journal: Journal | None = None) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {quoted(client)}")
        super().__init__(1, control, journal)
        self._boxes, self._sent_boxes = parcel.Boxes(control.meter), dict[BlackBox, "Remote"]()
        self._lent: dict[object, Remote] = {}  # by the future that stands for each
        self._client, self._looked, self._told = client, 0.0, False
        self._sent: tuple[Workload | None, Remote] = None, None
        self._flying: dict[object, _Batch] = {}  # by the future that stands for each

    def close(self) -> None:
        super().close()
        if self._client.status == "running":
            self._client.cancel([batch.remote for batch in self._flying.values()])
            self._client.cancel(list(self._lent.values()))

    def can_take(self, box: BlackBox) -> bool:
        self._count_workers()
        return True

    def lend(self, box: BlackBox, task: Task) -> Future[tuple[Stepped, float]]:
        if box not in self._sent_boxes:
            self._sent_boxes[box] = self._send(self._boxes.of(box, self.count))
        call = _checked("parcel", "remote_steps")
        remote = self._client.submit(call, build(), self._sent_boxes[box], task, pure=False)
        self._lent[local := _fetched(remote)] = remote
        return cast(Future[tuple[Stepped, float]], local)

    def _send(self, packed: bytes) -> "Remote":
        """A task, not a scatter: the scheduler can then replace it if its holders die."""
        with warnings.catch_warnings(action="ignore"):
            return self._client.submit(bytes, packed, pure=False)

    def submit(self, workload: Workload, first: int, count: int) -> Future[Batch]:
        ticket: Future[Batch] = Future()
        self._flying[ticket] = _Batch(workload, first, count)
        self._launch(self._flying[ticket])
        return ticket

    def _launch(self, batch: _Batch) -> None:
        self._count_workers()
        if self._sent[0] is not batch.workload:
            packed = parcel.packed(batch.workload, batch.workload.sampler.model)
            self._sent = batch.workload, self._send(packed)
        batch.remote = self._client.submit(
            _checked("workload", "remote_batch"),
            build(),
            self._sent[1],
            batch.first,
            batch.count,
            pure=False,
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

        if self._lent.pop(future, None) is not None:
            try:
                return super().collect(future)
            except (KilledWorker, CancelledError) as error:
                raise MachineError(f"the cluster keeps losing a call: {error}") from None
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


def _checked(module: str, function: str) -> Callable[..., object]:
    """It travels whole, and so works on a worker that has any other version."""

    def tailsplit_batch(expected: str, *arguments: object) -> object:
        from importlib import import_module

        package = import_module("tailsplit")
        found = package.__version__  # which imports the rest
        version = getattr(getattr(package, "_base", None), "version", None)
        found = version.build() if version and hasattr(version, "build") else found
        if found != expected:
            raise getattr(package, "MachineError", package.RunError)(
                f"a Dask worker has tailsplit {found}, and this job has {expected}: install the "
                "same version on every machine, and start the workers again"
            )
        return getattr(import_module(f"tailsplit._workers.{module}"), function)(*arguments)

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
