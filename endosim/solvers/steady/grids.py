"""Finds the steady state on grids that fit the long run."""

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array
from endosim.solvers import bounds
from endosim.solvers.dynamics import Dynamics
from endosim.solvers.memory import require_memory
from endosim.solvers.monitor import MATTERS
from endosim.solvers.problem import Problem
from endosim.solvers.steady.balance import refuse_endless_growth
from endosim.solvers.steady.search import Search
from endosim.solvers.trajectory import GridRecord, Trajectory

Plans = list[list[bounds.Plan]]

_TRIAL_RTOL = 1e-3
_ODE_RTOL = 1e-7
_VECTORS = 160
_PILED_UP = 0.25
"""An edge that holds back this share of all that passes is what makes the state steady."""


class _TooNarrow(Exception):
    """The argument is the edges that must move."""


def solve(
    problem: Problem, plans: Plans, rtol: float, parameters: Array, length: float
) -> Trajectory:
    slots = problem.well_mixed.initial_slots(problem.slot_count, parameters)
    rtol = rtol if problem.populations else min(rtol, _ODE_RTOL)
    with np.errstate(all="ignore"):
        for _ in range(8 if any(plan.is_open for axes in plans for plan in axes) else 0):
            search, tried = _widening(problem, plans, slots, length, None)
            plans = _fitted(tried, search)
            if not _is_finer(plans, tried, 3):
                break
        for _ in range(4):
            search, tried = _widening(problem, plans, slots, length, rtol)
            plans = _fitted(tried, search)
            if not _is_finer(plans, tried, 1.9):
                break
    _refuse_pile_up(search)
    dynamics = search.dynamics
    state = dynamics.view(search.visited[-1])
    return Trajectory(
        np.array([np.inf]),
        state.scalars[None, 1:],
        state.flows[None],
        search.initial,
        tuple(GridRecord(d.grid, state.populations[d.number][None]) for d in dynamics.domains),
        search.monitor.warnings(),
        {"steps": search.stepper.steps, "evaluations": dynamics.evaluations},
    )


def _widening(
    problem: Problem, plans: Plans, slots: Array, length: float, rtol: float | None
) -> tuple[Search, Plans]:
    """With no `rtol`, the search is a rough one on coarse grids."""
    plans = [list(axes) for axes in plans]

    def watch(search: Search) -> None:
        narrow = {
            (edge.population, edge.coordinate)
            for edge, share in zip(search.dynamics.edges, search.monitor.shares, strict=True)
            if share > MATTERS / 10 and edge.kind != "lower"
            if (plan := plans[edge.population][edge.coordinate]).free_upper
            and plan.upper < plan.limit
        }
        if narrow:
            raise _TooNarrow(narrow)

    factor = 1.5 if rtol else 3.0
    while True:
        domains = [
            bounds.domain(number, population, plans[number], rtol is None)
            for number, population in enumerate(problem.populations)
        ]
        cells = sum(domain.grid.size for domain in domains)
        require_memory(8 * _VECTORS * cells, f"a steady state on {cells:,} cells", "Use fewer.")
        refuse_endless_growth(problem, domains, slots)
        dynamics = Dynamics(problem, domains, slots, rtol or _TRIAL_RTOL)
        search = Search(dynamics, rtol or _TRIAL_RTOL, watch)
        try:
            search.find(length)
        except _TooNarrow as narrow:
            for population, axis in narrow.args[0]:
                plans[population][axis] = _wider(plans[population][axis], factor)
            factor *= 1.2
        else:
            return search, plans


def _wider(plan: bounds.Plan, factor: float) -> bounds.Plan:
    try:
        return plan.widened(factor)
    except SolverError as error:
        raise SolverError(f"there is no steady state: {error}") from None


def _fitted(plans: Plans, search: Search) -> Plans:
    dynamics, fitted = search.dynamics, []
    for axes, domain in zip(plans, dynamics.domains, strict=True):
        counts = np.array([dynamics.view(x).populations[domain.number][0] for x in search.visited])
        fitted.append(
            [
                plan.fitted(counts.sum(axis=1 + number), domain.grid.axes[number])
                if plan.free_upper or plan.cells < plan.most_cells
                else plan
                for number, plan in enumerate(axes)
            ]
        )
    return fitted


def _is_finer(new: Plans, old: Plans, factor: float) -> bool:
    return any(
        factor * one.upper / one.cells <= other.upper / other.cells
        for axes in zip(new, old, strict=True)
        for one, other in zip(*axes, strict=True)
    )


def _refuse_pile_up(search: Search) -> None:
    for edge, share in zip(search.dynamics.edges, search.monitor.shares, strict=True):
        if share > _PILED_UP and edge.kind == "upper":
            domain = search.dynamics.domains[edge.population]
            raise SolverError(
                f"there is no steady state within the grid: {edge.label} piles members up at "
                f"{domain.population.coordinates[edge.coordinate]} = "
                f"{domain.grid.axes[edge.coordinate].upper:g}, where its axis ends. Raise that "
                "bound, or give the process a rate that vanishes before it."
            )
