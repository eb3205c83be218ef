"""Solves a model with no population, by LSODA on compiled rates and their exact Jacobian.

LSODA switches between Adams and BDF methods (Petzold 1983, SIAM J. Sci. Stat. Comput. 4, 136).
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from endosim.errors import SolverError
from endosim.native.function import Array, Indices, call_into
from endosim.native.inner import inner
from endosim.native.jit import compiled
from endosim.solvers.facts import NegativeAmount
from endosim.solvers.schedule import Progress, Segment, schedule
from endosim.solvers.thresholds import time_in_window
from endosim.solvers.trajectory import Trajectory
from endosim.solvers.well_mixed import TIME, WellMixed

# Steps are cheap here, so the global error is kept well below the tolerance asked for.
_TIGHTER = 1e-4
_CHECKS_FOR_SIGN = 100
_MAX_STEPS = 200_000
_SEARCHES_FOR_WINDOWS = 12


class _Problem(NamedTuple):
    """The initial value problem on one segment."""

    well_mixed: WellMixed
    slots: Array
    segment: Segment
    state: Array
    rtol: float


def solve_ode(
    well_mixed: WellMixed, slots: Array, times: Array, rtol: float, progress: Progress
) -> Trajectory:
    """Integrates the amounts, and the ledger's flows after them, from one event to the next."""
    count = len(well_mixed.names)
    initial = slots[well_mixed.amounts].copy()
    state = np.concatenate([initial, np.zeros(len(well_mixed.labels))])
    states = np.empty((len(times), len(state)))
    negative: dict[int, NegativeAmount] = {}
    for segment in schedule(well_mixed, slots, times):
        for reset in segment.resets:
            slots[TIME], slots[well_mixed.amounts] = segment.start, state[:count]
            reset.apply(slots, state[:count], state[count:])
        states[segment.outputs] = state
        if segment.stop > segment.start and len(well_mixed.flux_accounts):
            wanted = times[segment.outputs]
            wanted = np.where(wanted < segment.inside[0], segment.start, wanted)
            stops = np.union1d(wanted, _checkpoints(segment))
            stops, path = _through_windows(_Problem(well_mixed, slots, segment, state, rtol), stops)
            states[segment.outputs] = path[np.searchsorted(stops, wanted)]
            negative = _negative_amounts(well_mixed, stops, path, rtol) | negative
            state = path[-1].copy()
            progress(segment.stop / times[-1])
    found = tuple(negative.values())
    return Trajectory(times, states[:, :count], states[:, count:], initial, facts=found)


def _checkpoints(segment: Segment) -> Array:
    even = np.linspace(segment.start, segment.stop, _CHECKS_FOR_SIGN + 1)
    return even if segment.stop - segment.start > 1e-9 * segment.stop else even[[0, -1]]


def _through_windows(problem: _Problem, stops: Array) -> tuple[Array, Array]:
    """Repeats the integration until a step ends in each window. Returns its stops and states."""
    well_mixed, slots, ends = problem.well_mixed, problem.slots, stops[-1:]
    for _ in range(_SEARCHES_FOR_WINDOWS):
        stops = np.union1d(stops, ends)
        path = _integrate(problem, stops, ends)
        if not (thresholds := well_mixed.thresholds).outputs:
            break
        table = np.tile(slots, (len(stops), 1))
        table[:, TIME], table[:, well_mixed.amounts] = stops, path[:, : len(well_mixed.names)]
        signs = np.sign(thresholds.table(table))
        crossed = np.flatnonzero((signs[:-1] * signs[1:] < 0).any(axis=1))
        if not len(crossed):
            break
        inside = (time_in_window(thresholds, table[i], table[i + 1]) for i in crossed)
        # A window may also hold a stop, which is only interpolated unless a step must end there.
        found = [*filter(None, inside), *stops[crossed[:-1] + 1]]
        if np.isin(found, ends).all():
            break
        ends = np.union1d(ends, found)
    return stops, path


