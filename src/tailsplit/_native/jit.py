"""Numba for the engine's own scalar code."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])
Index = Any  # an integer in compiled code, whose width and sign Numba infers

# These functions allocate nothing, so they can do without reference counts.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


_switch = threading.RLock()


@contextmanager
def _enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code, and the engine cannot run without."""
    with _switch:
        usual, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = usual


def jit(function: F) -> F:
    with _enabled():
        dispatcher = numba.njit(**OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        dispatcher.compile = _enabled()(dispatcher.compile)
    with suppress(ImportError):  # then every process compiles for itself
        from tailsplit._native.for_numba.cache import Cache

        dispatcher._cache = Cache(function)
    with suppress(ImportError):  # then the first start is slower
        from tailsplit._native.for_numba.links import Linked

        dispatcher.__class__ = Linked
    return cast(F, dispatcher)


@intrinsic
def trailing_zeros(context: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return word(word), build


@intrinsic
def select(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` on integers, which LLVM may not turn into a branch."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return numba.int64(numba.boolean, numba.int64, numba.int64), build


def _address(context: Any, builder: Any, array: Any, args: Any) -> Any:
    view = context.make_array(array)(context, builder, args[0])
    offset = builder.mul(args[1], builder.extract_value(view.strides, 0))
    return builder.gep(builder.bitcast(view.data, ir.IntType(8).as_pointer()), [offset])


@intrinsic
def row(context: Any, array: Any, index: Any) -> Any:
    """`array[index]` as a bare pointer, for an array whose rows are each contiguous."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args)
        return builder.bitcast(address, context.get_value_type(signature.return_type))

    return numba.types.CPointer(array.dtype)(array, numba.int64), build


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to bring the beginning of `array[index]` into the cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, word = _address(context, builder, array, args), ir.IntType(32)
        name = "llvm.prefetch.p0"
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.none(array, numba.int64), build
