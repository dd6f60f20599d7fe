"""Turn a user's array function into expressions, by calling it on symbols.

A traced model runs in the same vector kernel as a problem file, and gets the same computed scores.
"""

from __future__ import annotations

import math
import numbers
import pickle
import random
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from tailsplit._base.users import Given, UserFunction
from tailsplit._formula.evaluate import UNARY
from tailsplit._formula.expr import CONDITIONS, ONE, ZERO, Expr, clamped, lift, node, where

_SPELLINGS = {name: name for name in UNARY} | {"fabs": "abs", "absolute": "abs"}
_SPELLINGS |= {"arctan": "atan", "arcsinh": "asinh"}


class UntraceableError(Exception):
    pass


class _NeedsValue(BaseException):
    """Not an Exception, so that a user's `except Exception` cannot hide it."""


class _Allowance(threading.local):
    left = math.inf  # symbols that the present trace may still make


_allowed = _Allowance()


def global_randomness() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


@contextmanager
def symbolically(operations: float = math.inf) -> Iterator[None]:
    """Any failure of a user's function on symbols only means that it cannot be traced."""
    _allowed.left = operations
    try:
        yield
    except (Exception, _NeedsValue) as error:
        raise UntraceableError(type(error).__name__) from error
    finally:
        _allowed.left = math.inf


def _operator(build: Callable[[Expr, Expr], Expr], logic: bool = False) -> Given:
    def method(self: Symbol, other: Given) -> Given:
        if not isinstance(other, Symbol | numbers.Real | np.bool_):
            return NotImplemented
        if logic and any(
            isinstance(x, Symbol) and x.expr.op not in CONDITIONS for x in (self, other)
        ):
            raise _NeedsValue("it works on the bits of a number")
        read = as_condition if logic else as_expression
        return Symbol(build(read(self), read(other)))

    return method


def _add(a: Expr, b: Expr) -> Expr:
    if all(each.op == "where" and each.args[1:] == (ONE, ZERO) for each in (a, b)):
        raise _NeedsValue("NumPy adds truth values as `or`, and Python as numbers")
    return a + b


class Symbol:
    """Stands for a float. What needs its value, such as `if`, ends the tracing."""

    shape, ndim, size = (), 0, 1

    def __init__(self, expr: Expr) -> None:
        self.expr = expr
        _allowed.left -= 1
        if _allowed.left < 0:
            raise _NeedsValue("it takes too many operations")

    def __bool__(self) -> bool:
        raise _NeedsValue("it needs the value of the state")

    __float__ = __int__ = __index__ = __bool__

    def __repr__(self) -> str:
        if _allowed.left < math.inf:
            raise _NeedsValue("it writes the state down")
        return "<a symbol>"

    def __getattr__(self, name: str) -> Callable[[], Symbol]:
        if name not in _SPELLINGS:  # NumPy computes sin(x) of an object as x.sin()
            raise AttributeError(name)
        return lambda: Symbol(node(_SPELLINGS[name], as_expression(self)))

    def __neg__(self) -> Symbol:
        return Symbol(-as_expression(self))

    def __abs__(self) -> Symbol:
        return self.fabs()

    def __invert__(self) -> Symbol:
        return Symbol(~(self & self).expr)

    def within(self, low: float, high: float) -> Symbol:
        return Symbol(clamped(as_expression(self), low, high))

    def conjugate(self) -> Symbol:
        return self

    __pos__ = conjugate
    __add__ = __radd__ = _operator(_add)
    __mul__ = __rmul__ = _operator(lambda a, b: a * b)
    __sub__ = _operator(lambda a, b: a - b)
    __rsub__ = _operator(lambda a, b: b - a)
    __truediv__ = _operator(lambda a, b: a / b)
    __rtruediv__ = _operator(lambda a, b: b / a)
    __pow__ = _operator(lambda a, b: node("pow", a, b))
    __rpow__ = _operator(lambda a, b: node("pow", b, a))
    __gt__ = _operator(lambda a, b: a > b)
    __ge__ = _operator(lambda a, b: a >= b)
    __lt__ = _operator(lambda a, b: a < b)
    __le__ = _operator(lambda a, b: a <= b)
    __eq__ = _operator(lambda a, b: node("eq", a, b))
    __ne__ = _operator(lambda a, b: ~node("eq", a, b))
    __and__ = __rand__ = _operator(lambda a, b: a & b, logic=True)
    __or__ = __ror__ = _operator(lambda a, b: a | b, logic=True)


