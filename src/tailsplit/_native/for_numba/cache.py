"""The engine's compiled code on disk. This uses private parts of Numba."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache as memoised
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from tailsplit._native import cache


@memoised
def _engine_source() -> str:
    """A hash of every file that holds a compiled function, or a constant or callee of one."""
    package = Path(__file__).parents[2]
    folders = "_engines/vector", "_samplers", "_committors/jumps"
    sources = [x.read_bytes() for each in folders for x in sorted((package / each).rglob("*.py"))]
    others = "_engines/contract", "_base/randomness", "_base/limits", "_native/jit"
    found = [(package / f"{each}.py").read_bytes() for each in (*others, "_native/for_numba/links")]
    return cache.name_for(numba.__version__, found + [x for x in sources if b"@jit" in x])


class Cache(NullCache):
    """Numba's own cache misses changes to a callee's file, and fails on a damaged entry."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = f"{function.__module__}.{function.__qualname__}"

    def _name(self, signature: Any, codegen: Any) -> str:
        key = (self._function, str(signature), codegen.magic_tuple(), sys.version)
        return f"{cache.name_for(_engine_source(), key)}.engine"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = cache.read(self._name(sig, target_context.codegen()))
        if content is None:
            return None
        # Numba would refresh its registries here, which takes a third of a second. Code without
        # reference counts needs nothing from them.
        with suppress(Exception):  # a private interface: if it changes, Numba compiles instead
            return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            cache.write(self._name(sig, cres.codegen), serialize.dumps(cres._reduce()))
