"""A checkpoint inside one run of a slow simulator.

It holds the user's own state objects, so it is a pickle. It is therefore a file of its own,
beside the result file, and is read only on an explicit resume.
"""

import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tailsplit._errors import InputError
from tailsplit._kernel.python import PythonSession
from tailsplit._result.disk import SaveTimer, write_atomically
from tailsplit._runs.control import Watcher
from tailsplit._runs.plan import Plan
from tailsplit._splitting.group import Group
from tailsplit._version import __version__


class Snapshot:
    def __init__(
        self, result_path: Path, watcher: Watcher, save_result: Callable[[], None]
    ) -> None:
        """It counts only beside its result file, which says what problem and seed it is for."""
        self._path, self._watcher = result_path.with_name(f"{result_path.name}.run"), watcher
        self._timer, self._working, self._save_result = SaveTimer(), True, save_result
        self._stored: dict[str, Any] = {}
        if not result_path.exists():
            self.discard()
        elif self._path.exists():
            try:
                self._stored = pickle.loads(self._path.read_bytes())
            except Exception as error:
                raise InputError(
                    f"{self._path}: cannot read this checkpoint of an unfinished run ({error}). "
                    "Delete it to start that run again"
                ) from None

    @staticmethod
    def _label(plan: Plan, index: int) -> tuple[Any, ...]:
        return __version__, plan.root_key, index, plan.method.replicas, plan.method.kill

    def holds(self, plan: Plan, index: int) -> bool:
        return self._stored.get("label") == self._label(plan, index)

    def attach(self, plan: Plan, index: int, group: Group) -> Callable[[Group], None]:
        """Restore `group` if it is the stored one; return what to call between iterations."""
        session = group.session
        assert isinstance(session, PythonSession)
        if self.holds(plan, index):
            group.restore(self._stored["arrays"])
            session.points, self._stored = self._stored["points"], {}

        def save(group: Group) -> None:
            import cloudpickle

            if not self._working or not self._timer.due():
                return
            began = time.perf_counter()
            content = {"label": self._label(plan, index), "arrays": group.arrays()}
            try:
                data = cloudpickle.dumps(content | {"points": session.points})
            except Exception as error:
                self._working = False
                self._watcher.notice(f"An unfinished run cannot be saved: {error}")
                return
            self._save_result()
            write_atomically(self._path, data)
            self._timer.saved(began)

        return save

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)
