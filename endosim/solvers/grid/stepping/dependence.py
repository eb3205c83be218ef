"""Which unknowns of a linear system depend on which, directly or through others."""

from functools import lru_cache

import numpy as np

from endosim.native.function import Array


def dependence(links: Array) -> Array:
    """Where the inverse of a matrix with the nonzero entries `links` can be nonzero. Read-only."""
    return _transitive_closure(links.tobytes(), len(links))


@lru_cache(maxsize=16)
def _transitive_closure(pattern: bytes, size: int) -> Array:
    """By repeated squaring. The pattern seldom changes from one step to the next."""
    reach: Array = np.frombuffer(pattern, bool).reshape(size, size) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        paths = reach.astype(float)
        reach = paths @ paths > 0
    reach.flags.writeable = False
    return reach
