"""endosim's solvers. Declaring the model is not timed; building the `Simulation` is."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import endosim as es
from benchmarks.peers.accuracy import BIN_EDGES, Density, at_nodes
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import BROWNIAN, DECADES, LATER, PLANE, Problem
from endosim.solvers.grid.elements.integrals import pair_tables
from tests.support import once

Oversize = Literal["block", "remove"]


class Grid(NamedTuple):
    cells: int
    """Along each coordinate."""
    max_size: float
    rtol: float
    oversize: Oversize = "block"
    spacing: Literal["even", "graded"] = "graded"


class Members(NamedTuple):
    scale: int
    runs: int
    """Small runs stay in the cache, so many of them beat one large run."""


GRID_LADDERS = {
    PLANE: [
        Grid(96, 48, 1e-2, "remove", "even"),
        Grid(128, 50, 1e-2, "remove", "even"),
        Grid(160, 54, 1e-2, "remove", "even"),
        Grid(192, 56, 8e-3, "remove", "even"),
    ],
    DECADES: [Grid(56, 8000, 1e-2), Grid(56, 12000, 5e-3), Grid(80, 20000, 2e-3)],
    LATER: [Grid(72, 5e5, 1e-2), Grid(80, 1e6, 5e-3), Grid(112, 5e5, 2e-3)],
    BROWNIAN: [Grid(80, 1.5e7, 3e-2), Grid(96, 1.5e7, 3e-2), Grid(128, 1.5e7, 3e-2)],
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
    """One solve with no estimate of its error, which is what the peers give."""
    return _on_grid(problem, setting, once)


def with_estimate(problem: Problem, setting: Grid) -> Solve:
    """As a user's run, which also solves on other grids and with other steps."""
    return _on_grid(problem, setting, es.Simulation.run)


def _on_grid(problem: Problem, setting: Grid, run: Callable[[es.Simulation], es.Result]) -> Solve:
    model = _model(problem, setting.max_size, setting.oversize)
    (coordinates,) = model.coordinates.values()
    grid: Any = dict.fromkeys(
        coordinates, es.Axis(setting.cells, setting.max_size, setting.spacing)
    )

    def solve(_seed: int) -> Density:
        # Building the tables is a part of the set-up.
        pair_tables.cache_clear()
        solver = es.FiniteVolume(grid, setting.rtol)
        density = run(es.Simulation(model, [problem.end], solver)).density("drops")
        return at_nodes(density.values[0], *(density[name].values for name in density.dims[1:]))

    return solve


def stochastic(problem: Problem, setting: Members) -> Solve:
    model = _model(problem, None, None)

    def solve(seed: int) -> Density:
        solver = es.Stochastic(setting.runs, seed, setting.scale, workers=1)
        density = es.Simulation(model, [problem.end], solver).run().density("drops", BIN_EDGES)
        return Density(density.values[0], [BIN_EDGES] * problem.coordinates)

    return solve


def _model(problem: Problem, max_size: float | None, oversize: Oversize | None) -> es.Model:
    drops = es.Population("drops", max_size=max_size)
    cargo: Any = {es.Species("cargo"): es.Exponential(1)} if problem.coordinates == 2 else {}
    fusion = es.Fusion(drops, problem.rate(drops.size, drops.partner.size), oversize)
    return es.Model("fusion", [fusion], {drops: es.Cohort(1, es.Exponential(1), cargo)})
