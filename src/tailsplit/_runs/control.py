"""Stopping a job early: at its time limit, on Ctrl-C and on SIGTERM."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tailsplit._errors import StoppedError


class Watcher:
    """Hears how a job is going. This one only passes on what a user must not miss."""

    def job(self, number: int, count: int) -> None:
        pass

    def stage(self, text: str) -> None:
        pass

    def progress(self, report: Callable[[], Any], target: int) -> None:
        """`report` builds the result so far, if it is wanted."""

    def notice(self, text: str) -> None:
        import warnings

        warnings.warn(text, RuntimeWarning, stacklevel=2)


class Control:
    """Compiled code cannot be interrupted, so it watches the flag `stop[0]`."""

    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher
        self.stop = np.zeros(1, np.uint8)
        self.signal = 0  # the one that came, if any
        self._armed = False

    def check(self) -> None:
        if self.stop[0]:
            raise StoppedError

    @contextmanager
    def signals(self) -> Iterator[None]:
        """Take over Ctrl-C and SIGTERM, unless the program has handlers of its own."""
        defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        main = threading.current_thread() is threading.main_thread()
        taken = {n: usual for n, usual in defaults.items() if main and signal.getsignal(n) == usual}
        for number in taken:
            signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, usual in taken.items():
                signal.signal(number, usual)

    def _handle(self, number: int, frame: Any) -> None:
        """Raise only inside `working`, so that the final save goes through; or if asked twice."""
        again = self.signal == number == signal.SIGINT
        self.signal, self.stop[0] = number, 1
        if self._armed or again:
            self._armed = False
            raise KeyboardInterrupt

    @contextmanager
    def working(self, seconds: float | None, began: float) -> Iterator[None]:
        """A stretch of work that ends quietly when the time is up or a signal comes."""
        self.stop = stop = np.array([self.signal], np.uint8)
        left = min((seconds or 0) - (time.perf_counter() - began), threading.TIMEOUT_MAX)
        timer = threading.Timer(max(left, 0), stop.fill, [1])
        if seconds is not None:
            timer.start()
        try:
            self._armed = True
            yield
        except StoppedError:
            pass
        except KeyboardInterrupt:
            self.signal = self.signal or signal.SIGINT
        finally:
            self._armed = False
            timer.cancel()
            stop[0] = 1  # whatever is still running is not wanted
