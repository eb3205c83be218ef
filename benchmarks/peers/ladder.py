"""Measures a solver over a ladder of settings, and reads off its time to a given error."""

import math
from collections.abc import Callable
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

from benchmarks.peers.accuracy import Density, error
from benchmarks.peers.problems import Problem
from benchmarks.timing import best_time

Solve = Callable[[int], Density]
"""Given a seed, it sets a solver up, runs it and returns the density at the end."""

_SEEDS = 4


class Rung(NamedTuple):
    seconds: float
    error: float


def measure(problem: Problem, prepare: Callable[[Problem, Any], Solve], setting: Any) -> Rung:
    """The least time of several warm runs, and the mean error over the first few seeds."""
    solve = prepare(problem, setting)
    densities: list[Density] = []
    seconds = best_time(lambda: densities.append(solve(len(densities))), budget=0.5)
    return Rung(seconds, fmean(error(problem, density) for density in densities[:_SEEDS]))


def time_to(target: float, ladder: list[Rung]) -> float:
    """The least time in which the error is reached, or NaN if no rung reaches it.

    Between rungs it is interpolated on log-log axes. It is never extrapolated.
    """
    times = [rung.seconds for rung in ladder if rung.error <= target]
    for coarse, fine in pairwise(ladder):
        if coarse.error > target > fine.error:
            share = math.log(coarse.error / target) / math.log(coarse.error / fine.error)
            times.append(coarse.seconds * (fine.seconds / coarse.seconds) ** share)
    return min(times, default=math.nan)
