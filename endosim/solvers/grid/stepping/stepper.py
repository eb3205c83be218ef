"""Adaptive step-size control, with switching between an explicit and an implicit method."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.stepping.approach import Approach
from endosim.solvers.grid.stepping.error_norm import ErrorNorm
from endosim.solvers.grid.stepping.history import History
from endosim.solvers.grid.stepping.jacobian import Jacobian
from endosim.solvers.grid.stepping.methods import ROWS, DormandPrince, Rosenbrock
from endosim.solvers.schedule import Segment
from endosim.solvers.well_mixed import TIME

_STABLE = 3.0
"""The explicit pair is stable up to about this product of step and fastest rate."""
_RETURN, _FEW_STEPS = 0.8, 10
_MAX_STEPS = 200_000
_LOOK_EVERY = 8
"""The steps between two estimates of the fastest rate."""


class _Ahead(NamedTuple):
    """The next two output times, and the end of the segment, which stands in for missing ones."""

    output: float
    next_output: float
    stop: float


class Stepper:
    """Advances `vector`: by Dormand–Prince where that is stable, and else by ROS34PW2.

    The next step is 0.85·h·(error / tolerance)^(−1/p), with p the order of the error estimate,
    within a tenth and six times the last.
    """

    def __init__(self, dynamics: Dynamics, rtol: float) -> None:
        self._rows = np.zeros((ROWS, dynamics.size))
        self.vector, self.derivative = self._rows[0], self._rows[1]
        self.vector[:] = dynamics.point[:] = dynamics.start()
        self.norm = ErrorNorm(dynamics, rtol)
        self.steps = self.rejected = self.implicit_steps = 0
        self.dense_steps = 0
        """The implicit steps with the whole Jacobian of two axes."""
        self._dynamics, self._rtol = dynamics, rtol
        self._start = 0.0
        self._is_stiff = False
        self._patience = self._wait = 0
        self._fastest, self._fastest_age = 0.0, math.inf
        self._omitted = 0.0
        self._is_linearised = self._is_whole = False
        self._has_been_negative = np.zeros(len(self.norm.peak_amounts), dtype=bool)
        self._history = History(self.vector, dynamics.point)
        self._approach = (
            Approach(dynamics, rtol) if dynamics.well_mixed.thresholds.outputs else None
        )
        self._is_near_crossing = False

    @cached_property
    def _explicit(self) -> DormandPrince:
        return DormandPrince(self._dynamics, self._rows)

    @cached_property
    def _implicit(self) -> Rosenbrock:
        return Rosenbrock(self._dynamics, self._rows, self._jacobian.solve)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._dynamics, self._is_whole)

    def advance(
        self,
        segment: Segment,
        times: Array,
        record: Callable[[int, Array], None],
        watch: Callable[[], None],
    ) -> None:
        """Steps through a segment. It records its outputs, and calls `watch` after each step."""
        pending = list(reversed(segment.outputs))
        while pending and (
            times[pending[-1]] <= segment.inside[0] or segment.stop == segment.start
        ):
            record(pending.pop(), self.vector)
        if segment.stop == segment.start:
            return
        self._dynamics.time_limits[:] = segment.inside
        self.vector[TIME] = now = self._start = segment.start
        self._dynamics.point[:] = self.vector
        self.norm.restart()
        self._check()
        self._dynamics.derivative(self.vector, self.derivative)
        length, self._fastest_age = self._first_length(segment.stop - now), math.inf
        first_step, self._is_linearised = self.steps, False
        self._history.clear()
        while now < segment.stop:
            outputs = [*(times.item(i) for i in pending[:-3:-1]), segment.stop, segment.stop]
            end, length = self._step(now, length, _Ahead(outputs[0], outputs[1], segment.stop))
            while pending and times[pending[-1]] < end:
                vector = self._between(now, end, times[pending[-1]])
                record(pending.pop(), vector)
            self._accept(now := end)
            if pending and times[pending[-1]] == now:
                record(pending.pop(), self.vector)
            watch()
            self._give_up_if_slow(self.steps - first_step, now, length, segment.stop)

    def _step(self, now: float, length: float, ahead: _Ahead) -> tuple[float, float]:
        """Tries steps until one is accurate. Returns its end, and the length for the next."""
        output, next_output, stop = ahead
        if self._fastest_age >= _LOOK_EVERY:
            self._measure_stiffness(length, stop - now)
        growth = 6.0
        inside = self._approach.limit(now) if self._approach else None
        while True:
            # A shorter step would not move the time at all.
            length = max(self._choose_method(length, stop - now), 1e-15 * now)
            may_pass = now + length >= next_output and self._may_interpolate
            goal = output if self._is_stiff and not may_pass else stop
            pieces = math.ceil((goal - now) / (1.05 * length))
            end = goal if pieces <= 1 else now + min(length, (goal - now) / pieces)
            self._is_near_crossing = bool(self._approach and self._approach.cuts(now, end))
            end, inside = min(end, inside or end), None
            if self._is_stiff:
                self._linearise(length)
                self._jacobian.factorise(Rosenbrock.GAMMA * (end - now))
            method = self._implicit if self._is_stiff else self._explicit
            method.step(end - now)
            is_short = end - now <= max(self._brief(now) * (output - self._start), 1e-13 * now)
            error = self.norm(is_short, self._surge(now, end, output, stop))
            is_unstable = (end - now) * (self._fastest + self._omitted) > _STABLE
            if is_short and is_unstable and self.norm.misses_new_counts:
                # The Jacobian of an empty population knows nothing of fusion, however fast.
                error = np.inf
            ideal = (end - now) * 0.85 * max(error, 1e-30) ** (-1 / method.error_order)
            if error <= 1 and (inside := self._before_crossing(now, end)) is not None:
                self.rejected += 1
                continue
            if error <= 1 and end - now > 1e-13 * now and self._passes_zero():
                error, ideal = np.inf, 0.3 * (end - now)
            if error <= 1 and self._is_stiff and end > output:
                self._history.estimate_error(now, end, self._dynamics.slope)
                between = self.norm()
                ideal = min(ideal, (end - now) * 0.85 * max(between, 1e-30) ** (-1 / 3))
                if not between <= 1:
                    self.rejected, inside = self.rejected + 1, output
                    continue
            if error <= 1:
                self.norm.accept(is_early=end - self._start <= 1e-3 * (stop - self._start))
                # A step that was cut short for a crossing says nothing of the next one's length.
                return end, length if self._is_near_crossing else min(ideal, growth * length)
            self.rejected += 1
            length, growth = max(ideal, 0.1 * (end - now)), 1.0
            if length < 1e-15 * now or length < 1e-40 * stop:
                raise self._stuck()

    @property
    def _may_interpolate(self) -> bool:
        """A rate that varies in time may have a pulse, which only the outputs would come upon."""
        return self._history.is_full and not self._dynamics.reads_time

    def _passes_zero(self) -> bool:
        """Whether an amount goes below 0. Its rates may stop it just before, unseen by a step."""
        amounts = self._dynamics.well_mixed.amounts
        after = self._dynamics.point[amounts]
        if after.min(initial=0) >= 0:
            return False
        passes = (after < -1e-14 * self.norm.peak_amounts) & (self.vector[amounts] > 0)
        return bool((passes & ~self._has_been_negative).any())

    def _between(self, now: float, end: float, time: float) -> Array:
        """The state at a time within the step just made."""
        if self._is_stiff:
            return self._history.interpolate(now, end, time)
        return self._explicit.interpolate((time - now) / (end - now))

    def _brief(self, now: float) -> float:
        """The share of the time to the next output below which a step counts as short.

        It is smaller if the model may have a window, as that can last less than `rtol` of the run.
        """
        may_be_window = now > self._start and self._approach
        return self._rtol**2 if may_be_window else self._rtol

    def _before_crossing(self, now: float, end: float) -> float | None:
        """Where the step just tried must end instead, if it crosses a threshold."""
        if self._approach is None:
            return None
        return self._approach.earlier_end(self.vector, now, end, partial(self._between, now, end))

    def _surge(self, now: float, end: float, output: float, stop: float) -> float:
        """The growth factor per step above which a quantity that started from 0 is exempt.

        The far end of a chain grows as a high power of time, and relative accuracy in it would hold
        the steps to a few percent of the time so far. If it grows faster than t³ within the first
        1% of a segment, in a step well below every time scale, later growth dwarfs its error.
        """
        before, after = now - self._start, end - self._start
        is_early = before > 0 and end <= output and after <= 0.01 * (stop - self._start)
        return (after / before) ** 3 if is_early and (end - now) * self._fastest < 0.3 else np.inf

    def _choose_method(self, length: float, left: float) -> float:
        """Detects stiffness by length × spectral radius, and returns the length to try.

        A step costs about as much by either method. Each return to the explicit one doubles the
        wait before the next switch, and none is made for the last few steps of the time `left`.
        """
        if self._is_stiff and length * self._fastest < _RETURN * _STABLE:
            self._is_stiff = False
            self._wait = self._patience = 2 * self._patience + 4
        if not self._is_stiff and length * self._fastest > _STABLE:
            self._is_stiff = self._wait == 0 and left * self._fastest > _FEW_STEPS * _STABLE
            self._wait = max(self._wait - 1, 0)
            return length if self._is_stiff else _STABLE / self._fastest
        return length

    def _measure_stiffness(self, length: float, left: float) -> None:
        """Estimates the fastest rate, and completes the Jacobian once that pays.

        It does when what is left out limits the step, and the steps to come outnumber the nodes: a
        dense step costs about as much as one plain step for every 50 nodes.
        """
        self._linearise(length)
        self._omitted = self._jacobian.omitted_rate()
        if length * self._omitted > 1 and left > 2 * self._jacobian.omitted_size * length:
            self._is_whole, self._is_linearised, self._patience, self._wait = True, False, 0, 0
            for stale in ("_jacobian", "_implicit"):
                vars(self).pop(stale, None)
            self._linearise(length)
        self._fastest, self._fastest_age = self._jacobian.fastest_rate(), 0

    def _linearise(self, length: float) -> None:
        if self._is_linearised:
            return
        scalars = 1 + len(self.norm.peak_amounts)
        # Off a stiff equilibrium the derivative far overstates the move, so it counts for little.
        reach = np.abs(self.derivative[:scalars]) * (1e-3 * length)
        np.maximum(reach, np.abs(self.vector[:scalars]), out=reach)
        reach[TIME] = length
        np.maximum(reach[1:], 1e-6 * self.norm.peak_amounts, out=reach[1:])
        self._jacobian.update(self.vector, reach)
        self._is_linearised = True

    def _accept(self, now: float) -> None:
        dynamics = self._dynamics
        if self._is_stiff and not self._is_near_crossing:
            self._history.keep()
        else:
            self._history.clear()
        self._is_linearised = False
        dynamics.point[TIME] = now
        self.vector[:] = dynamics.point
        self._has_been_negative |= (
            self.vector[dynamics.well_mixed.amounts] < -1e-9 * self.norm.peak_amounts
        )
        self.steps += 1
        self.implicit_steps += self._is_stiff
        self.dense_steps += self._is_stiff and self._is_whole
        self._fastest_age += 1
        self._check()
        if self._is_stiff:
            dynamics.evaluate()
        self.derivative[:] = dynamics.slope if self._is_stiff else self._rows[-1]

    def _check(self) -> None:
        noise = max(100 * self._rtol, 1e-6)
        self._dynamics.check(self._dynamics.point, self.norm.peak_amounts, noise)

    def _first_length(self, span: float) -> float:
        # A state's distance from itself after a time h is h·derivative.
        self._dynamics.slope *= self.vector != 0
        speed = self.norm(True) * self._rtol
        # A step that the error does not judge must not overshoot a reaction's equilibrium.
        unjudged = 1e-10 if self._dynamics.has_closed_reaction else 1e-3
        longest = span * (unjudged if self.norm.awaits_something else 0.2)
        return min(longest, 0.5 * self._rtol**0.2 / speed) if 0 < speed < np.inf else longest

    def _give_up_if_slow(self, steps: int, now: float, length: float, stop: float) -> None:
        if steps >= _MAX_STEPS or (steps >= 5000 and length < 1e-8 * (stop - now)):
            raise self._stuck()

    def _stuck(self) -> SolverError:
        where = self._dynamics.well_mixed.describe(self.vector)
        return SolverError(
            f"the run cannot get past {where}: its steps have become too short. Something grows "
            "without bound there, a rate switches on and off without end, or fusion or fission is "
            "far faster than all else. Check those rates, or end the run earlier."
        )
