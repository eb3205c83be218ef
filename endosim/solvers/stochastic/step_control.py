"""Chooses each step's length and method, judges it, and ends a run that would take too long."""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic.slots import fail
from endosim.solvers.stochastic.state import Clock, Method, Pace, Point
from endosim.solvers.stochastic.tables import ENDLESS, STUCK

MISSED = 100.0
"""The error, over the tolerance, of a step that may have passed over a narrow feature."""
_PATIENCE = 16
_TRIAL = 8.0
"""An implicit step is tried at this many times the length of the explicit ones."""


@inner
def shortest(clock: Clock) -> float:
    """The least length of a step: a few hundred times the round-off of the time."""
    return 1e-13 * max(clock.time, 1e-6 * clock.duration)


@inner
def reset(method: Method) -> None:
    method.is_implicit = 0
    method.countdown = method.patience = _PATIENCE


@inner
def next_length(clock: Clock, method: Method, length: float, error_ratio: float) -> float:
    """The length to try after a step whose error was `error_ratio` times the tolerance.

    Where a far longer implicit step succeeds, stability was the limit, and steps stay implicit
    until they are no longer than the explicit ones were.
    """
    longest = clock.duration / 8
    wanted = min(length * min(max(0.85 * error_ratio ** (-1 / 3), 0.1), 4.0), longest)
    if not method.is_implicit:
        method.countdown -= error_ratio > 0.1
        if method.countdown > 0 or error_ratio > 1 or _TRIAL * wanted > longest:
            return wanted
        method.is_implicit, method.has_gained, method.explicit_length = 1, 0, wanted
        return _TRIAL * wanted
    if error_ratio <= 1:
        method.has_gained |= length > 2 * method.explicit_length
    if error_ratio <= 0.5 or (method.has_gained and wanted > 2 * method.explicit_length):
        return wanted
    method.is_implicit = 0
    method.countdown = method.patience = _PATIENCE if method.has_gained else 2 * method.patience
    return min(wanted, method.explicit_length) if method.has_gained else method.explicit_length


@inner
def accept_step(clock: Clock, point: Point, error_ratio: float, length: float) -> bool:
    """Whether to accept a step, given its error over the tolerance.

    A step of the least length is always accepted, so that the run can cross a discontinuity.
    Too many of those are a fault.
    """
    if error_ratio <= 1:
        clock.forced_steps = max(clock.forced_steps - 1, 0)
    elif length < 2 * shortest(clock):
        clock.forced_steps += 2
        if clock.forced_steps > 20_000 or not error_ratio < math.inf:
            fail(point, STUCK, -1, error_ratio)
        return True
    return error_ratio <= 1


@inner
def check_pace(pace: Pace, clock: Clock, point: Point, members: int, events: int) -> None:
    """Called each time the work has doubled. Fails if, at this pace, the run would take hours."""
    # The rates may change at the next discontinuity, so no trend is taken past it.
    work, span, left = clock.work, clock.time - pace.checked_at, point.latest - clock.time
    pace.doublings = pace.doublings + 1 if span <= 1.1 * pace.span else 0
    is_exploding = work >= 1 << 25 and pace.doublings >= 4 and left > 14 * span
    # A burst of jumps may soon be over. Steps that find none, as at a threshold, will not be.
    is_idle = work >= (1 + members + events) << 20
    is_slow = (is_idle or work >= 1 << 26) and span <= 3 * pace.span
    is_slow &= left * work > (1e9 if is_idle else 5e11) * span
    if is_exploding or is_slow:
        fail(point, ENDLESS, -1, float(work))
    pace.next_check, pace.checked_at, pace.span = 2 * work, clock.time, span
