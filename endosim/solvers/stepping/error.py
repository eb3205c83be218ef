"""Measures a step's error against the size of the solution itself.

Each amount has its own scale. So has each row of each population, in the sum and the largest of
its cells, and in the total of each axis: counts of 1e-6 and amounts of 1e5 need no rescaling.
"""

import numpy as np

from endosim.native.function import Array
from endosim.native.kernel import kernel, summing_kernel
from endosim.solvers.dynamics import Dynamics

# What has decayed below this share of its peak is followed in absolute terms. It lies deep, as
# what is left may grow back; but short steps must get past an amount that runs out in finite time.
_FLOOR, _FLOOR_IF_SHORT = 1e-14, 1e-6
_LEAST_MEAN = 1e-9


class ErrorNorm:
    def __init__(self, dynamics: Dynamics, vector: Array, rtol: float) -> None:
        self._dynamics, self._rtol = dynamics, rtol
        self._amounts = len(dynamics.well_mixed.names)
        by_population = [np.arange(2 * len(d.grid.rows) + 2) < 4 for d in dynamics.domains]
        self._is_count = np.concatenate([np.zeros(self._amounts, bool), *by_population])
        self._is_new = np.zeros_like(self._is_count)
        self._before = self._after = self._sizes(vector, _LEAST_MEAN)
        self._peaks = self._before.copy()

    @property
    def peak_amounts(self) -> Array:
        return self._peaks[: self._amounts]

    @property
    def awaits_something(self) -> bool:
        """Whether something has been exactly 0 so far."""
        return not self._peaks.all()

    def __call__(
        self, new: Array, error: Array, is_short: bool = False, surge: float = np.inf
    ) -> float:
        """At most 1 for a step that meets the tolerance; infinite if anything is not finite.

        No step is accurate relative to 0. So what first appears in a step that `is_short` is not
        judged in that step, nor later while it grows by more than the factor `surge` in a step.
        """
        self._after = self._sizes(new, _LEAST_MEAN)
        sizes = self._sizes(error), self._before, self._after, self._peaks
        return _worst(*sizes, self._is_new, is_short, surge) / self._rtol

    def accept(self, is_early: bool = False) -> None:
        """Only what appears in a step that `is_early` counts as new afterwards."""
        if is_early:
            self._is_new |= (self._peaks == 0) & (self._after > 0) & ~self._is_count
        self._before = self._after
        np.maximum(self._peaks, self._after, out=self._peaks)

    def restart(self, vector: Array) -> None:
        self._after = self._sizes(vector, _LEAST_MEAN)
        self._is_new[:] = False
        self.accept()

    def _sizes(self, vector: Array, least_mean: float = 0.0) -> Array:
        state = self._dynamics.view(vector)
        sizes = np.empty(len(self._is_new))
        np.abs(state.scalars[1:], out=sizes[: self._amounts])
        start = self._amounts
        for members in state.populations:
            _measure(members, least_mean, sizes[start:])
            start += 2 * len(members) + 2
        return sizes


@summing_kernel
def _measure(members: Array, least_mean: float, out: Array) -> None:
    """An axis's total counts as at least `least_mean` of its length, which is above round-off."""
    rows, height, width = members.shape
    for row in range(rows):
        total = largest = by_first = by_second = 0.0
        for j in range(height):
            line, along = members[row, j], 0.0
            for i in range(width):
                along += abs(line[i])
                by_first += abs(line[i]) * i
            for i in range(width if along > largest else 0):
                largest = max(largest, abs(line[i]))
            total, by_second = total + along, by_second + along * j
        out[2 + 2 * row], out[3 + 2 * row] = total, largest
        if row == 0:
            out[0] = by_first + least_mean * total * width
            out[1] = by_second + least_mean * total * height


@kernel
def _worst(
    errors: Array,
    before: Array,
    after: Array,
    peaks: Array,
    is_new: Array,
    is_short: bool,
    surge: float,
) -> float:
    worst, floor = 0.0, _FLOOR_IF_SHORT if is_short else _FLOOR
    for i in range(len(errors)):
        if not np.isfinite(errors[i] + after[i]):
            return np.inf
        if not (is_short and peaks[i] == 0) and not (is_new[i] and after[i] > surge * before[i]):
            worst = max(worst, errors[i] / max(before[i], after[i], floor * peaks[i], 1e-280))
    return worst
