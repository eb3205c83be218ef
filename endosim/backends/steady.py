"""Prepares the search for a steady state, on the grids of `FiniteVolume` or `Moments`."""

from endosim.accuracy import steady_grids
from endosim.backends.gridded import planned
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Moments
from endosim.native.function import Array
from endosim.solvers.trajectory import Trajectory


def steady_trajectory(
    solver: FiniteVolume | Moments, model: Model, parameters: Array, length: float
) -> Trajectory:
    """One state, at an infinite time. `length` is that of a typical run."""
    problem, plans = planned(solver, model)
    return steady_grids.solve(problem, plans, solver.rtol, parameters, length)
