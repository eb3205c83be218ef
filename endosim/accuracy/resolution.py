"""Tests the cells that the solver chose, by running again with half as many."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from endosim.accuracy.planning import Plan, Plans
from endosim.native.function import Array
from endosim.solvers.grid.problem import Problem
from endosim.solvers.trajectory import Trajectory

Place = tuple[int, int]
"""A population and one of its axes."""

# At second order, a third of the change is the error of the finer run: 0.5%.
_TOLERATED = 0.015
# A value below this share of its largest is judged against that share.
_FLOOR = 0.03
# Cells times evaluations. It takes some ten seconds; more than that is the user's to decide.
_MOST_WORK = 4e8


@dataclass(frozen=True)
class Doubt:
    place: Place
    plan: Plan
    quantity: str
    change: float

    @property
    def warning(self) -> str:
        return (
            f"the result depends on the grid: {self.quantity} moves by {100 * self.change:.3g}% "
            f"with half of the {self.plan.cells} cells of {self.plan.name}. Give more in grid= "
            "until it stays put, or use es.Stochastic."
        )


def doubts(
    problem: Problem, plans: Plans, trajectory: Trajectory, run: Callable[[Plans], Trajectory]
) -> list[Doubt]:
    """The chosen axes on whose cells the counts, totals or amounts still depend."""
    chosen = [
        (number, axis)
        for number, axes in enumerate(plans)
        for axis, plan in enumerate(axes)
        if plan.free_cells
    ]
    if not chosen:
        return []
    names, values = _names(problem), _totals(trajectory)
    scale = np.maximum(np.abs(values), _FLOOR * np.abs(values).max(axis=0) + 1e-300)

    def change(places: Collection[Place]) -> tuple[str, float]:
        halved = [
            [_halved(plan, (number, axis) in places) for axis, plan in enumerate(axes)]
            for number, axes in enumerate(plans)
        ]
        changes = (np.abs(_totals(run(halved)) - values) / scale).max(axis=0)
        return names[changes.argmax()], float(changes.max())

    if (together := change(chosen))[1] <= _TOLERATED:
        return []
    each = [together] if len(chosen) == 1 else [change([place]) for place in chosen]
    return [
        Doubt((number, axis), plans[number][axis], *found)
        for (number, axis), found in zip(chosen, each, strict=True)
        if found[1] > _TOLERATED
    ]


def refined(plans: Plans, found: Sequence[Doubt], trajectory: Trajectory) -> Plans | None:
    """Plans with more cells where there is doubt, or None if that would take too long."""
    finer = [list(axes) for axes in plans]
    for doubt in found:
        number, axis = doubt.place
        finer[number][axis] = replace(doubt.plan, cells=2 * doubt.plan.cells - 1)
    cells = sum(
        record.counts.shape[1] * np.prod([plan.cells for plan in axes])
        for record, axes in zip(trajectory.grid_records, finer, strict=True)
    )
    # Transport needs twice the steps on cells half as wide.
    work = 2 * trajectory.statistics["evaluations"] * cells
    return finer if work <= _MOST_WORK and cells * len(trajectory.times) < 1e8 else None


def _halved(plan: Plan, halve: bool) -> Plan:
    """Never to be widened. An amount keeps every other node, and so the round amounts on them."""
    cells = plan.cells // 2 + 1 if halve else plan.cells
    stretch = 2 * (cells - 1) / (plan.cells - 1) if halve and plan.is_open else 1
    return replace(plan, cells=cells, upper=plan.upper * stretch, may_widen=False)


def _names(problem: Problem) -> list[str]:
    names = list(problem.well_mixed.names)
    for population in problem.populations:
        names.append(f"the count of {population.name!r}")
        names += [f"the total of {name}" for name in population.coordinates]
    return names


def _totals(trajectory: Trajectory) -> Array:
    """(time, quantity), in the order of `_names`."""
    columns = [trajectory.amounts]
    for record in trajectory.grid_records:
        columns.append(record.counts[:, 0].sum(axis=(1, 2))[:, None])
        columns.append(np.array([record.grid.totals(counts) for counts in record.counts]))
    return np.hstack(columns)
