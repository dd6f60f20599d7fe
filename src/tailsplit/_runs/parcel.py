"""Objects sent to other processes. A worker opens each parcel once, and so compiles once."""

import pickle
import signal
import threading
import uuid
from collections.abc import Sequence
from typing import Any

from tailsplit._kernel.walker import Branched, Walker, portable

_opened: dict[bytes, Any] = {}
_lock = threading.Lock()


def packed(content: Any) -> bytes:
    import cloudpickle

    return uuid.uuid4().bytes + bytes(cloudpickle.dumps(content))


def opened(parcel: bytes) -> Any:
    label = bytes(parcel[:16])
    with _lock:
        if label not in _opened:
            for old in list(_opened)[:-3]:
                del _opened[old]
            _opened[label] = pickle.loads(parcel[16:])
        return _opened[label]


def remote_branches(parcel: bytes, tasks: Sequence[Any]) -> list[Branched]:
    try:
        walker = Walker(*opened(parcel))
        return [walker.branch(*task) for task in tasks]
    except Exception as error:
        raise portable(error) from error.__cause__


def ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group. The main process decides what happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
