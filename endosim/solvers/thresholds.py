"""Keeps a step from passing over a window: a range of a value within which a rate acts.

Step control notices a rate that has jumped, but not one that has jumped and come back.
"""

from itertools import pairwise

import numpy as np

from endosim.native.function import Array, Function
from endosim.solvers.well_mixed import TIME

# Crossings closer than this share of the time so far are one.
_TOGETHER = 1e-9
_BISECTIONS = 40


def time_in_window(thresholds: Function, before: Array, after: Array) -> float | None:
    """A time between the first two sign changes of `thresholds` in a step; None if it has fewer.

    The slots are interpolated linearly from `before` to `after`, and crossings found by bisection.
    """

    def signs(share: float) -> Array:
        return np.sign(thresholds.vector(before + share * (after - before)))

    known = {0.0: signs(0.0), 1.0: signs(1.0)}
    if not (known[0.0] * known[1.0] < 0).any():
        return None
    for number in range(thresholds.outputs):
        for low, high in pairwise(sorted(known)):
            if (sign := known[low][number]) * known[high][number] < 0:
                for _ in range(_BISECTIONS):
                    middle = (low + high) / 2
                    low, high = (middle, high) if signs(middle)[number] == sign else (low, middle)
                known[middle] = signs(middle)
    times = before[TIME] + np.array(sorted(known)[1:-1]) * (after[TIME] - before[TIME])
    for first, second in pairwise(times):
        if second - first > _TOGETHER * second:
            return float(first + second) / 2
    return None
