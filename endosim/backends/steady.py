"""Prepares the search for a steady state, on the grids of `FiniteVolume` or `Moments`."""

from endosim.backends import prepare
from endosim.backends.gridded import axis_requests, gridded_problem
from endosim.compiler import closure
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Moments
from endosim.native.function import Array
from endosim.results.readout import readout
from endosim.solvers.bounds import first_plans
from endosim.solvers.steady import grids
from endosim.solvers.trajectory import Trajectory


def steady_trajectory(
    solver: FiniteVolume | Moments, model: Model, parameters: Array, length: float
) -> Trajectory:
    """One state, at an infinite time. `length` is that of a typical run."""
    # It refuses the models that the solver cannot take.
    prepare(solver, model)
    system = readout(model).system
    order = closure.needed_order(system) if isinstance(solver, Moments) else None
    problem = gridded_problem(model, order)
    plans = list(map(first_plans, problem.populations, axis_requests(system, problem, solver.grid)))
    return grids.solve(problem, plans, solver.rtol, parameters, length)
