"""Measures how much the ends of the axes shape a result, by running again with others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from endosim.analysis.convergence.convergence_study import relative_change
from endosim.errors import SolverError
from endosim.language.processes import Fusion
from endosim.language.settings import Axis, PaperScheme
from endosim.language.symbols import Size
from endosim.results.result import Result
from endosim.simulation import Simulation


@dataclass(frozen=True)
class Effect:
    """What changes with one bound: for each observable, relative to its largest value."""

    bound: str
    trial: str
    changes: dict[str, float]
    failure: str | None = None
    """Why the other run could not be made."""


def effects(result: Result) -> Iterator[Effect]:
    for bound, trial, simulation in _trials(result):
        try:
            other = simulation._run_quietly(result.values)
        except SolverError as error:
            yield Effect(bound, trial, {}, str(error))
            continue
        pairs = {x: (np.asarray(result[x]), np.asarray(other[x])) for x in result.model.observables}
        yield Effect(
            bound, trial, {x: relative_change(*pair, pair[0]) for x, pair in pairs.items()}
        )


def _trials(result: Result) -> Iterator[tuple[str, str, Simulation]]:
    model, grid = result.model, result.grid
    solver: Any = result.solver
    same = Simulation(model, result.times, solver.replace(grid=grid))
    # Rates often have no meaning past max_size, so what happens there changes, and not the bound.
    for number, (label, process) in enumerate(
        zip(model.process_names, model.processes, strict=True)
    ):
        if not isinstance(process, Fusion):
            continue
        target = process.into or process.population
        if target.size in grid and grid[target.size].upper == target.max_size:
            other = "block" if process.oversize == "remove" else "remove"
            processes = list(model.processes)
            processes[number] = process.replace(oversize=other)
            yield (
                f"max_size = {target.max_size:g} of {target.name!r}",
                f'oversize="{other}" in {label}',
                same.replace(model=model.replace(processes=processes)),
            )
    for coordinate, asked in solver.grid.items():
        if asked.upper is None or coordinate not in grid:
            continue
        limit = coordinate.population.max_size if isinstance(coordinate, Size) else np.inf
        # Whole cells are added, so that the cells' width has no part in the change.
        ends = int(not isinstance(solver, PaperScheme))
        gaps = asked.cells - ends
        wider = int(gaps * min(2, (limit or np.inf) / asked.upper))
        if wider > gaps:
            axis = Axis(wider + ends, min(asked.upper * wider / gaps, limit or np.inf))
            yield (
                f"upper = {asked.upper:g} of {coordinate.name}",
                f"upper = {axis.upper:g}",
                same.replace(solver=solver.replace(grid={**grid, coordinate: axis})),
            )
