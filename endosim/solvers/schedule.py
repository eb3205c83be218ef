"""Cuts a run at every event and at every jump or peak in time, so that no step passes one."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from endosim.errors import ModelError, SolverError
from endosim.native.function import Array
from endosim.solvers.roots import MARGIN, find_roots
from endosim.solvers.well_mixed import TIME, Reset, WellMixed

Progress = Callable[[float], None]
"""Told the share of a run that is done, from 0 to 1."""


def no_progress(_: float) -> None:
    """The `Progress` of a run that nobody watches."""


@dataclass(frozen=True)
class Segment:
    """A span in which rates are smooth in time. The last one of a run has no length."""

    start: float
    stop: float
    resets: tuple[Reset, ...]
    """The events at `start`, in the order of their declaration."""
    outputs: range
    """The output times in [start, stop). One at an event's time comes after the event."""

    @property
    def inside(self) -> tuple[float, float]:
        """Rates are evaluated within these times, so never on the wrong side of a jump."""
        margin = MARGIN * (self.start or 1e-3 * self.stop)
        return self.start + margin, self.stop * (1 - MARGIN)


def schedule(well_mixed: WellMixed, slots: Array, times: Array) -> list[Segment]:
    end = float(times[-1])
    events = [(reset.time(slots), reset) for reset in well_mixed.resets]
    for time, reset in events:
        if not time >= 0:
            raise ModelError(f"{reset.label} is at t = {time:g}, but a run starts at 0.")
    cuts = [time for time, _ in events] + list(_breakpoints(well_mixed, slots, end))
    starts = [0.0]
    for cut in sorted(cuts):
        if max(starts[-1] * (1 + 4 * MARGIN), 1e-18 * end) < cut < end * (1 - 4 * MARGIN):
            starts.append(float(cut))
    if end > 0:
        starts.append(end)
    thresholds = [start * (1 - 4 * MARGIN) for start in starts]
    resets: list[list[Reset]] = [[] for _ in starts]
    for time, reset in events:
        if time <= end * (1 + 4 * MARGIN):
            resets[bisect_right(thresholds, time) - 1].append(reset)
    firsts = [*times.searchsorted(thresholds).tolist(), len(times)]
    return [
        Segment(start, stop, tuple(resets[i]), range(firsts[i], firsts[i + 1]))
        for i, (start, stop) in enumerate(zip(starts, [*starts[1:], end], strict=True))
    ]


def _breakpoints(well_mixed: WellMixed, slots: Array, end: float) -> Array:
    switches, address = well_mixed.time_switches, well_mixed.fluxes.code.address
    if not len(switches):
        return np.empty(0)
    # Uneven samples cannot fall in step with a periodic input.
    for count in (4096, 65536, 1048576):
        samples = np.linspace(0, 1, count) ** 1.1 * end
        roots = find_roots(address, switches, slots.copy(), TIME, samples)
        if len(roots) < count / 8:
            return roots
    raise SolverError(
        f"the rates jump or peak more than {count // 8} times before t = {end:g}. "
        "Shorten the run, or use the input's average."
    )
