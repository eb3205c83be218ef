"""Backward differentiation formulas of orders 1 to 5, with control of the step and the order.

The history is kept as backward differences (Shampine and Reichelt 1997, SIAM J. Sci. Comput. 18,
1). Each step makes one Newton iteration, with the Jacobian at the predicted state. That is enough:
it is accepted only if the correction is about the tolerance, whose square is what Newton leaves.

SUNDIALS' CVODE is the model, but scikit-sundae has no wheel for Linux on ARM, and it and SciPy
call back into Python for every rate.
"""

from typing import Any, NamedTuple

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.native.jit import compiled_in_place
from endosim.solvers.crossings import NO_CROSSING, Thresholds, first_crossing
from endosim.solvers.differences import rescale, value_at
from endosim.solvers.ode.network import Network, Tangent, correct, linearise
from endosim.solvers.well_mixed import TIME

MAX_ORDER = 5
SHORTEST_STEP = 1e-250
_HARMONIC = np.append(0, np.cumsum(1 / np.arange(1, MAX_ORDER + 1)))
_ERROR_DIVISORS = _HARMONIC * np.arange(1, MAX_ORDER + 2)
"""For each order, the correction over the local error."""
_AIM = 0.15
"""The share of the tolerance that the next step's error is aimed at."""
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 10.0
_FAILURES_TO_RESTART = 4
_APPROACHES, _APPROACH = 3, 0.999
"""So many steps lead up to a crossing, and each goes this share of the way that is left."""

_COUNTS = "order highest_order equal_steps failures approaches output steps singular crossings"
_NUMBERS = "step longest stop earliest latest rtol"
CONTROL = np.dtype(
    [(name, np.int64) for name in _COUNTS.split()]
    + [(name, np.float64) for name in _NUMBERS.split()]
)
"""The scalars of a run. An `order` of 0 asks for a new start; `failures` are those in a row."""


class History(NamedTuple):
    """The recent states. Each holds time, the amounts and the extent of each flux."""

    differences: Array
    """(MAX_ORDER + 3, state). The first row is the present state."""
    predicted: Array
    correction: Array
    carry: Array
    """What rounding has left out of the present state, so that the shortest steps add up."""
    floors: Array
    """For time and each amount, the size below which its error is absolute."""
    tolerances: Array
    blur: Array
    peaks: Array
    weights: Array

    @classmethod
    def of(cls, amounts: int, fluxes: int) -> "History":
        states = np.zeros((MAX_ORDER + 6, 1 + amounts + fluxes))
        floors, tolerances, blur, peaks = np.zeros((4, 1 + amounts))
        weights = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1))
        predicted, correction, carry = states[-3:]
        return cls(
            states[:-3], predicted, correction, carry, floors, tolerances, blur, peaks, weights
        )


class Outputs(NamedTuple):
    times: Array
    states: Array


@compiled_in_place
def advance(
    network: Network,
    tangent: Tangent,
    history: History,
    thresholds: Thresholds | None,
    outputs: Outputs,
    control: Any,
    attempts: int,
) -> None:
    """Steps towards `control.stop`, until it is there, out of attempts or out of shorter steps."""
    differences = history.differences
    for _ in range(attempts):
        left = control.stop - differences[0, TIME]
        if control.order == 0:
            _start(network, tangent, history, control)
        if left <= 0 or not control.step > SHORTEST_STEP:
            return
        if control.step > left:
            _scale_step(history, control, left / control.step)
        # Numba leaves this out for a model that has none.
        if thresholds is not None:
            blur = 0.0 if control.failures or control.approaches else 10.0
            for slot in range(len(history.blur)):
                history.blur[slot] = blur * history.tolerances[slot]
            share = first_crossing(thresholds, differences, control.order, history.blur)
            if _meet_crossing(history, outputs, control, share):
                continue
        error = _try_step(network, tangent, history, control)
        if error <= 1:
            _accept(history, control)
            _record(history, outputs, control, 0.0)
            _plan_next(history, control)
        else:
            _reject(history, control, error)


@inner
def _start(network: Network, tangent: Tangent, history: History, control: Any) -> None:
    """Begins at order 1, with a step that moves no amount by more than its tolerance."""
    differences, state = history.differences, history.predicted
    count, step = len(tangent.change), 1e-8 * control.longest
    for i in range(len(state)):
        state[i] = differences[0, i]
    linearise(network, tangent, state, min(max(state[TIME], control.earliest), control.latest))
    _set_tolerances(history, control)
    for amount in range(count):
        step = min(step, history.tolerances[1 + amount] / abs(tangent.change[amount, 0]))
    differences[1, TIME] = step
    for amount in range(count):
        differences[1, 1 + amount] = step * tangent.change[amount, 0]
    for flux in range(len(tangent.rates)):
        differences[1, 1 + count + flux] = step * tangent.rates[flux]
    control.step, control.order, control.equal_steps, control.approaches = step, 1, 0, 0


