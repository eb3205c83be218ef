"""Leads the steps up to each threshold, so that only a very short one spans the jump."""

from collections.abc import Callable

import numpy as np

from endosim.native.function import Array
from endosim.solvers.crossings import NO_CROSSING, Thresholds, first_crossing
from endosim.solvers.grid.dynamics import Dynamics

_SHARES = np.linspace(0, 1, 4)
# Newton's backward formula at those shares of a step; its inverse gives a cubic's differences.
_TO_DIFFERENCES = np.linalg.inv(
    [[1, x, x * (x + 1) / 2, x * (x + 1) * (x + 2) / 6] for x in _SHARES]
)
_MARGIN = 2e-3
"""A step ends this share of its length before a crossing, and the next as far behind it."""
_SHARPER = 1e-4
"""A crossing is located to this share of the tolerance."""
_MEMORY, _MANY = 100, 6


class Approach:
    """Brackets a crossing ever more closely, as the steps before it are taken."""

    def __init__(self, dynamics: Dynamics, rtol: float) -> None:
        slots = dynamics.slots
        self._dynamics, self._rtol = dynamics, rtol
        self._thresholds = Thresholds.of(dynamics.well_mixed.thresholds, slots, len(slots))
        self._is_blurred = np.isin(np.arange(len(slots)), dynamics.well_mixed.thresholds.reads)
        self._is_blurred[0] = False
        self._peaks = np.zeros(len(slots))
        self._beyond = 0.0
        self._recent = 0.0
        """About the number of crossings in the last `_MEMORY` steps."""

    def limit(self, now: float) -> float | None:
        """The time just past the crossing that is being approached, if one is."""
        return self._beyond if self._beyond > now else None

    def cuts(self, now: float, end: float) -> bool:
        """Whether a step would reach past the crossing that is being approached."""
        return now < self._beyond <= end

    def earlier_end(
        self, start: Array, now: float, end: float, between: Callable[[float], Array]
    ) -> float | None:
        """Where the step just tried must end instead, if it crosses a threshold.

        The step leads from the vector `start` to `dynamics.point`, through `between(time)`.
        """
        length, shortest = end - now, 1e-12 * end
        if length <= 2 * shortest:
            return None
        dynamics = self._dynamics
        inner = [between(now + share * length).copy() for share in _SHARES[1:-1]]
        vectors = start, *inner, dynamics.point.copy()
        slots = np.array([dynamics.load(vector).copy() for vector in vectors])
        path = _TO_DIFFERENCES @ (slots - slots[0])
        path[0] = slots[0]
        np.maximum(self._peaks, np.abs(slots[0]), out=self._peaks)
        blur = self._rtol * (np.abs(slots[0]) + 1e-9 * self._peaks) * self._is_blurred
        is_near = self._beyond > now
        # Many crossings in few steps may be the steps' own errors, about a state at rest.
        self._recent *= 1 - 1 / _MEMORY
        if is_near or self._recent < _MANY:
            blur *= _SHARPER
        share = first_crossing(self._thresholds, path, 3, blur)
        # A threshold that starts from 0 leaves it at once, however short the step.
        if share == NO_CROSSING or (is_near and share < 1e-12):
            return None
        self._recent += not is_near
        self._beyond = now + max(share * (1 + _MARGIN) * length, shortest)
        before = share * (1 - _MARGIN) * length
        return now + before if before > shortest else now + 1.5 * shortest
