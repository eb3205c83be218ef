"""The state that a simulation tends to."""

import warnings
from functools import partial
from typing import Any

import sympy as sp

from endosim.analysis.arguments import require_solver
from endosim.backends.steady import steady_trajectory
from endosim.errors import AccuracyWarning
from endosim.language.model import Model, Values
from endosim.language.settings import FiniteVolume, Moments
from endosim.results.readout import readout
from endosim.results.result import Result
from endosim.simulation import Simulation


def steady_state(simulation: Simulation, values: Values = None) -> Result:
    """The limit of the run, after its last event: a result with the one time `inf`.

    It keeps the totals that the model conserves. Where the run grows for ever, oscillates or
    rests on an unstable state, a `SolverError` says so.
    """
    require_solver("steady_state", simulation, (FiniteVolume, Moments))
    result = _steady(simulation.model, simulation.solver, values, simulation.times[-1] or 1.0)
    for message in result.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _steady(model: Model, solver: Any, values: Values, length: float) -> Result:
    chosen = model.values(values)
    trajectory = steady_trajectory(solver, model, readout(model).parameter_array(chosen), length)
    scenario = values if isinstance(values, str) else None
    return Result(model, chosen, solver, trajectory, scenario, partial(_again_observing, length))


def _again_observing(length: float, result: Result, expression: sp.Expr) -> Result:
    """With one more observable, which makes `Moments` follow second moments."""
    model = result.model.extend(observables={f"second moments: {expression}": expression})
    return _steady(model, result.solver.replace(grid=result.grid), result.values, length)