@inner
def _meet_crossing(history: History, outputs: Outputs, control: Any, share: float) -> bool:
    """Shortens the step to end before a predicted crossing; True if it has passed one instead.

    So no formula spans a jump: the last billionth is extrapolated, and the history starts anew.
    """
    if share == NO_CROSSING:
        # One that was being approached is gone only if a correction has passed it.
        if not control.approaches:
            return False
    elif control.approaches < _APPROACHES:
        _scale_step(history, control, _APPROACH * share)
        control.approaches += 1
        return False
    else:
        _record(history, outputs, control, share)
        value_at(history.differences, control.order, share, history.predicted)
        for i in range(len(history.predicted)):
            history.differences[0, i] = history.predicted[i]
    control.order = 0
    control.crossings += 1
    return True


@inner
def _try_step(network: Network, tangent: Tangent, history: History, control: Any) -> float:
    """Sets the correction to the predicted state, and returns the error over the tolerance."""
    differences, predicted, correction = history.differences, history.predicted, history.correction
    order = control.order
    value_at(differences, order, 1.0, predicted)
    for i in range(len(correction)):
        correction[i] = 0.0
    for row in range(1, order + 1):
        weight = _HARMONIC[row] / _HARMONIC[order]
        for i in range(len(correction)):
            correction[i] += weight * differences[row, i]
    time = min(max(predicted[TIME], control.earliest), control.latest)
    linearise(network, tangent, predicted, time)
    if not correct(network, tangent, control.step / _HARMONIC[order], correction):
        control.singular += 1
        return np.inf
    _set_tolerances(history, control)
    return _norm(history, correction) / _ERROR_DIVISORS[order]


@inner
def _set_tolerances(history: History, control: Any) -> None:
    for i in range(1, len(history.tolerances)):
        size = max(abs(history.differences[0, i]), abs(history.predicted[i]))
        history.tolerances[i] = control.rtol * (size + history.floors[i])


@inner
def _norm(history: History, errors: Array) -> float:
    """The largest error of an amount over its tolerance. The extents follow from the amounts."""
    largest = 0.0
    for i in range(1, len(history.tolerances)):
        ratio = abs(errors[i]) / history.tolerances[i]
        largest = max(largest, ratio) if ratio == ratio else np.inf
    return largest


@inner
def _accept(history: History, control: Any) -> None:
    differences, order = history.differences, control.order
    is_last = control.step >= (1 - 1e-12) * (control.stop - differences[0, TIME])
    for i in range(differences.shape[1]):
        differences[order + 2, i] = history.correction[i] - differences[order + 1, i]
        differences[order + 1, i] = history.correction[i]
    for row in range(order, 0, -1):
        for i in range(differences.shape[1]):
            differences[row, i] += differences[row + 1, i]
    for i in range(differences.shape[1]):
        before, move = differences[0, i], differences[1, i] + history.carry[i]
        differences[0, i] += move
        history.carry[i] = move - (differences[0, i] - before)
    if is_last:
        differences[0, TIME] = control.stop
    for i in range(len(history.peaks)):
        history.peaks[i] = max(history.peaks[i], abs(differences[0, i]))
    control.steps += 1
    control.equal_steps += 1
    control.failures = 0


@inner
def _record(history: History, outputs: Outputs, control: Any, ahead: float) -> None:
    """Interpolates the outputs up to `ahead` of a step past the present."""
    now, times = history.differences[0, TIME], outputs.times
    while control.output < len(times) and times[control.output] <= now + ahead * control.step:
        share = min(max((times[control.output] - now) / control.step, -1.0), ahead)
        value_at(history.differences, control.order, share, outputs.states[control.output])
        control.output += 1


@inner
def _growth(error: float, order: int) -> float:
    return (_AIM / error) ** (1 / (order + 1))


@inner
def _plan_next(history: History, control: Any) -> None:
    """Once the history is of equal steps, takes the nearby order that goes farthest."""
    order = control.order
    if control.equal_steps <= order:
        return
    best, third = 0.0, _norm(history, history.differences[3])
    for other in range(1, min(order + 1, control.highest_order) + 1):
        if other >= order - 1 or other == 2:
            last = _norm(history, history.differences[other + 1])
            # Orders above 2 would keep up an oscillation that the steps are too long to follow.
            is_stable = other <= 2 or last <= third * 0.5 ** (other - 2)
            growth = _growth(last / _ERROR_DIVISORS[other], other)
            if is_stable and growth > best:
                best, control.order = growth, other
    if control.order != order or not 0.9 < best < _LEAST_GROWTH:
        _scale_step(history, control, min(best, _MOST_GROWTH, control.longest / control.step))


@inner
def _reject(history: History, control: Any, error: float) -> None:
    control.failures += 1
    control.approaches = 0
    _scale_step(history, control, max(_growth(error, control.order), 0.1))
    # The history itself is in doubt, as after a bend.
    if control.failures == _FAILURES_TO_RESTART:
        control.order = 0


@inner
def _scale_step(history: History, control: Any, factor: float) -> None:
    rescale(history.differences, control.order, factor, history.weights)
    control.step *= factor
    control.equal_steps = 0
