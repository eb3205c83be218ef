"""Pseudo-transient continuation: linearly implicit Euler steps that grow into Newton's method.

Each step solves (I − h·J)·Δ = h·f(y). See Kelley and Keyes (1998), SIAM J. Numer. Anal. 35, 508.
Here h is chosen to limit the relative change in a step.
"""

from dataclasses import dataclass

import numpy as np

from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.steady.scales import Scales
from endosim.solvers.grid.steady.tangent import Tangent

FLOOR = 1e-6
"""A part below this share of its peak is all but gone, and may change freely."""

_GONE = 1e-10
_LONG = 1e4
"""A state is steady if a step this many times the time that it took to arrive leaves it as is."""
_LARGEST_CHANGE = 0.3
_MOST_STEPS = 250
_MOST_FAILURES = 15
_LARGEST_MATRIX = 3200
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Outcome:
    vector: Array
    is_steady: bool
    time: float
    changing: str = ""
    """The part that changed most in the last step."""


class _Solver:
    """Solves for a step, falling back on the dense Jacobian as the preconditioner.

    That is needed where fusion is far faster than removal.
    """

    def __init__(self) -> None:
        self._matrix: Array | None = None

    def step(self, tangent: Tangent, length: float) -> tuple[Array, bool]:
        right, units = length * tangent.slope, tangent.units
        known = None if self._matrix is None else self._matrix * (units / units[:, None])
        step, is_solved = tangent.solve(length, right, known)
        if is_solved or len(units) > _LARGEST_MATRIX:
            return step, is_solved
        matrix = tangent.matrix()
        self._matrix = matrix * (units[:, None] / units)
        return tangent.solve(length, right, matrix)


def settle(
    dynamics: Dynamics, scales: Scales, start: Array, age: float, stiffness: float, reach: float
) -> Outcome:
    """Continues from the state `start`, which a run reached at the time `age`, to a steady one.

    It gives up at a relative distance `reach` from `start`. `stiffness` is as in `Tangent`.
    """
    vector, now, arrived, length = start, age, age, age
    quiet, failures, changing, solver = 0, 0, "", _Solver()
    if not len(scales.entries):
        return Outcome(vector, True, now)
    for _ in range(_MOST_STEPS):
        tangent = Tangent(dynamics, scales, vector, stiffness, _GONE)
        # Round-off in the fastest rates adds up over a step, which limits how long one can be.
        longest = np.clip(1e9 / tangent.fastest, 10 * arrived, _LONG * arrived)
        length = min(length, longest)
        step, is_solved = solver.step(tangent, length)
        # What the run has never made gets only the round-off of the other parts.
        step[scales.spread(scales.peaks == 0) & (tangent.slope == 0)] = 0
        new = vector.copy()
        new[scales.entries] += step * tangent.units
        change = scales.distance(vector, new, FLOOR)
        if not is_solved or change > _LARGEST_CHANGE:
            length, quiet, failures = length / 4, 0, failures + (not is_solved)
            if failures > _MOST_FAILURES or (reach < _LARGEST_CHANGE and is_solved):
                break
            continue
        sizes = scales.sizes(new)
        gone = (sizes < _GONE * scales.peaks) & (sizes < 0.8 * scales.sizes(vector))
        new[scales.entries[scales.spread(gone)]] = 0
        changes = scales.changes(vector, new, _GONE**2)
        vector, now, changing = new, now + length, scales.names[changes.argmax()]
        arrived = now if change > 1e-3 else arrived
        noise = min(10 * _EPSILON * tangent.fastest * length, 1e-5)
        is_quiet = changes.max() <= max(tangent.tolerance, noise)
        quiet = quiet + 1 if is_quiet and length >= 0.99 * longest else 0
        if quiet == 2:
            vector[scales.entries[scales.spread(sizes < _GONE**2 * scales.peaks)]] = 0
            return Outcome(vector, True, arrived)
        if scales.distance(start, vector, FLOOR) > reach or now > 1e14 * age:
            break
        length *= min(0.7 * _LARGEST_CHANGE / max(change, 1e-300), 30)
    return Outcome(vector, False, now, changing)
