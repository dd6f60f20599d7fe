"""Workers on a Dask cluster."""

import threading
import time
import warnings
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import Any

from tailsplit._errors import InputError, RunError, quoted
from tailsplit._runs import parcel
from tailsplit._runs.control import Control
from tailsplit._runs.plan import Plan, remote_batch
from tailsplit._runs.workers import Workers

_ATTEMPTS = 3  # each of which Dask itself tries on several workers


def connect(address: str) -> Any:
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
    plan: Plan
    first: int
    count: int
    future: Any = None


class Cluster(Workers):
    batch_seconds = 1.0

    def __init__(self, client: Any, control: Control) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {quoted(client)}")
        super().__init__(1, control)
        self._client, self._looked, self._told = client, 0.0, False
        self._sent: tuple[Plan | None, Any] = None, None
        self._flying: list[_Batch] = []

    def close(self) -> None:
        super().close()
        if self._client.status == "running":
            self._client.cancel([batch.future for batch in self._flying])

    def submit(self, plan: Plan, first: int, count: int) -> Any:
        self._flying.append(_Batch(plan, first, count))
        self._launch(self._flying[-1])
        return self._flying[-1]

    def _launch(self, batch: _Batch) -> None:
        self._count_workers()
        if self._sent[0] is not batch.plan:
            # A task, not a scatter: the scheduler can then replace it if its holders die.
            packed = parcel.packed(batch.plan, batch.plan.model)
            with warnings.catch_warnings(action="ignore"):
                self._sent = batch.plan, self._client.submit(bytes, packed, pure=False)
        batch.future = self._client.submit(
            remote_batch, self._sent[1], batch.first, batch.count, pure=False
        )

    def _count_workers(self) -> None:
        if time.monotonic() - self._looked < 1:
            return
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunError(f"lost the Dask scheduler: {error}") from None
        self.count, self._looked = max(threads, 1), time.monotonic()
        if not threads and not self._told:
            address = self._client.scheduler.address
            self.control.watcher.notice(
                "Waiting for workers: the scheduler has none. "
                f"Start one with `dask worker {address}`."
            )
        self._told = not threads

    def collect(self, future: Any) -> Any:
        from distributed import KilledWorker

        batch = future
        for _ in range(_ATTEMPTS):
            try:
                result = super().collect(_fetched(batch.future))
            except (KilledWorker, CancelledError) as error:
                cause, self._sent = error, (None, None)
                if self._client.status != "running":
                    break
                self._launch(batch)
            else:
                self._flying.remove(batch)
                return result
        raise RunError(
            f"the cluster keeps losing the batch from run {batch.first + 1} on, "
            f"which may not be dropped: {cause}"
        )

    def waiting(self) -> None:
        super().waiting()
        self._count_workers()


def _fetched(remote: Any) -> Future[Any]:
    """Wait in a thread. Dask's own time-out would cancel a transfer that is merely slow."""
    local: Future[Any] = Future()

    def fetch() -> None:
        try:
            local.set_result(remote.result())
        except BaseException as error:
            local.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return local
