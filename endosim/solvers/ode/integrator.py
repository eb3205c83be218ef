"""One run of a model with no population: its state, its events and its way through each segment."""

from functools import lru_cache

import numpy as np

from endosim.native.function import Array
from endosim.solvers.crossings import Thresholds
from endosim.solvers.ode import bdf
from endosim.solvers.ode.failure import failure
from endosim.solvers.ode.floors import error_floors
from endosim.solvers.ode.network import Network, Tangent, correct
from endosim.solvers.schedule import Progress, Segment, no_progress
from endosim.solvers.well_mixed import TIME, WellMixed

# Steps are cheap here, so the global error is kept well below the tolerance asked for.
_TIGHTER = 1e-4
_TIGHTEST = 1e-13
_BATCH = 20_000
"""The attempts at a step between two looks at the progress, and at Ctrl-C."""
_LEAST_HEADWAY = 1e-4
_FEWEST_STEPS = 16
_ROUND_OFF = float(np.finfo(float).eps)

_network = lru_cache(maxsize=64)(Network.of)


class Integrator:
    """Advances `state`: time, the amounts, and the extent of each flux. It owns `slots`."""

    def __init__(self, well_mixed: WellMixed, slots: Array, rtol: float) -> None:
        self.well_mixed, self.slots = well_mixed, slots
        self._network = _network(well_mixed)
        self._tangent = Tangent.of(well_mixed, slots)
        self._history = bdf.History.of(len(well_mixed.names), well_mixed.fluxes.outputs)
        self._control = np.zeros(1, bdf.CONTROL)[0]
        self._control["rtol"] = max(rtol * _TIGHTER, _TIGHTEST)
        self._thresholds = None
        if well_mixed.thresholds.outputs:
            self._thresholds = Thresholds.of(well_mixed.thresholds, slots, well_mixed.amounts.stop)
        self._booked = np.zeros(len(well_mixed.labels))
        self.state = self._history.differences[0]
        self.amounts = self.state[well_mixed.amounts]
        self.amounts[:] = slots[well_mixed.amounts]
        self.peaks = self._history.peaks[well_mixed.amounts]
        self.floors = self._history.floors[well_mixed.amounts]
        self.tolerances = self._history.tolerances[well_mixed.amounts]

    @property
    def steps(self) -> int:
        return int(self._control["steps"])

    def flows(self, states: Array) -> Array:
        """(state, account), for states since the last event."""
        flows = self._booked[None].repeat(len(states), axis=0)
        flows[:, self.well_mixed.flux_accounts] = states[:, self.well_mixed.amounts.stop :]
        return flows

    def begin(self, segment: Segment, is_endless: bool = False) -> None:
        """Applies the events at the start of a segment, and forgets the steps before it."""
        well_mixed, slots, control = self.well_mixed, self.slots, self._control
        self.state[TIME], self._history.carry[:] = segment.start, 0.0
        # What has decayed to its own error must not set the scale, but what an event sets does.
        typical = np.maximum(self.peaks, np.abs(self.amounts))
        for reset in segment.resets:
            slots[TIME], slots[well_mixed.amounts] = segment.start, self.amounts
            reset.apply(slots, self.amounts, self._booked)
            self._tangent.is_signed[reset.amounts] = self.amounts[reset.amounts] < 0
            typical[reset.amounts] = np.abs(self.amounts[reset.amounts])
        np.maximum(self.peaks, np.abs(self.amounts), out=self.peaks)
        control["order"] = control["failures"] = 0
        control["earliest"], control["latest"] = segment.inside
        if is_endless:
            control["latest"] = np.inf
        if segment.stop > segment.start:
            self.load(segment.inside[0])
            well_mixed.check_fluxes(slots)
            self.floors[:] = error_floors(well_mixed, slots, typical, segment.stop - segment.start)

    def load(self, time: float) -> Array:
        """The slots at the present amounts. One that only an error took below 0 counts as 0."""
        lowest = np.where(self._tangent.is_signed, -np.inf, 0.0)
        self.slots[TIME] = time
        self.slots[self.well_mixed.amounts] = np.maximum(self.amounts, lowest)
        return self.slots

    def advance(self, times: Array, progress: Progress = no_progress, damps: bool = False) -> Array:
        """The states at `times`, of which the last becomes the present. `progress` gets times.

        With `damps` the order is at most 2, at which no step keeps an oscillation going.
        """
        control, start, stop = self._control, self.state[TIME], times[-1]
        outputs = bdf.Outputs(times, self.state[None].repeat(len(times), axis=0))
        control["output"], control["stop"] = times.searchsorted(start, side="right"), stop
        control["highest_order"] = 2 if damps else bdf.MAX_ORDER
        control["longest"] = (stop - start) / _FEWEST_STEPS
        parts = self._network, self._tangent, self._history, self._thresholds
        while (before := self.state[TIME]) < stop:
            control["singular"] = control["crossings"] = 0
            bdf.advance(*parts, outputs, control, _BATCH)
            now = self.state[TIME]
            is_slow = now - before <= min(_LEAST_HEADWAY * (stop - now), 0.1 * (now - start))
            if now < stop and not self._allow_for_round_off() and is_slow:
                raise failure(self.well_mixed, self._tangent, self._history, control)
            progress(now)
        return outputs.states

    def _allow_for_round_off(self) -> bool:
        """Raises the floors of the amounts whose steps round-off limits; True if there are any."""
        wanted = np.minimum(100 * self.drift(self._control["step"]), 1e-12 * self.peaks.max())
        is_limited = wanted > 2 * self.tolerances
        self.floors[is_limited] = wanted[is_limited] / self._control["rtol"]
        self.tolerances[is_limited] = wanted[is_limited]
        return bool(is_limited.any())

    def jacobian(self) -> Array:
        """(amount, amount), at the last step."""
        mixed = self.well_mixed
        slopes = np.zeros((mixed.amounts.stop, mixed.fluxes.outputs))
        slopes[*mixed.slope_places.T] = self._tangent.slopes
        return mixed.changes[:, mixed.flux_accounts] @ slopes[mixed.amounts].T

    def drift(self, length: float) -> Array:
        """About how far round-off in the rates can move each amount in a time.

        It is the response of one implicit step to random errors of that size.
        """
        network, tangent, random = self._network, self._tangent, np.random.default_rng(0)
        (slots, sloped), (amounts, fluxes) = network.slope_places.T, network.effect_places.T
        terms = np.abs(self.well_mixed.slopes.vector(tangent.slots) * tangent.slots[slots])
        terms[~np.isfinite(terms)] = 0
        noise = _ROUND_OFF * (
            np.abs(tangent.rates) + np.bincount(sloped, terms, len(tangent.rates))
        )
        largest = np.zeros(len(self.amounts))
        for _ in range(3):
            errors = noise * random.normal(size=len(noise))
            tangent.change[:] = 0
            np.add.at(tangent.change[:, 0], amounts, network.effects * errors[fluxes])
            move = np.zeros(len(self.state))
            if not correct(network, tangent, length, move):
                return np.full(len(largest), np.inf)
            largest = np.maximum(largest, np.abs(move[self.well_mixed.amounts]))
        return largest
