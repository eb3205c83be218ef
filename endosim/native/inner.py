"""The decorator for functions that only kernels call.

With `numba.njit`, each would be optimised and turned into machine code together with all that
it calls, again at each level of the engine. These get that once, as part of their kernel.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, cpu_options, imputils, registry
from numba.core.typing import templates

from endosim.native.jit import SUMMING

Value = TypeVar("Value")


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _compiled(function: Callable[..., Any], arguments: tuple[Any, ...], sums: bool) -> Any:
    flags = compiler.Flags()
    flags.fastmath = cpu_options.FastMathOptions(SUMMING if sums else False)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt = "numpy", False
    typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
    library = _Unfinished(target.codegen(), function.__qualname__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)


def inner(function: Callable[..., Value]) -> Callable[..., Value]:
    """Makes a function that allocates nothing callable from kernels, by position only."""
    return _declared(function, False)


def summing_inner(function: Callable[..., Value]) -> Callable[..., Value]:
    """An `inner` function that may reorder its sums."""
    return _declared(function, True)


def _declared(function: Callable[..., Value], sums: bool) -> Callable[..., Value]:
    class Template(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return _compiled(function, tuple(map(types.unliteral, arguments)), sums).signature

    @imputils.lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = _compiled(function, tuple(signature.args), sums)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Template))
    return function
