"""The state that a simulation tends to."""

import warnings
from functools import partial
from typing import Any

import sympy as sp

from endosim.analysis.arguments import require_solver
from endosim.backends.steady import steady_trajectory
from endosim.errors import AccuracyWarning, SolverError
from endosim.language.model import Model, Values
from endosim.language.settings import Axis, FiniteVolume, Moments
from endosim.results.readout import readout
from endosim.results.result import Result
from endosim.simulation import Simulation

_DOUBTFUL = 0.03
"""At second order, this change from half of the cells means an error of 1%."""


def steady_state(simulation: Simulation, values: Values = None) -> Result:
    """The limit of the run, after its last event: a result with the one time `inf`.

    It keeps the totals that the model conserves. Where the run grows for ever, oscillates or
    rests on an unstable state, a `SolverError` says so.
    """
    require_solver("steady_state", simulation, (FiniteVolume, Moments))
    length = simulation.times[-1] or 1.0
    result = _steady(simulation.model, simulation.solver, values, length)
    result.warnings += _grid_doubts(result, length)
    for message in result.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _steady(model: Model, solver: Any, values: Values, length: float) -> Result:
    chosen = model.values(values)
    trajectory = steady_trajectory(solver, model, readout(model).parameter_array(chosen), length)
    scenario = values if isinstance(values, str) else None
    return Result(model, chosen, solver, trajectory, scenario, partial(_again_observing, length))


def _grid_doubts(result: Result, length: float) -> tuple[str, ...]:
    """A long run can rest on detail that no short one feels, so a chosen grid is put to a test."""
    solver: Any = result.solver
    halved = {
        coordinate: axis if coordinate in solver.grid else Axis(axis.cells // 2 + 1, axis.upper)
        for coordinate, axis in result.grid.items()
    }
    if halved == dict(result.grid) or not result.model.observables:
        return ()
    advice = "Give more cells in grid=, and see whether it moves."
    try:
        coarse = _steady(result.model, solver.replace(grid=halved), result.values, length)
    except SolverError:
        return (f"No steady state is found on a grid with half of the cells. {advice}",)
    own, other = (each.to_dataframe().iloc[0] for each in (result, coarse))
    # What is 0 but for round-off has no relative change.
    changes = (other / own - 1).abs()[own.abs() > 1e-12 * own.abs().max()]
    moved = [f"{name} by {x:.0%}" for name, x in changes.items() if x > _DOUBTFUL]
    if not moved:
        return ()
    found = ", ".join(moved)
    return (f"The steady state depends on the grid: half of the cells move {found}. {advice}",)


def _again_observing(length: float, result: Result, expression: sp.Expr) -> Result:
    """With one more observable, which makes `Moments` follow second moments."""
    model = result.model.extend(observables={f"second moments: {expression}": expression})
    return _steady(model, result.solver.replace(grid=result.grid), result.values, length)
