"""Derivatives of the observables by the parameters, from runs on one grid with tight steps."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from endosim.analysis.design import check_simulation, free_name, name_of
from endosim.analysis.workers import LOST, Workers
from endosim.errors import AccuracyWarning, EndosimError, ModelError, SolverError, not_found
from endosim.language.model import Values
from endosim.language.settings import Stochastic
from endosim.native.function import Array
from endosim.results.result import Result
from endosim.simulation import Simulation

_RTOL = 1e-7
_AGREEMENT = 1e-3
"""How far the two differences may be apart. Their extrapolation is much closer than that."""
_STRONG = 1e3
_SHORTENINGS, _LENGTHENINGS = 5, 3


def sensitivities(
    simulation: Simulation,
    names: Iterable[Any] | str | None = None,
    values: Values = None,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """d(observable)/d(parameter) over `time` and `parameter`, for `names` or for all.

    They are taken at the defaults, or at `values`: a scenario, or other values by name.
    """
    check_simulation(simulation, "sensitivities")
    refuse_stochastic(simulation, "sensitivities")
    model = simulation.model
    at = model.values(values)
    given = at if names is None else names if isinstance(names, Iterable) else [names]
    wanted = list(dict.fromkeys(map(name_of, [given] if isinstance(given, str) else given)))
    for name in wanted:
        if name not in at:
            raise ModelError(not_found("parameter", name, at))
    began = perf_counter()
    base = simulation._run_quietly(at)
    seconds = 10 * (perf_counter() - began) if model.populations else None
    slopes = np.empty((*base._observed.shape, len(wanted)))
    doubts = list(base.warnings)
    with Workers(executor, workers) as pool:
        derivative = _Derivative(simulation, frozen(tightened(simulation, _RTOL), base), at)
        for number, estimate in pool.map(derivative, wanted, seconds):
            if estimate is None:
                raise SolverError(f"no derivative by {wanted[number]!r}: {LOST}")
            slopes[..., number] = estimate.slope
            doubts += [
                f"the derivative of {observable!r} by {wanted[number]!r} does not settle as the "
                "step shrinks. The observable may jump there, as it does at an event's time."
                for observable, rough in zip(model.observables, estimate.rough, strict=True)
                if rough
            ]
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    dim = free_name("parameter", model.observables)
    variables = {name: (("time", dim), slopes[:, i]) for i, name in enumerate(model.observables)}
    return xr.Dataset(variables, {"time": base.times, dim: wanted})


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


class _Estimate(NamedTuple):
    slope: Array
    """(time, observable)"""
    rough: Array
    """For each observable, whether the step is too long for it."""
    strength: Array
    """For each observable, its change over the step, in units of the solver's error."""


@dataclass(frozen=True)
class _Derivative:
    free: Simulation
    fixed: Simulation
    values: dict[str, float]

    def __call__(self, name: str) -> _Estimate:
        share = 1e-2 if self.free.model.populations else 1e-3
        natural = share * 0.1 / max(self.free.times[-1], 1)
        step = share * abs(self.values[name]) or natural
        slope, rough, strength = self._estimate(name, step)
        faint = strength < _STRONG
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
            faint &= ~wider.rough
            slope = np.where(faint, wider.slope, slope)
            faint &= wider.strength < _STRONG
            if (wider.strength >= _STRONG).any():  # the others then do not depend on it
                faint &= wider.strength > 1
        return _Estimate(slope, rough, strength)

    def _estimate(self, name: str, step: float) -> _Estimate:
        """Central if it can be; else to one side, and first to the one away from 0."""
        value = self.values[name]
        away = -step if value < 0 else step
        stencils = [(step, True)] * (4 * step < abs(value)) + [(away, False), (-away, False)]
        failures = []
        for signed, is_central in stencils:
            try:
                return self._extrapolate(name, signed, is_central)
            except EndosimError as error:
                failures.append(error)
        raise SolverError(f"the model does not run near {name} = {value:g}: {failures[0]}")

    def _extrapolate(self, name: str, step: float, is_central: bool) -> _Estimate:
        """(4 D(h) − D(2h)) / 3, where D is a difference quotient of second order."""
        simulation = self.fixed

        def moved(steps: int) -> dict[str, float]:
            return self.values | {name: self.values[name] + steps * step}

        if not is_central and simulation.model.populations:
            # A grid that was chosen while a process was off may have no room for its effect.
            simulation = frozen(tightened(self.free, _RTOL), self.free._run_quietly(moved(4)))
        offsets = (-2, -1, 1, 2) if is_central else (0, 1, 2, 4)
        y = {steps: simulation._run_quietly(moved(steps))._observed for steps in offsets}
        with np.errstate(invalid="ignore"):
            near, far = (
                (y[n] - y[-n] if is_central else 4 * (y[n] - y[0]) - (y[2 * n] - y[0]))
                / (2 * n * step)
                for n in (1, 2)
            )
            slope, error = (4 * near - far) / 3, _largest(near - far) / 3
        noise = (_RTOL if simulation.model.populations else 1e-10) * _largest(y[1]) / abs(step)
        size = _largest(slope)
        rough = error > _AGREEMENT * size + 3 * noise
        return _Estimate(slope, rough, size / np.maximum(noise, 1e-300))


def _largest(values: Array) -> Array:
    """Over time, for each observable. A mean is NaN while its population is empty."""
    return np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
