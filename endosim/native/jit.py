"""The decorator for the engine's own compiled loops, which serve every model."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from numba.core import event

from endosim.native.cache import digest
from endosim.native.internals import cached_njit
from endosim.native.notice import CompileNotice

Value = TypeVar("Value")

SUMMING = {"reassoc", "contract"}
"""LLVM's flags for sums that may be reordered, so that they vectorise. NaN still spreads."""

event.register("numba:compile", CompileNotice())


def compiled(function: Callable[..., Value]) -> Callable[..., Value]:
    """Compiles a function on first use and keeps it on disk. Division by 0 gives inf or NaN."""
    return compiled_with(function)


def compiled_in_place(function: Callable[..., Value]) -> Callable[..., Value]:
    """Like `compiled`, for code that allocates nothing and so need not count references."""
    return compiled_with(function, allocates=False)


def compiled_sums(function: Callable[..., Value]) -> Callable[..., Value]:
    """Like `compiled`, but free to reorder sums."""
    return compiled_with(function, fastmath=SUMMING)


def compiled_with(
    function: Callable[..., Value], allocates: bool = True, **options: object
) -> Callable[..., Value]:
    """Like `compiled`, with options of Numba's. Only code that `allocates` counts references."""
    key = digest(function.__module__, function.__qualname__, source_digest(function.__module__))
    usual = {"error_model": "numpy", "nogil": True, "fastmath": False}
    return cached_njit(function, key, allocates, usual | options)


@functools.cache
def source_digest(module_name: str) -> str:
    """Covers the module and those it imports from, as callees are compiled into their callers."""
    module = sys.modules[module_name]
    origins = {
        item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", "")
        for item in vars(module).values()
    }
    ours = sorted(name for name in origins - {module_name} if str(name).startswith("endosim."))
    return digest(Path(str(module.__file__)).read_bytes(), [source_digest(name) for name in ours])
