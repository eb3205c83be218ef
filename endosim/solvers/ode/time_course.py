"""The time course of a model with no population."""

import numpy as np

from endosim.native.function import Array
from endosim.solvers.facts import NegativeAmount
from endosim.solvers.ode.integrator import Integrator
from endosim.solvers.schedule import Progress, schedule
from endosim.solvers.trajectory import Trajectory
from endosim.solvers.well_mixed import TIME, WellMixed

_CHECKS_FOR_SIGN = np.linspace(0, 1, 101)[:-1]


def solve_ode(
    well_mixed: WellMixed, slots: Array, times: Array, rtol: float, progress: Progress
) -> Trajectory:
    """Integrates the amounts and the ledger's flows, from one event to the next."""
    run = Integrator(well_mixed, slots, rtol)
    initial = run.amounts.copy()
    amounts, flows = (np.empty((len(times), len(x))) for x in (initial, well_mixed.labels))
    negative: dict[int, NegativeAmount] = {}
    for segment in schedule(well_mixed, slots, times):
        run.begin(segment)
        states = run.state[None]
        if segment.stop > segment.start:
            wanted = times[segment.outputs]
            wanted = np.where(wanted < segment.inside[0], segment.start, wanted)
            checks = segment.start + (segment.stop - segment.start) * _CHECKS_FOR_SIGN
            stops = np.unique(np.concatenate([wanted, checks, [segment.stop]]))
            path = run.advance(stops, lambda time: progress(time / times[-1]))
            negative = negative_amounts(run, path, rtol) | negative
            states = path[stops.searchsorted(wanted)]
        amounts[segment.outputs] = states[:, well_mixed.amounts]
        flows[segment.outputs] = run.flows(states)
    facts = tuple(negative.values())
    return Trajectory(times, amounts, flows, initial, facts=facts, peaks=run.peaks)


def negative_amounts(run: Integrator, path: Array, rtol: float) -> dict[int, NegativeAmount]:
    """The amounts that fall below 0, by more than the error, along a path (time, state)."""
    amounts = path[:, run.well_mixed.amounts]
    below = (amounts < -rtol * run.peaks - 1e-14 * run.peaks.max(initial=0)) & (amounts[0] >= 0)
    found = {}
    for amount in np.flatnonzero(below.any(axis=0)):
        after = int(below[:, amount].argmax())
        ends = path[[after, after - 1]]
        time, flows = np.interp(0, ends[:, 1 + amount], ends[:, TIME]), run.flows(ends)
        found[int(amount)] = run.well_mixed.went_negative(int(amount), time, flows[0] - flows[1])
    return found
