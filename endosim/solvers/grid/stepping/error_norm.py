"""The norm of a step's local error, relative to the solution.

It is the largest relative error among: each amount, the sum and the maximum of |cells| in each row
of each population, and the first moment along each axis. So counts of 1e-6 beside amounts of 1e5
need no absolute tolerance.
"""

from functools import partial

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.operators.interface import State

# What has decayed below this share of its peak is followed in absolute terms. It lies deep, as
# what is left may grow back; but short steps must get past an amount that runs out in finite time.
_FLOOR, _FLOOR_IF_SHORT = 1e-14, 1e-6
_LEAST_MEAN = 1e-9
_ROUGH = 0.03


class ErrorNorm:
    """Takes the dynamics' `slope` as the error estimate for the new state in their `point`."""

    def __init__(self, dynamics: Dynamics, rtol: float) -> None:
        self._rtol = rtol
        amounts = len(dynamics.well_mixed.names)
        is_count = [False] * amounts
        self._levels = list(range(amounts))
        for domain in dynamics.domains:
            self._levels.append(len(is_count) + 2)
            is_count += [part < 4 for part in range(2 * len(domain.grid.rows) + 2)]
        self._may_be_new, self._is_new = ~np.array(is_count, bool), np.zeros(len(is_count), bool)
        self._errors, self._before, self._after, self._peaks = sizes = np.zeros((4, len(is_count)))
        self.peak_amounts = self._peaks[:amounts]
        self._step = np.empty(3)
        self._measure_point = _measuring(dynamics, dynamics.state, _LEAST_MEAN, self._after)
        judge = partial(_judge, *sizes, self._is_new, self._step)
        self._judge = in_order(
            [self._measure_point, _measuring(dynamics, dynamics.change, 0.0, self._errors), judge]
        )
        self.restart()

    @property
    def peaks(self) -> Array:
        """The largest so far of each amount, and then of each population's count."""
        return self._peaks[self._levels]

    @property
    def awaits_something(self) -> bool:
        """Whether any measured quantity has been exactly 0 so far."""
        return not self._peaks.all()

    @property
    def misses_new_counts(self) -> bool:
        """Whether the last call found the first members of a population far from right."""
        is_first = (self._peaks == 0) & ~self._may_be_new
        return bool((self._errors > _ROUGH * self._after)[is_first].any())

    def __call__(self, is_short: bool = False, surge: float = np.inf) -> float:
        """The error over the tolerance, or infinity if anything is not finite.

        Relative error has no meaning for a quantity that starts from 0. It is exempt in the step
        where it first appears, if that `is_short`, and afterwards while it grows by more than the
        factor `surge` in a step.
        """
        self._step[0], self._step[1] = is_short, surge
        self._judge()
        return self._step.item(2) / self._rtol

    def accept(self, is_early: bool = False) -> None:
        """Records the new state's sizes. What first appears when `is_early` may later be exempt."""
        if is_early:
            self._is_new |= (self._peaks == 0) & (self._after > 0) & self._may_be_new
        self._before[:] = self._after
        np.maximum(self._peaks, self._after, out=self._peaks)

    def restart(self) -> None:
        self._measure_point()
        self._is_new[:] = False
        self.accept()


def _measuring(dynamics: Dynamics, state: State, least_mean: float, sizes: Array) -> Call:
    start = len(state.scalars) - 1
    calls: list[Call] = [partial(_measure_amounts, state.scalars, sizes)] if start else []
    for members, domain in zip(state.populations, dynamics.domains, strict=True):
        first, second = (x + least_mean * len(x) * (x[:2].max() or 1) for x in domain.grid.nodes)
        calls.append(partial(_measure, members, first, second, sizes[start:]))
        start += 2 * len(members) + 2
    return in_order(calls)


@routine
def _measure_amounts(scalars: Array, out: Array) -> None:
    for amount in range(len(scalars) - 1):
        out[amount] = abs(scalars[1 + amount])


@routine
def _measure(members: Array, first: Array, second: Array, out: Array) -> None:
    """out = the first moments of |members| along both axes, then each row's sum and maximum.

    `first` and `second` are the nodes, raised a little to keep a first moment above round-off.
    """
    rows, height, width = members.shape
    for row in range(rows):
        total = by_first = by_second = 0.0
        largest = 0
        for j in range(height):
            line, along = members[row, j], 0.0
            for i in range(width):
                along += abs(line[i])
                by_first += abs(line[i]) * first[i]
                # Sizes are in the order of their bits, and a largest integer vectorises.
                largest = max(largest, int(np.float64(abs(line[i])).view(np.int64)))
            total, by_second = total + along, by_second + along * second[j]
        out[2 + 2 * row], out[3 + 2 * row] = total, np.int64(largest).view(np.float64)
        if row == 0:
            out[0] = by_first
            out[1] = by_second


@routine
def _judge(
    errors: Array, before: Array, after: Array, peaks: Array, is_new: Array, step: Array
) -> None:
    """step[2] = max errors / max(before, after, floor·peaks). step[:2] is (is_short, surge)."""
    is_short, surge = step[0] != 0, step[1]
    worst, floor = 0.0, _FLOOR_IF_SHORT if is_short else _FLOOR
    for i in range(len(errors)):
        if not errors[i] + after[i] < np.inf:
            worst = np.inf
        elif not (is_short and peaks[i] == 0) and not (is_new[i] and after[i] > surge * before[i]):
            worst = max(worst, errors[i] / max(before[i], after[i], floor * peaks[i], 1e-280))
    step[2] = worst
