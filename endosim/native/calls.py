"""Calls whose arrays are chosen once for a run, so that a step allocates nothing."""

from collections.abc import Callable, Iterable

from endosim.native.jit import SUMMING, compiled_with

Call = Callable[[], object]
"""Work in place on arrays that were chosen beforehand, such as a `partial` of a `routine`."""


def routine(function: Callable[..., None]) -> Callable[..., None]:
    """Compiles a loop that allocates nothing, and so counts no references. It may reorder sums."""
    return compiled_with(function, fastmath=SUMMING, allocates=False)


def in_order(calls: Iterable[Call]) -> Call:
    """One call that makes these, one after another."""
    listed = list(calls)

    def run() -> None:
        for call in listed:
            call()

    return run
