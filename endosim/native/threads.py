"""How many threads a run may start."""

import multiprocessing
import threading

import numba


def spare_cores() -> int:
    """The cores that a run may use: one in a worker, whose siblings have the others."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return 1
    return numba.config.NUMBA_NUM_THREADS
