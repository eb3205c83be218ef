"""Difference quotients of runs, with the errors of steps and of grids taken out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from endosim.errors import EndosimError, ModelError, SolverError
from endosim.language.settings import Axis, Stochastic
from endosim.native.function import Array
from endosim.results.result import Result
from endosim.simulation import Simulation

RTOL = 1e-7

_AGREEMENT = 1e-3
"""How far the quotients for two steps may be apart. Their extrapolation is much closer."""
_STRONG = 1e3
_SHORTENINGS, _LENGTHENINGS = 5, 3


def refuse_stochastic(simulation: Simulation, function: str) -> None:
    if isinstance(simulation.solver, Stochastic):
        raise ModelError(
            f"es.{function} needs results that change smoothly with the parameters, and those of "
            "es.Stochastic do not. Use es.Moments or es.FiniteVolume, or es.sweep."
        )


def tightened(simulation: Simulation, rtol: float) -> Simulation:
    if getattr(simulation.solver, "rtol", 0) <= rtol:
        return simulation
    return simulation.replace(solver=simulation.solver.replace(rtol=rtol))


def frozen(simulation: Simulation, result: Result) -> Simulation:
    """On the grid of `result`, so that a change of grid cannot pass for a derivative."""
    if not result.grid:
        return simulation
    return simulation.replace(solver=simulation.solver.replace(grid=result.grid))


def coarse_axes(simulation: Simulation, base: Result) -> tuple[Any, ...]:
    """The axes that the solver chose, and whose cells are wide enough to move an observable."""
    chosen = [x for x in base.grid if x not in getattr(simulation.solver, "grid", {})]
    if not chosen:
        return ()
    fixed = frozen(tightened(simulation, RTOL), base)
    plain = fixed._run_quietly(base.values)._observed
    changes = {x: _halved(fixed, (x,))._run_quietly(base.values)._observed - plain for x in chosen}
    return tuple(x for x in chosen if (_largest(changes[x]) > 30 * RTOL * _largest(plain)).any())


def _halved(simulation: Simulation, axes: tuple[Any, ...]) -> Simulation:
    """With cells of half the width along `axes`, and every old node kept."""
    grid = dict(getattr(simulation.solver, "grid", {}))
    grid |= {x: Axis(2 * grid[x].cells - 1, grid[x].upper) for x in axes}
    return simulation.replace(solver=simulation.solver.replace(grid=grid))


class Estimate(NamedTuple):
    slope: Array
    """(time, observable)"""
    rough: Array
    """For each observable, whether the step is too long for it."""
    strength: Array
    """For each observable, its change over the step, in units of the solver's error."""
    faint: Array
    """For each observable, whether the step is so short that the solver's error shows."""
    correction: Array
    """(time, observable): what the slope would gain on cells with no width."""

    @property
    def correction_share(self) -> Array:
        return _largest(self.correction) / np.maximum(_largest(self.slope), 1e-300)


@dataclass(frozen=True)
class Derivative:
    """`free` chooses its grid, and `fixed` has that of `values`. `coarse` are axes to refine."""

    free: Simulation
    fixed: Simulation
    values: dict[str, float]
    coarse: tuple[Any, ...]

    def __call__(self, name: str) -> Estimate:
        share = 1e-2 if self.free.model.populations else 1e-3
        natural = share * 0.1 / max(self.free.times[-1], 1)
        step = share * abs(self.values[name]) or natural
        slope, rough, strength, faint, correction = self._estimate(name, step, self.coarse)
        # Each observable keeps the first step that suits it.
        for turn in range(1, _SHORTENINGS + 1):
            if not rough.any():
                break
            finer = self._estimate(name, step / 8**turn)
            slope, rough = np.where(rough, finer.slope, slope), rough & finer.rough
        # A value near 0 says nothing of the scale on which the parameter matters.
        for _ in range(_LENGTHENINGS):
            if not faint.any():
                break
            try:
                wider = self._estimate(name, step := max(30 * step, natural))
            except EndosimError:
                break
            faint = faint & ~wider.rough
            slope = np.where(faint, wider.slope, slope)
            faint &= wider.faint
            if (wider.strength >= _STRONG).any():  # the others then do not depend on it
                faint &= wider.strength > 1
        return Estimate(slope, rough, strength, faint, correction)

    def _estimate(self, name: str, step: float, coarse: tuple[Any, ...] = ()) -> Estimate:
        """Central if it can be; else to one side, and first to the one away from 0."""
        value = self.values[name]
        away = -step if value < 0 else step
        stencils = [(step, True)] * (4 * step < abs(value)) + [(away, False), (-away, False)]
        failures = []
        for signed, is_central in stencils:
            try:
                return self._extrapolate(name, signed, is_central, coarse)
            except EndosimError as error:
                failures.append(error)
        raise SolverError(f"the model does not run near {name} = {value:g}: {failures[0]}")

    def _extrapolate(
        self, name: str, step: float, is_central: bool, coarse: tuple[Any, ...]
    ) -> Estimate:
        """(4 D(h) − D(2h)) / 3, where D is a difference quotient of second order."""
        simulation = self.fixed

        def moved(steps: int) -> dict[str, float]:
            return self.values | {name: self.values[name] + steps * step}

        if not is_central and simulation.model.populations:
            # A grid that was chosen while a process was off may have no room for its effect.
            simulation = frozen(tightened(self.free, RTOL), self.free._run_quietly(moved(4)))
        offsets = (-2, -1, 1, 2) if is_central else (0, 1, 2, 4)
        y = {steps: simulation._run_quietly(moved(steps))._observed for steps in offsets}
        with np.errstate(invalid="ignore"):
            near, far = (
                (y[n] - y[-n] if is_central else 4 * (y[n] - y[0]) - (y[2 * n] - y[0]))
                / (2 * n * step)
                for n in (1, 2)
            )
            slope, error = (4 * near - far) / 3, _largest(near - far) / 3
        noise = (RTOL if simulation.model.populations else 1e-10) * _largest(y[1]) / abs(step)
        size = _largest(slope)
        rough = error > _AGREEMENT * size + 3 * noise
        strength = size / np.maximum(noise, 1e-300)
        faint = (strength < 1) | ((strength < _STRONG) & (error > _AGREEMENT / 10 * size))
        correction = np.zeros_like(slope)
        if coarse:
            # The error is of second order, so halving the cells shows three quarters of it.
            finer, first = _halved(simulation, coarse), -1 if is_central else 0
            gains = [finer._run_quietly(moved(n))._observed - y[n] for n in (first, 1)]
            correction = 4 / 3 * (gains[1] - gains[0]) / ((1 - first) * step)
            correction[:, faint & (_largest(correction) <= noise)] = 0
        return Estimate(slope, rough, strength, faint, correction)


def _largest(values: Array) -> Array:
    """Over time, for each observable. A mean is NaN while its population is empty."""
    return np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
