"""Objects sent to other processes. A worker opens each parcel once, and so compiles once."""

import io
import os
import pickle
import random
import signal
import threading
import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from tailsplit._base.errors import MachineError
from tailsplit._base.meter import Meter
from tailsplit._dynamics.process import Process
from tailsplit._engines.python.black_box import BlackBox, Stepped
from tailsplit._engines.python.black_box import Task as StepTask
from tailsplit._engines.python.walker import Branched, Task, Walker, portable
from tailsplit._engines.score import FunctionScore
from tailsplit._models.model import Model

_WATCH_SECONDS = 0.5
SIGNATURE_STEPS = 3
_opened: dict[bytes, object] = {}
# A worker may have several threads, and a user's function may keep things between its calls.
ALONE = threading.RLock()
_FRESH = {
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
    random.Random: random.Random,
}


def packed(content: object, model: Model | BlackBox) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: object) -> object:
            """A simulator's own generators are seeded anew, or all workers would draw alike."""
            if type(value) in _FRESH and not model.replays:
                return _FRESH[type(value)], ()
            return super().reducer_override(value)

    file = io.BytesIO()
    Pickler(file).dump((content, model, model.signature()))
    return uuid.uuid4().bytes + file.getvalue()


class Boxes:
    """Parcels for the steps of a simulator. Only the first has each worker check its model."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._parcels = meter, dict[BlackBox, bytes]()

    def of(self, box: BlackBox, workers: int) -> bytes:
        if box not in self._parcels:
            steps = 0 if self._parcels else SIGNATURE_STEPS
            self._meter.reserve((workers + 1) * steps)
            self._parcels[box] = packed(box, replace(box, signature_steps=steps))
        return self._parcels[box]


def opened(parcel: bytes) -> object:
    label = bytes(parcel[:16])
    with ALONE:
        if label not in _opened:
            for old in list(_opened)[:-3]:
                del _opened[old]
            content, model, expected = pickle.loads(parcel[16:])
            found = model.signature()
            if len(found) != len(expected) or not np.allclose(found, expected, 1e-7, 0):
                raise MachineError(
                    "the model behaves differently in a worker process. Workers import its module "
                    "afresh, and miss what was changed at run time: pass such values in a closure "
                    "or with functools.partial, or use workers=1"
                )
            _opened[label] = content
        return _opened[label]


def remote_branches(parcel: bytes, tasks: Sequence[Task]) -> list[Branched]:
    try:
        walker = Walker(*cast(tuple[Process, FunctionScore], opened(parcel)))
        with ALONE:
            return [walker.branch(*task) for task in tasks]
    except Exception as error:
        raise portable(error) from error.__cause__


def remote_steps(parcel: bytes, task: StepTask) -> tuple[Stepped, float]:
    try:
        with ALONE:
            return cast(BlackBox, opened(parcel)).timed(task)
    except Exception as error:
        raise portable(error) from error.__cause__


def serve(parent: int) -> None:
    """Ctrl-C reaches the whole process group, and is the parent's affair. Its death ends us."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere, a process is not told of a new parent
        threading.Thread(target=watch, daemon=True).start()