def _integrate(problem: _Problem, stops: Array, ends: Array) -> Array:
    """The states (stop, state). No step passes one of `ends`, which are among the `stops`."""
    well_mixed, slots, segment, state, rtol = problem
    count = len(well_mixed.names)
    effects = np.vstack([well_mixed.changes, np.eye(len(well_mixed.labels))])
    effects = np.ascontiguousarray(effects[:, well_mixed.flux_accounts])
    arguments = _Arguments(
        well_mixed.fluxes.code.address,
        well_mixed.fluxes.number,
        well_mixed.slopes.number,
        well_mixed.slope_places,
        slots,
        count,
        effects,
        *segment.inside,
    )
    slots[TIME], slots[well_mixed.amounts] = segment.inside[0], state[:count]
    well_mixed.check_fluxes(slots)

    rtol = max(rtol * _TIGHTER, 1e-13)
    span = segment.stop - segment.start
    sizes = np.abs(np.concatenate([state, span * _derivative(state, segment.start, *arguments)]))
    smallest = min(sizes[sizes > 0].min(initial=1.0), 1.0)
    floor = max(1e-6 * smallest, 1e-30 * sizes.max(), 1e-200)
    # The flows follow from the amounts, so they need no error control of their own.
    atol = np.concatenate([np.full(count, rtol * floor), np.full(len(state) - count, 1e100)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            _derivative,
            state,
            stops,
            args=tuple(arguments),
            Dfun=_jacobian,
            rtol=rtol,
            atol=atol,
            tcrit=ends,
            h0=1e-10 * span,
            mxstep=_MAX_STEPS,
            full_output=True,
        )
    if report["message"] != "Integration successful." or not np.isfinite(path).all():
        if np.abs(slots[well_mixed.amounts]).max(initial=0) < 1e100:
            well_mixed.check_fluxes(slots)
        raise SolverError(
            f"the run cannot get past {well_mixed.describe(slots)}: an amount grows without "
            "bound there, or a rate switches on and off without end. Check the reactions, or end "
            "the run earlier."
        )
    return path


def _negative_amounts(
    well_mixed: WellMixed, stops: Array, path: Array, rtol: float
) -> dict[int, NegativeAmount]:
    count = len(well_mixed.names)
    amounts = path[:, :count]
    below = (amounts < -rtol * np.abs(amounts).max(axis=0) - 1e-14 * np.abs(amounts).max()) & (
        amounts[0] >= 0
    )
    found = {}
    for amount in np.flatnonzero(below.any(axis=0)):
        after = int(below[:, amount].argmax())
        time = np.interp(0, amounts[[after, after - 1], amount], stops[[after, after - 1]])
        flowed = path[after, count:] - path[after - 1, count:]
        found[int(amount)] = well_mixed.went_negative(int(amount), float(time), flowed)
    return found


@inner
def flux_rates(
    address: int, number: int, slots: Array, amounts: int, clipped: Array, out: Array
) -> None:
    """The well-mixed rates. An amount that strays below 0 counts as 0 where it would give NaN."""
    call_into(address, number, slots, out)
    total = 0.0
    for flux in range(len(out)):
        total += out[flux]
    if total != total:
        for slot in range(len(slots)):
            clipped[slot] = max(slots[slot], 0.0) if 1 <= slot <= amounts else slots[slot]
        call_into(address, number, clipped, out)


@compiled
def _load(state: Array, time: float, slots: Array, amounts: int) -> None:
    # A state that is not finite is left out, so that a message can tell the last good one.
    if np.isfinite(state.sum()):
        slots[TIME] = time
        for amount in range(amounts):
            slots[1 + amount] = state[amount]


class _Arguments(NamedTuple):
    address: int
    rates: int
    slopes: int
    slope_places: Indices
    slots: Array
    amounts: int
    effects: Array
    """(state, flux): how the state changes with each flux. A Jacobian built on it conserves."""
    earliest: float
    latest: float


@compiled
def _derivative(state: Array, time: float, *arguments: Any) -> Array:
    address, number, _, _, slots, amounts, effects, earliest, latest = arguments
    _load(state, min(max(time, earliest), latest), slots, amounts)
    rates = np.empty(effects.shape[1])
    flux_rates(address, number, slots, amounts, np.empty(len(slots)), rates)
    change = np.zeros(len(state))
    for row in range(len(state)):
        for flux in range(len(rates)):
            change[row] += effects[row, flux] * rates[flux]
    return change


@compiled
def _jacobian(state: Array, time: float, *arguments: Any) -> Array:
    address, _, number, places, slots, amounts, effects, earliest, latest = arguments
    _load(state, min(max(time, earliest), latest), slots, amounts)
    slopes = np.empty(len(places))
    call_into(address, number, slots, slopes)
    jacobian = np.zeros((len(state), len(state)))
    for k in range(len(places)):
        if places[k, 0] != TIME and np.isfinite(slopes[k]):
            for row in range(len(state)):
                jacobian[row, places[k, 0] - 1] += effects[row, places[k, 1]] * slopes[k]
    return jacobian
