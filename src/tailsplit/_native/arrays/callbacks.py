"""An operator that is a Python function, as generated code calls it."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from tailsplit._formula.arrays import Operator


def address_of(operator: Operator, lanes: int) -> int:
    """Of a function that takes a pointer to the result, and one to each argument."""
    return int(ctypes.cast(_callback(operator, lanes), ctypes.c_void_p).value or 0)  # type: ignore[arg-type]


@cache  # code stays loaded for good, and so must what it calls
def _callback(operator: Operator, lanes: int) -> Callable[..., None]:
    kinds = [ctypes.c_double * (size * lanes) for size in (operator.size, *operator.takes)]

    def call(*addresses: int) -> None:
        result, *args = (
            np.frombuffer(memoryview(kind.from_address(address))).reshape(-1, lanes)
            for kind, address in zip(kinds, addresses, strict=True)
        )
        try:
            result[:] = operator(*args)
        except Exception:  # nothing can be raised through compiled code; the paths then fail
            result[:] = np.nan

    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(kinds))(call)