def as_expression(value: Given) -> Expr:
    if isinstance(value, Symbol):
        return where(value.expr, 1, 0) if value.expr.op in CONDITIONS else value.expr
    return lift(float(value))


def as_condition(value: Given) -> Expr:
    if isinstance(value, Symbol) and value.expr.op in CONDITIONS:
        return value.expr
    return ~node("eq", as_expression(value), 0)


def _each(build: Callable[..., Expr], original: UserFunction) -> UserFunction:
    def function(*args: Given) -> Given:
        if not any(np.asarray(arg).dtype == object for arg in args):
            return original(*args)
        return np.frompyfunc(lambda *items: Symbol(build(*items)), len(args), 1)(*args)

    return function


def _applying(op: str, original: UserFunction) -> UserFunction:
    def build(*items: Given) -> Expr:
        if len(items) != (1 if op in UNARY else 2):
            raise _NeedsValue(f"{op} has further arguments")
        return node(op, *map(as_expression, items))

    return _each(build, original)


def _holding_symbols(original: UserFunction) -> UserFunction:
    def function(*args: Given, dtype: Given = None, **more: Given) -> Given:
        if dtype not in (None, float, np.float64):
            return original(*args, dtype=dtype, **more)
        array = original(*args, **more)
        return array.astype(object) if array.dtype == float else array

    return function


def _stand_ins(module: types.ModuleType) -> dict[str, Given]:
    """Versions of a module's functions that take symbols."""
    ops = _SPELLINGS | {"maximum": "max", "minimum": "min", "power": "pow", "pow": "pow"}
    found = {n: _applying(op, getattr(module, n)) for n, op in ops.items() if hasattr(module, n)}
    if module is np:
        makers = ("array", "asarray", "zeros", "ones", "full", "eye", "zeros_like", "ones_like")
        found |= {name: _holding_symbols(getattr(np, name)) for name in makers}
        found |= {"empty": found["zeros"], "empty_like": found["zeros_like"]}
        found["where"] = _each(
            lambda c, a, b: where(as_condition(c), as_expression(a), as_expression(b)), np.where
        )
        found |= {"max": _reducing("max", max), "min": _reducing("min", min)}
        found["clip"] = lambda x, low, high: found["minimum"](found["maximum"](x, low), high)
    return found


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self.__dict__.update(_stand_ins(module), _module=module)

    def __getattr__(self, name: str) -> Given:
        return getattr(self._module, name)


def _extreme(op: str, original: UserFunction) -> UserFunction:
    def function(*args: Given) -> Given:
        result, *others = args if len(args) > 1 else args[0]
        for other in others:
            result = _applying(op, original)(result, other)
        return result

    return function


def _reducing(op: str, original: UserFunction) -> UserFunction:
    return lambda x: _extreme(op, original)(list(np.ravel(x)))


def uncompiled(value: Given) -> Given:
    """The Python function behind one that Numba has compiled. Anything else stays as it is."""
    return value.py_func if type(value).__name__ == "CPUDispatcher" else value


def adapted(value: Given, depth: int = 0) -> Given:
    """A copy of a function that sees stand-ins for NumPy and math. The original is untouched."""
    if value is float and not depth:  # as an event's quantity
        return lambda x: x
    if value is np or value is math:
        return _Module(value)
    value = uncompiled(value)
    if value is np.max or value is np.min:
        return _stand_ins(np)[value.__name__]
    if isinstance(value, np.ufunc | types.BuiltinFunctionType):
        home, name = np if isinstance(value, np.ufunc) else math, value.__name__
        if getattr(home, name, None) is value:
            return _stand_ins(home).get(name, value)
    if not isinstance(value, types.FunctionType) or depth > 3:
        return value
    scope = {"max": _extreme("max", max), "min": _extreme("min", min)} | value.__globals__
    used = set(value.__code__.co_names) & set(value.__globals__)
    scope |= {name: adapted(scope[name], depth + 1) for name in used}
    copy = types.FunctionType(value.__code__, scope, None, value.__defaults__, value.__closure__)
    copy.__kwdefaults__ = value.__kwdefaults__
    return copy


def trace(function: UserFunction, *args: Expr | np.ndarray) -> np.ndarray:
    """What `function` returns for symbolic arguments, as an array of symbols and numbers."""
    wrap = np.frompyfunc(Symbol, 1, 1)
    with symbolically():
        symbols = [Symbol(arg) if isinstance(arg, Expr) else wrap(arg) for arg in args]
        result = np.array(adapted(function)(*symbols), dtype=object)
        for item in result.flat:
            as_expression(item)
    return result
