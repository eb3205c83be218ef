"""Keeps Python's garbage collector from slowing imports and compilation.

Both make many objects that live on, and each full collection goes over all that SymPy and Numba
hold. That is a tenth of the time before the first step.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 200_000
"""Between collections. Python's own figure is 700 or 2,000."""


@contextmanager
def rare_collections() -> Iterator[None]:
    """Restores the collector's settings afterwards."""
    usual, *older = gc.get_threshold()
    # 0 means that the user has turned collections off.
    if not 0 < usual < _ALLOCATIONS:
        yield
        return
    gc.set_threshold(_ALLOCATIONS, *older)
    try:
        yield
    finally:
        gc.set_threshold(usual, *older)
