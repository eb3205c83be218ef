"""All use of Numba's private interfaces. `pyproject.toml` admits only the Numba it was tested on.

The cache. `cache=True` raises on a cut-off entry, misses changes to callees in other files, and
numbers its entries through an index that two processes can overwrite. Its folder can be chosen
only for the whole process, which would change the user's own settings.

Inner functions. With `register_jitable`, each is optimised and turned into machine code together
with all that it calls, again at each level of calls. The stochastic engine then takes about twice
as long to compile.

Reference counts. Only the option `_nrt` turns them off, and a function inherits it from its first
caller unless it is given.

Attributes. `overload_attribute` compiles a function for each field, and cannot assign to one.
Nothing public makes an array from an address within generated LLVM code.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba import extending, types
from numba.core import caching, codegen, compiler, cpu_options, registry, serialize
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.np.arrayobj import populate_array

from endosim.native import cache


class _DiskCache(caching.NullCache):
    """Stands in for the cache of a Numba function. `key` must determine the function's code."""

    def __init__(self, key: str) -> None:
        self._key = key

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Stored code needs only the runtime. Numba's cache also loads all that compiling needs.
        rtsys.initialize(context)
        payload = cache.read_entry(self._entry(signature, context.codegen()))
        return payload and compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            payload = serialize.dumps(compiled._reduce())
            cache.write_entry(self._entry(signature, compiled.codegen), payload)

    def _entry(self, signature: Any, target: Any) -> str:
        machine = target.magic_tuple(), numba.config.BOUNDSCHECK
        return cache.digest(self._key, str(signature), machine)


def cached_njit(
    function: Callable[..., Any], key: str, allocates: bool, options: dict[str, Any]
) -> Any:
    """As `numba.njit`, with the code kept in endosim's cache under `key`."""
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, _nrt=allocates, **options)
    if dispatcher is not function:
        dispatcher._cache = _DiskCache(key)
    return dispatcher


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_inner(
    function: Callable[..., Any], fastmath: set[str] | bool, inline: bool = False
) -> None:
    """As `register_jitable`, but the function is optimised only as part of its callers."""

    @functools.cache
    def compile_for(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.fastmath = cpu_options.FastMathOptions(fastmath)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Template(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compile_for(tuple(map(types.unliteral, arguments))).signature

    @extending.lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = compile_for(tuple(signature.args))
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Template))


def register_attributes(owner: type, type_of: Callable[[Any, str], Any]) -> None:
    """Types the attributes of a class of Numba types by `type_of(type, name)`, or None."""

    @extending.infer_getattr
    class Attributes(templates.AttributeTemplate):
        key = owner
        generic_resolve = staticmethod(type_of)


def array_view(array: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
    """Fills an empty array structure with LLVM values, and returns it. It owns no memory."""
    return populate_array(array, data, shape, strides, strides[-1], meminfo=None)._getvalue()
