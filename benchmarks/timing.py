"""Timing and reporting that the benchmarks share."""

import time
from collections.abc import Callable


def best_time(work: Callable[[], object], budget: float = 1.0) -> float:
    """The least time of several warm calls, in seconds: at least 3, and more within `budget`."""
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(what: str, measured: str, target: str, met: bool) -> None:
    print(f"{'met   ' if met else 'MISSED'}  {what}: {measured} (target: {target})", flush=True)
