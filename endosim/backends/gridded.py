"""Prepares `FiniteVolume` and `Moments`, and chooses between them."""

from functools import lru_cache

from endosim.accuracy import controller
from endosim.accuracy.planning import Plans, Request, first_plans
from endosim.backends.warm_up import warm_up
from endosim.compiler import closure
from endosim.compiler.for_grids import compile_gridded
from endosim.compiler.terms import System
from endosim.errors import ModelError, not_found
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Grid, Moments, Solver
from endosim.native.function import Array
from endosim.results.readout import readout
from endosim.solvers.grid.problem import Problem
from endosim.solvers.schedule import Progress
from endosim.solvers.trajectory import Runner, Trajectory


def default_solver(model: Model) -> Solver:
    if _too_many_coordinates(model) is None:
        return FiniteVolume()
    if (obstacle := closure.obstacle(readout(model).system)) is None:
        return Moments()
    raise ModelError(
        f"no solver is exact and deterministic for this model: {_too_many_coordinates(model)}, "
        f"and for es.Moments {obstacle}. Choose solver=es.Stochastic(…), which is exact but "
        'noisy, or solver=es.Moments(closure="mean_field"), which is fast but approximate.'
    )


def grid_runner(solver: FiniteVolume | Moments, model: Model) -> Runner:
    problem, plans = planned(solver, model)

    def run(parameters: Array, times: Array, progress: Progress) -> Trajectory:
        trajectory = controller.solve(problem, plans, solver.rtol, parameters, times, progress)
        # Afterwards, so that a mistake in the model is reported without this wait.
        if problem.populations:
            warm_up()
        return trajectory

    return run


def planned(solver: FiniteVolume | Moments, model: Model) -> tuple[Problem, Plans]:
    """The compiled model and its first grids. It refuses a model that the solver cannot take."""
    problem = gridded_problem(model, _moment_order(solver, model))
    requests = axis_requests(readout(model).system, problem, solver.grid)
    return problem, list(map(first_plans, problem.populations, requests))


@lru_cache(maxsize=64)
def gridded_problem(model: Model, order: int | None) -> Problem:
    return compile_gridded(readout(model).system, order)


def axis_requests(system: System, problem: Problem, grid: Grid) -> list[list[Request]]:
    """What a solver's `grid` asks of each axis of each population."""
    known = [coordinate for own in system.coordinates.values() for coordinate in own]
    for coordinate in grid.keys() - set(known):
        names = [symbol.name for symbol in known if symbol.name != coordinate.name]
        raise ModelError(f"in grid=, {not_found('coordinate', coordinate.name, names)}")
    return [
        [
            Request(grid[x].cells, grid[x].upper) if x in grid else Request()
            for x in coordinates[: population.axes]
        ]
        for coordinates, population in zip(
            system.coordinates.values(), problem.populations, strict=True
        )
    ]


def _moment_order(solver: FiniteVolume | Moments, model: Model) -> int | None:
    """None for the full density."""
    if isinstance(solver, FiniteVolume):
        if reason := _too_many_coordinates(model):
            raise ModelError(f"{reason}. Use es.Moments or es.Stochastic.")
        return None
    system = readout(model).system
    if solver.closure is None and (obstacle := closure.obstacle(system)):
        raise ModelError(
            f"the moments by size do not close: {obstacle}. Use es.FiniteVolume or es.Stochastic, "
            'or accept an approximation with es.Moments(closure="mean_field").'
        )
    return closure.needed_order(system)


def _too_many_coordinates(model: Model) -> str | None:
    for population, coordinates in model.coordinates.items():
        if len(coordinates) > 2:
            return (
                f"{population.name!r} has {len(coordinates)} coordinates "
                f"({', '.join(x.name for x in coordinates)}), and a full density has at most 2"
            )
    return None
