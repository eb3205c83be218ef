"""Shares compiled calls between threads."""

import multiprocessing
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numba

from endosim.native.calls import Call


def spare_cores() -> int:
    """The cores that a run may use: one in a worker, whose siblings have the others."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return 1
    return numba.config.NUMBA_NUM_THREADS


def in_phases(phases: Sequence[Sequence[Call]]) -> list[Call]:
    """For each phase, a call that makes its calls at the same time. The threads end with them."""
    helpers = max(map(len, phases)) - 1
    if not helpers:
        return [call for (call,) in phases]
    pool = ThreadPoolExecutor(helpers)

    def together(calls: Sequence[Call]) -> Call:
        def run() -> None:
            others = [pool.submit(call) for call in calls[1:]]
            calls[0]()
            for other in others:
                other.result()

        return run

    return list(map(together, phases))
