"""Objects sent to other processes. A worker opens each parcel once, and so compiles once."""

import io
import itertools
import pickle
import random
import signal
import threading
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailsplit._errors import RunError
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.walker import Branched, Walker, portable
from tailsplit._problem.discretise import Discretised
from tailsplit._problem.process import Process
from tailsplit._score.named import NO_SCORE

_opened: dict[bytes, Any] = {}
_lock = threading.Lock()
_FRESH = {
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
    random.Random: random.Random,
}


def _witness(model: Discretised) -> list[float]:
    """Φ over a few steps. A function from a module is sent by name, and may differ on arrival."""
    if not isinstance(model, Process) or not model.replay:
        return []
    walker = Walker(model, NO_SCORE)
    quantity, lineage = model.quantity.build(), Lineage(np.array([1]), np.array([0, 8]))
    points = itertools.islice(walker.follow(lineage), 1, None)
    return [float(quantity(model.goal.clock.time(p.step), p.state)) for p in points]


def packed(content: Any, model: Discretised) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            """A simulator's own generators are seeded anew, or all workers would draw alike."""
            if type(value) in _FRESH and not getattr(model, "replay", True):
                return _FRESH[type(value)], ()
            return super().reducer_override(value)

    file = io.BytesIO()
    Pickler(file).dump((content, model, _witness(model)))
    return uuid.uuid4().bytes + file.getvalue()


def opened(parcel: bytes) -> Any:
    label = bytes(parcel[:16])
    with _lock:
        if label not in _opened:
            for old in list(_opened)[:-3]:
                del _opened[old]
            content, model, expected = pickle.loads(parcel[16:])
            found = _witness(model)
            if len(found) != len(expected) or not np.allclose(found, expected, 1e-7, 0):
                raise RunError(
                    "the model behaves differently in a worker process. Workers import its module "
                    "afresh, and miss what was changed at run time: pass such values in a closure "
                    "or with functools.partial, or use workers=1"
                )
            _opened[label] = content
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
