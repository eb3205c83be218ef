"""Calls with a time limit."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def limited(
    function: Callable[[Item], Outcome], items: Iterable[Item], seconds: float
) -> Iterator[tuple[Item, Outcome | Exception]]:
    """Each item with the function's outcome, or with what went wrong.

    The calls are made one by one in another process, as a signal cannot stop compiled code.
    """
    context = multiprocessing.get_context("spawn")
    pool = context.Pool(1)
    try:
        for item in items:
            try:
                yield item, pool.apply_async(function, (item,)).get(seconds)
            except multiprocessing.TimeoutError:
                pool.terminate()
                pool = context.Pool(1)
                yield item, TimeoutError(f"no answer in {seconds:g} s")
            except Exception as error:
                yield item, error
    finally:
        pool.terminate()
