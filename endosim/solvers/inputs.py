"""Finds when a model's events and switches in time are over."""

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array, call
from endosim.solvers.roots import find_roots
from endosim.solvers.well_mixed import TIME, WellMixed

NEVER = 1e15
"""This many times the simulation's length stands for an infinite time."""


def last_change(well_mixed: WellMixed, slots: Array, length: float) -> float:
    """The time of the last event, or of the last jump or peak in a rate; 0 if there is none."""
    samples = np.append(0, length * np.geomspace(1e-9, NEVER, 20_000))
    address = well_mixed.fluxes.code.address
    roots = find_roots(address, well_mixed.time_switches, slots.copy(), TIME, samples)
    if len(roots) > 20 and roots[-1] > 1e-3 * NEVER * length:
        raise keeps_changing()
    # A slope that only underflows to 0 marks no change.
    crossings = [root for root in roots if _is_crossing(well_mixed, slots, root)]
    return max([0.0, *crossings, *(reset.time(slots) for reset in well_mixed.resets)])


def keeps_changing() -> SolverError:
    return SolverError(
        "there is no steady state: a rate goes on changing with time for ever. Replace a periodic "
        "or growing input by a constant one, or run the simulation for longer instead."
    )


def _is_crossing(well_mixed: WellMixed, slots: Array, time: float) -> bool:
    slots, signs = slots.copy(), []
    for slots[TIME] in (time * (1 - 1e-9), time * (1 + 1e-9)):
        address = well_mixed.fluxes.code.address
        signs.append([call(address, number, slots) for number in well_mixed.time_switches])
    before, after = np.array(signs)
    return bool(((np.sign(before) != np.sign(after)) & (np.abs(before - after) > 1e-290)).any())
