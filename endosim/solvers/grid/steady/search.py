"""Follows a run on fixed grids until it is near a stable steady state."""

from collections.abc import Callable

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array
from endosim.solvers import inputs
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.monitor import Monitor
from endosim.solvers.grid.steady.modes import lasting_mode
from endosim.solvers.grid.steady.newton import FLOOR, Outcome, settle
from endosim.solvers.grid.steady.scales import Scales
from endosim.solvers.grid.steady.tangent import Tangent
from endosim.solvers.grid.stepping.stepper import Stepper
from endosim.solvers.schedule import Segment, schedule
from endosim.solvers.stability import still_changing, unstable
from endosim.solvers.well_mixed import TIME

_NEAR = 1e-3
_HUGE = 1e100
_STEPS_TO_DOUBLE = 40
"""A run that doubles its time in fewer steps is cheap, and goes on whatever its budget."""


class _OutOfSteps(Exception):
    pass


class Search:
    """Integrates over doubling times until little changes, then converges by `settle`.

    So the dynamics decide which steady state is reached, and with which conserved totals. Only if
    the run needs too many steps does `settle` start far from it. `watch` is called after each step,
    and may raise to have the grid changed.
    """

    def __init__(self, dynamics: Dynamics, rtol: float, watch: Callable[["Search"], None]) -> None:
        self.dynamics, self._watch = dynamics, watch
        self.stepper = Stepper(dynamics, rtol)
        self.monitor, self._scales = Monitor(dynamics, self.stepper, rtol), Scales(dynamics)
        amounts = self.stepper.vector[dynamics.well_mixed.amounts]
        self.initial = np.append(amounts, self.monitor.totals())
        self.visited = [self.stepper.vector.copy()]
        """Some states along the way, which the grids must hold."""
        self._near = max(_NEAR, 10 * rtol)
        self._last_step = np.inf
        self._step_ends: list[float] = []

    def find(self, length: float) -> Array:
        """The steady state. `length` is a time over which the model does something."""
        self._pass_inputs(length)
        self._last_step = self.stepper.steps + np.clip(1e6 / self.dynamics.size, 100, 4000)
        mode, changing = None, ""
        while (now := self.stepper.vector[TIME]) < inputs.NEVER * length:
            try:
                self._advance(Segment(now, 2 * now, (), range(0)))
            except _OutOfSteps:
                reach = np.inf
            else:
                changes = self._scales.changes(self.visited[-2], self.visited[-1], FLOOR)
                if changes.max(initial=0) > 10 * self._near:
                    mode, changing = None, self._scales.names[changes.argmax()]
                    continue
                reach = self._near
            outcome = self._settle(self.stepper.vector, reach, inputs.NEVER * length)
            changing = outcome.changing or changing
            if outcome.is_steady and (mode := self._lasting_mode(outcome)) is None:
                return self._finish(outcome, length)
            if reach == np.inf:
                now = max(now, outcome.time)
                break
        raise still_changing(changing or "it", now) if mode is None else unstable(mode)

    def _pass_inputs(self, length: float) -> None:
        dynamics, mixed = self.dynamics, self.dynamics.well_mixed
        slots = dynamics.load(self.stepper.vector).copy()
        end = max(length, 1.5 * inputs.last_change(mixed, slots, length))
        for segment in schedule(mixed, slots, np.array([end])):
            dynamics.reset(self.stepper.vector, segment)
            if segment.stop > segment.start:
                self._advance(segment)

    def _advance(self, segment: Segment) -> None:
        self._scales.observe(self.stepper.vector)
        self._step_ends = [segment.start]
        try:
            self.stepper.advance(segment, np.empty(0), lambda *_: None, self._after_step)
        except SolverError as error:
            raise SolverError(f"no steady state was found: {error}") from None
        self.visited.append(self.stepper.vector.copy())

    def _after_step(self) -> None:
        stepper, scales = self.stepper, self._scales
        self._step_ends.append(stepper.vector[TIME])
        scales.observe(stepper.vector)
        self.monitor.observe()
        self._watch(self)
        if scales.peaks.max(initial=0) > _HUGE:
            raise SolverError(f"{scales.names[scales.peaks.argmax()]} grows without bound.")
        if stepper.steps >= self._last_step and len(self._step_ends) > _STEPS_TO_DOUBLE:
            raise _OutOfSteps

    @property
    def _stiffness(self) -> float:
        """The fastest rate outside the stepper's Jacobian, estimated from its recent steps."""
        return float(0.3 / np.diff(self._step_ends[-20:]).max())

    def _settle(self, start: Array, reach: float, time: float) -> Outcome:
        """Pseudo-transient continuation from `start`, with the rates frozen at `time`."""
        self.dynamics.time_limits[:] = time
        age = self.stepper.vector[TIME]
        return settle(self.dynamics, self._scales, start.copy(), age, self._stiffness, reach)

    def _lasting_mode(self, outcome: Outcome) -> complex | None:
        entries, steady = self._scales.entries, outcome.vector
        if not len(entries):
            return None
        tangent = Tangent(self.dynamics, self._scales, steady, self._stiffness, _NEAR)
        seed = steady[entries] / tangent.units
        amounts = len(self.dynamics.well_mixed.names)
        seed[:amounts] = np.random.default_rng(0).uniform(0.5, 1.5, amounts)
        if (is_absent := self._scales.sizes(steady) == 0).any():
            # Parts at 0 have no unit of their own. In one far below their response to the seed,
            # as for a complex with no ligand, that response would pass for a growing mode.
            response = np.zeros_like(steady)
            pushed = seed * self._scales.spread(is_absent)
            response[entries] = tangent.solve(outcome.time / 10, pushed)[0]
            gains = np.where(is_absent, np.clip(self._scales.sizes(response), 1, 1e8), 1)
            tangent.units = tangent.units * self._scales.spread(gains)
        return lasting_mode(tangent, seed, outcome.time)

    def _finish(self, outcome: Outcome, length: float) -> Array:
        """Checks that the rates no longer depend on time, and what the axes' ends hold back."""
        dynamics, steady = self.dynamics, outcome.vector
        slope, other = np.empty((2, len(steady)))
        dynamics.derivative(steady, slope)
        for share in (0.0123456789, 0.618033989):
            time = share * inputs.NEVER * length
            dynamics.time_limits[:] = time
            dynamics.derivative(steady, other)
            if not np.array_equal(slope, other):
                again = self._settle(steady, _NEAR, time)
                if not again.is_steady or self._scales.distance(steady, again.vector, FLOOR) > 1e-6:
                    raise inputs.keeps_changing()
        dynamics.check(steady, self.stepper.norm.peak_amounts, 1e-6)
        # What the ends hold back is weighed as if the run had stayed there for as long again.
        self.stepper.vector[:], self.stepper.derivative[:] = steady + outcome.time * slope, slope
        self.stepper.vector[self._scales.entries] = steady[self._scales.entries]
        self.monitor.observe()
        self.visited.append(steady)
        self._watch(self)
        return steady
