"""Chooses what the user leaves open about a grid: the upper ends of axes, and their cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from endosim.errors import ModelError, SolverError
from endosim.native.function import Array
from endosim.solvers.grid.mesh import Axis, Grid
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.grid.problem import Population
from endosim.solvers.trajectory import GridRecord

_ROUND_STEPS = np.array([1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10])
_CELLS_PER_MEAN = 8
_TAIL = 2e-6


@dataclass(frozen=True)
class Request:
    """What the user asks of one axis."""

    cells: int | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Plan:
    """One axis as it stands, and what may still change about it."""

    name: str
    cells: int
    upper: float
    free_upper: bool
    most_cells: int
    limit: float = math.inf
    """A size's max_size; an amount has none."""
    free_cells: bool = False
    may_widen: bool = True

    @property
    def is_open(self) -> bool:
        """Whether only a run can tell where it should end."""
        return self.free_upper and self.limit == math.inf

    def widened(self, factor: float) -> "Plan":
        if self.upper > 1e30:
            raise SolverError(
                f"no grid is wide enough for {self.name}: it grows without bound, or a density has "
                "no finite total in it. Check its rates, or give an es.Axis with upper=."
            )
        return self._ending_at(self.upper * factor)

    def fitted(self, counts: Array, axis: Axis) -> "Plan":
        """Ends just past the members in `counts` (time, node), with cells well below their mean."""
        counts = np.maximum(counts, 0)
        carried = counts * axis.nodes
        if not carried.any():
            return self
        mean = carried.sum() / counts.sum()
        # An amount's axis is always fitted; a size's only if its cells are too wide.
        if not self.is_open and self.upper / (self.cells - 1) <= mean / _CELLS_PER_MEAN:
            return self
        plan = self
        if self.free_upper:
            totals = carried.sum(axis=1, keepdims=True)
            beyond = np.cumsum(carried[:, ::-1], axis=1)[:, ::-1]
            used = (beyond > _TAIL * np.maximum(totals, 1e-3 * totals.max())).sum(axis=1).max()
            plan = self._ending_at(used * axis.step * (1.05 if self.is_open else 1.5))
        cells = self.cells
        while 2 * cells <= self.most_cells and plan.upper / cells > mean / _CELLS_PER_MEAN:
            cells *= 2
        return replace(plan, cells=cells)._ending_at(plan.upper) if cells > self.cells else plan

    def _ending_at(self, upper: float) -> "Plan":
        """A round step puts nodes on round amounts, and keeps the grid as parameters vary."""
        if not self.free_upper:
            return self
        step = upper / (self.cells - 1)
        decade = 10.0 ** math.floor(math.log10(step))
        step = decade * _ROUND_STEPS[np.searchsorted(_ROUND_STEPS, step / decade * (1 - 1e-9))]
        return replace(self, upper=min(float(f"{step * (self.cells - 1):.12g}"), self.limit))


Plans = list[list[Plan]]
"""For each population, a plan for each axis."""


def first_plans(population: Population, requests: Sequence[Request]) -> list[Plan]:
    plans = []
    for axis, request in enumerate(requests):
        is_size = population.has_size and axis == 0
        cells, most = _default_cells(population, axis)
        if request.cells is not None:
            cells = most = request.cells
        name, free = population.coordinates[axis], request.cells is None
        if not is_size:
            upper = request.upper or 1.0
            plans.append(Plan(name, cells, upper, request.upper is None, most, free_cells=free))
            continue
        limit = population.max_size or request.upper
        if limit is None:
            raise ModelError(
                f"the members of {population.name!r} have a size, so a grid needs its max_size. "
                f'Write es.Population("{population.name}", max_size=<the largest size>).'
            )
        if (request.upper or 0) > limit:
            raise ModelError(
                f"the axis of {name} ends at {request.upper:g}, past max_size = {limit:g}. "
                "Leave out upper=, or raise max_size."
            )
        plans.append(Plan(name, cells, request.upper or limit, free, most, limit, free))
    return plans


def fitted(plans: Plans, records: Sequence[GridRecord]) -> Plans:
    """Plans that suit where the members have been."""
    return [
        [
            plan.fitted(record.counts[:, 0].sum(axis=1 + number), record.grid.axes[number])
            if plan.free_upper or plan.cells < plan.most_cells
            else plan
            for number, plan in enumerate(axes)
        ]
        for axes, record in zip(plans, records, strict=True)
    ]


def paired(one: Plans, other: Plans) -> list[tuple[Plan, Plan]]:
    return [pair for axes in zip(one, other, strict=True) for pair in zip(*axes, strict=True)]


def _default_cells(population: Population, axis: int) -> tuple[int, int]:
    """The cells to start with, and the most to go up to."""
    if population.axes == 1:
        return 1280, 20480
    if not population.has_size:
        return 128, 256 if population.nonlinear else 128
    if axis == 0:
        return 512, 1024
    # Totals are exact on any axis where all is linear in the amount.
    return (128, 256) if population.nonlinear else (64, 64)


def aligned(population: Population, plans: list[Plan]) -> list[Plan]:
    """Widens one axis to give the steps the ratio that a reaction wants, if that costs little."""
    if population.step_ratio is None or not all(plan.is_open for plan in plans):
        return plans
    scales = population.step_ratio, 1.0
    steps = [plan.upper / (plan.cells - 1) / x for plan, x in zip(plans, scales, strict=True)]
    if max(steps) > 8 * min(steps):
        return plans
    return [
        replace(plan, upper=max(steps) * scale * (plan.cells - 1))
        for plan, scale in zip(plans, scales, strict=True)
    ]


def domain(number: int, population: Population, plans: Sequence[Plan], coarse: bool) -> Domain:
    """The population on the planned grid, or on a `coarse` one with the same ends."""
    most = (128,) if len(plans) < 2 else (64, 32) if population.has_size else (48, 48)
    axes = tuple(
        Axis(min(plan.cells, cap) if coarse else plan.cells, float(plan.upper))
        for plan, cap in zip(plans, most, strict=False)
    )
    chosen = tuple(plan.is_open for plan in plans)
    return Domain(number, population, Grid(axes, population.rows), chosen)
