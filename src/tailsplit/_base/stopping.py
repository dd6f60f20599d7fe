"""The stop flag of the job in this thread, for work that is too deep to be handed one."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from tailsplit._base.errors import StoppedError

T = TypeVar("T")
FLAG: ContextVar[np.ndarray | None] = ContextVar("stop", default=None)
_FEW = 4096
_POLL_SECONDS, _NAME = 0.05, "tailsplit, in the background"


def check() -> None:
    if (flag := FLAG.get()) is not None and flag[0]:
        raise StoppedError


def checked(items: Sequence[T]) -> Iterable[T]:
    """With a check after every few."""
    if len(items) <= _FEW:
        return items

    def pieces() -> Iterator[Sequence[T]]:
        for low in range(0, len(items), _FEW):
            check()
            yield items[low : low + _FEW]

    return itertools.chain.from_iterable(pieces())


def unless_stopped(work: Callable[[], T]) -> T:
    """For work that cannot be cut short. After a stop, it ends in the background."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    check()
    threading.Thread(target=run, name=_NAME).start()
    while not wait([future], _POLL_SECONDS).done:
        check()
    return future.result()


def has_left_work() -> bool:
    return any(each.name == _NAME for each in threading.enumerate())
