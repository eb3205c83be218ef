"""Dense output for the implicit method: the cubic through the ends of its last three steps.

Like that of a backward differentiation formula it reads no derivatives, which in a stiff component
magnify the least error. It keeps linear invariants.
"""

import math
from collections import deque

import numpy as np

from endosim.native.function import Array
from endosim.solvers.well_mixed import TIME


class History:
    """The two states before the step that leads from the vector `start` to the vector `end`."""

    def __init__(self, start: Array, end: Array) -> None:
        self._start, self._end = start, end
        self._earlier: deque[Array] = deque(maxlen=2)

    @property
    def is_full(self) -> bool:
        return len(self._earlier) == 2

    def clear(self) -> None:
        self._earlier.clear()

    def keep(self) -> None:
        """Keeps `start`, before the next step replaces it."""
        self._earlier.append(self._start.copy())

    def interpolate(self, now: float, end: float, time: float) -> Array:
        """The state at a time within the step from `now` to `end`, from the states that it has."""
        return self._combined(_lagrange(self._times(now, end), time))

    def estimate_error(self, now: float, end: float, out: Array) -> None:
        """out = the cubic less the parabola through the last three states, in the step's middle."""
        times, middle = self._times(now, end), (now + end) / 2
        out[:] = self._combined(_lagrange(times, middle) - [0, *_lagrange(times[1:], middle)])

    def _times(self, now: float, end: float) -> list[float]:
        return [*(state.item(TIME) for state in self._earlier), now, end]

    def _combined(self, weights: Array) -> Array:
        return weights @ np.array([*self._earlier, self._start, self._end])


def _lagrange(times: list[float], time: float) -> Array:
    """The Lagrange polynomials of `times`, at one time."""
    return np.array([math.prod((time - x) / (own - x) for x in times if x != own) for own in times])
