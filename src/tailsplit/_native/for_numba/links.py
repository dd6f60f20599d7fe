"""Compile a function that only other compiled code calls, without what a Python caller needs.

Numba would wrap, optimise and emit each such function by itself, and again inside every caller.
That is half of the first start. This uses private parts of Numba.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable, typeof_impl


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code, and optimised there."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Linked(registry.CPUDispatcher):
    """Python calls it as usual. Compiled code gets the bare function."""

    @property
    def _numba_type_(self) -> Any:
        return _bare(self.py_func, tuple(self.targetoptions.items()))


typeof_impl.register(Linked, lambda value, context: value._numba_type_)


@cache
def _bare(function: Callable[..., Any], options: tuple[tuple[str, Any], ...]) -> Any:
    target = registry.cpu_target

    @cache
    def compiled(*arguments: Any) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), dict(options))
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unfinished(target.target_context.codegen(), function.__name__)
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    @type_callable(function)
    def typing(context: Any) -> Any:
        return wraps(function)(lambda *given: compiled(*map(types.unliteral, given)).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = compiled(*signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, found.signature, arguments)

    target.typing_context.refresh()
    target.target_context.refresh()
    return target.typing_context.resolve_value_type(function)
