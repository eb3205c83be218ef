"""The decorators for functions that only compiled code calls."""

from collections.abc import Callable

from endosim.native.internals import register_inner
from endosim.native.jit import SUMMING, Value


def inner(function: Callable[..., Value]) -> Callable[..., Value]:
    """Makes a function that allocates nothing callable from compiled code, by position only."""
    register_inner(function, fastmath=False)
    return function


def inlined(function: Callable[..., Value]) -> Callable[..., Value]:
    """An `inner` function that is copied into each caller, where the call itself costs too much."""
    register_inner(function, fastmath=False, inline=True)
    return function


def summing_inner(function: Callable[..., Value]) -> Callable[..., Value]:
    """An `inner` function that may reorder its sums."""
    register_inner(function, fastmath=SUMMING)
    return function
