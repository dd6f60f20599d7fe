"""A checkpoint inside one run of a slow simulator.

It holds the user's own state objects, so it is a pickle. It is therefore a file of its own,
beside the result file, and is read only on an explicit resume.
"""

import time
from collections.abc import Callable
from pathlib import Path

from tailsplit._base.errors import InputError, StorageError
from tailsplit._base.users import State
from tailsplit._engines.python.splitting import PythonSession
from tailsplit._results.files.disk import SaveTimer, write_atomically
from tailsplit._samplers.sampler import SlowGroup
from tailsplit._workers.control import Watcher
from tailsplit._workers.journal import Content, Journal
from tailsplit._workers.old_checkpoints import loads
from tailsplit._workers.sealed import MARK, sealed, unsealed
from tailsplit._workers.workload import Workload

_FORMAT = "1.0.0"  # the version in which the content of a checkpoint last changed
_PICKLE = b"\x80"


def _in_parts(content: Content) -> list[Content]:
    """Each is of use without the others."""
    finished = content.get("finished", {}).items()
    episodes = [{"label": content["label"], "finished": dict([each])} for each in finished]
    return [*episodes, content | {"finished": {}}]


class Checkpoint:
    def __init__(
        self, result_path: Path, watcher: Watcher, save_result: Callable[[], None]
    ) -> None:
        """It counts only beside its result file, which says what problem and seed it is for."""
        self._path, self._watcher = result_path.with_name(f"{result_path.name}.run"), watcher
        self._timer, self._working, self._save_result = SaveTimer(), True, save_result
        self.seed: int | None = None  # of the job that is running
        self._stored: dict[str, State] = {}
        if not result_path.exists():
            self.discard()
        elif self._path.exists():
            try:
                self._stored = self._read()
            except Exception as error:
                raise InputError(
                    f"{self._path}: cannot read this checkpoint of an unfinished run ({error}). "
                    "Delete it to start that run again"
                ) from None

    def _read(self) -> Content:
        data = self._path.read_bytes()
        if data.startswith(_PICKLE) and MARK not in data:  # as formats 1 to 3 have it
            return dict(loads(data))
        parts, lost = unsealed(data)
        if lost or not parts:
            self._watcher.notice(
                f"{self._path} is damaged: {lost:,} of its {len(data):,} bytes cannot be used. "
                "The work that they held is done again, and the result is not affected."
            )
        found: Content = {"finished": {}}
        for part in map(loads, parts):
            found |= part | {"finished": found["finished"] | part.get("finished", {})}
        return found

    @staticmethod
    def _label(workload: Workload, index: int) -> tuple[object, ...]:
        return _FORMAT, workload.root_key, index, workload.sampler.replicas, workload.sampler.kill

    def holds(self, workload: Workload, index: int) -> bool:
        return self._stored.get("label") == self._label(workload, index)

    def attach(
        self, workload: Workload, index: int, group: SlowGroup, session: PythonSession
    ) -> None:
        """Restore `group` if it is the stored one, and save it from now on."""
        if self.holds(workload, index):
            group.restore(self._stored["arrays"])
            session.points, self._stored = self._stored["points"], {}

        def save() -> None:
            if self._timer.due():
                began = time.perf_counter()
                content = {"label": self._label(workload, index), "arrays": group.arrays()}
                self._write(content | {"points": session.points}, True)
                self._timer.saved(began)

        group.between = save

    def journal(self) -> Journal:
        """Of a guided simulator."""
        label = "calls", self.seed

        def write(content: Content, with_result: bool) -> None:
            self._write(content | {"label": label}, with_result)

        return Journal(self._stored if self._stored.get("label") == label else None, write)

    def _write(self, content: Content, with_result: bool) -> None:
        import cloudpickle

        if not self._working:
            return
        try:
            data = sealed(map(cloudpickle.dumps, _in_parts(content)))
        except Exception as error:
            self._working = False
            self._watcher.notice(f"An unfinished run cannot be saved: {error}")
            return
        if with_result:
            self._save_result()
        try:
            write_atomically(self._path, data)
        except StorageError as error:
            self._watcher.notice(f"The unfinished run is not saved for now: {error}")

    def discard(self) -> None:
        self._stored = {}
        self._path.unlink(missing_ok=True)
