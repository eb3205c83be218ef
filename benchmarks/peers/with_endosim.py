"""endosim's solvers. Declaring the model is not timed; building the `Simulation` is."""

from typing import Any, Literal, NamedTuple

import xarray as xr

import endosim as es
from benchmarks.peers.accuracy import BIN_EDGES, Density, at_nodes
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import ADDITIVE, CONSTANT, DECADES, PLANE, Problem
from benchmarks.timing import best_time
from endosim.native.calls import in_order
from tests.support import dynamics_on

Oversize = Literal["block", "remove"]


class Grid(NamedTuple):
    cells: int
    """Along each coordinate."""
    max_size: float
    rtol: float
    oversize: Oversize


class Members(NamedTuple):
    scale: int
    runs: int
    """Small runs stay in the cache, so many of them beat one large run."""


GRID_LADDERS = {
    CONSTANT: [
        Grid(128, 60, 5e-3, "remove"),
        Grid(256, 66, 8e-3, "remove"),
        Grid(320, 66, 8e-3, "remove"),
        Grid(512, 75, 2e-3, "remove"),
        Grid(1024, 80, 3e-4, "remove"),
    ],
    ADDITIVE: [
        Grid(512, 150, 1e-3, "remove"),
        Grid(1024, 170, 4e-3, "remove"),
        Grid(1536, 190, 4e-3, "remove"),
        Grid(2048, 200, 3e-4, "remove"),
    ],
    PLANE: [
        Grid(96, 48, 1e-2, "remove"),
        Grid(128, 50, 1e-2, "remove"),
        Grid(160, 54, 1e-2, "remove"),
        Grid(192, 56, 8e-3, "remove"),
    ],
    DECADES: [
        Grid(8192, 4000, 1e-3, "remove"),
        Grid(16384, 5500, 1e-3, "remove"),
        Grid(24576, 6500, 1e-3, "remove"),
    ],
}
MEMBER_LADDERS = {
    PLANE: [
        Members(20_000, 30),
        Members(20_000, 70),
        Members(20_000, 150),
        Members(20_000, 300),
    ],
}


def finite_volume(problem: Problem, setting: Grid) -> Solve:
    model = _model(problem, setting.max_size, setting.oversize)

    def solve(_seed: int) -> Density:
        density = _run(model, problem, setting).density("drops")
        return at_nodes(density.values[0], *(density[name].values for name in density.dims[1:]))

    return solve


def least_costs(problem: Problem, setting: Grid) -> dict[str, float]:
    """The seconds that a run would take with no set-up, no step control and no Python."""
    model = _model(problem, setting.max_size, setting.oversize)
    result = _run(model, problem, setting)
    dynamics, density = dynamics_on(model, result.grid), result.density("drops")
    # The start occupies the fewest cells, so its evaluation is the cheapest.
    dynamics.point[:] = dynamics.start()
    count = int(result.statistics["evaluations"])
    values, labels = density.values, {name: density[name].values for name in density.dims}
    return {
        f"{count} evaluations alone": best_time(in_order([dynamics.evaluate] * count)),
        "one xarray.DataArray": best_time(lambda: xr.DataArray(values, labels, list(labels))),
    }


def stochastic(problem: Problem, setting: Members) -> Solve:
    model = _model(problem, None, None)

    def solve(seed: int) -> Density:
        solver = es.Stochastic(setting.runs, seed, setting.scale, workers=1)
        density = es.Simulation(model, [problem.end], solver).run().density("drops", BIN_EDGES)
        return Density(density.values[0], [BIN_EDGES] * problem.coordinates)

    return solve


def _run(model: es.Model, problem: Problem, setting: Grid) -> es.Result:
    (coordinates,) = model.coordinates.values()
    grid: Any = dict.fromkeys(coordinates, es.Axis(setting.cells, setting.max_size))
    return es.Simulation(model, [problem.end], es.FiniteVolume(grid, setting.rtol)).run()


def _model(problem: Problem, max_size: float | None, oversize: Oversize | None) -> es.Model:
    drops = es.Population("drops", max_size=max_size)
    cargo: Any = {es.Species("cargo"): es.Exponential(1)} if problem.coordinates == 2 else {}
    fusion = es.Fusion(drops, problem.rate(drops.size, drops.partner.size), oversize)
    return es.Model("fusion", [fusion], {drops: es.Cohort(1, es.Exponential(1), cargo)})
