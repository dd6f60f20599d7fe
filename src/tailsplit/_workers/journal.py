"""The calls of a guided simulator that no result file holds yet."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tailsplit._workers.old_checkpoints import loads

_SAVE_SHARE, _SAVE_SECONDS = 0.05, 0.2  # of the time, at most; and at least between two saves

Content = dict[str, Any]


class Journal:
    """Episodes that have ended, and the one under way. Without `write`, it keeps nothing.

    `write(content, with_result)` saves it. If `with_result`, the job's result is saved first.
    """

    def __init__(
        self, stored: Content | None = None, write: Callable[[Content, bool], None] | None = None
    ) -> None:
        self._finished: dict[object, bytes] = dict((stored or {}).get("finished", {}))
        self._label, self._episode = (stored or {}).get("unfinished", (None, None))
        self._write, self._next, self._behind = write, time.perf_counter() + _SAVE_SECONDS, True

    def finished(self, label: object) -> tuple[int, Any] | None:
        """The calls that an episode took, and what it gave."""
        return loads(self._finished[label]) if label in self._finished else None

    def unfinished(self, label: object) -> Any:
        return self._episode if label == self._label else None

    @contextmanager
    def watching(self, label: object, episode: object, counts: bool) -> Iterator[None]:
        self._label, self._episode = label, episode
        if counts:  # the next save will write the result first, and that holds all of these
            self._finished, self._behind = {}, True
        yield
        self._label = self._episode = None

    def keep(self, label: object, calls: int, found: object) -> None:
        if self._write is not None:
            import cloudpickle

            self._finished[label] = cloudpickle.dumps((calls, found))
            self.save_if_due()

    def save_if_due(self) -> None:
        """Only between two calls, where an episode can go on."""
        if self._write is None or (began := time.perf_counter()) < self._next:
            return
        content = {"finished": self._finished, "unfinished": (self._label, self._episode)}
        with_result, self._behind = self._behind, False
        self._write(content, with_result)
        now = time.perf_counter()
        pause = 0 if with_result else (now - began) / _SAVE_SHARE  # a result is saved only once
        self._next = now + max(_SAVE_SECONDS, pause)
