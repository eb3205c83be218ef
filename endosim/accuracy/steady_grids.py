"""Finds the steady state on grids that fit the long run."""

from collections.abc import Iterable

import numpy as np

from endosim.accuracy import planning
from endosim.accuracy.planning import Plans
from endosim.errors import SolverError
from endosim.native.function import Array
from endosim.solvers.facts import MATTERS, Crowding
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.problem import Problem
from endosim.solvers.grid.steady.balance import refuse_endless_growth
from endosim.solvers.grid.steady.search import Search
from endosim.solvers.memory import require_memory
from endosim.solvers.trajectory import GridRecord, Trajectory

_TRIAL_RTOL = 1e-3
_ODE_RTOL = 1e-7
_VECTORS = 200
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
        search.monitor.facts() or _crowding(search),
        {"steps": search.stepper.steps, "evaluations": dynamics.evaluations},
    )


def _widening(
    problem: Problem, plans: Plans, slots: Array, length: float, rtol: float | None
) -> tuple[Search, Plans]:
    """With no `rtol`, the search is a rough one on coarse grids."""
    plans = [list(axes) for axes in plans]

    def widen_if_free(places: Iterable[tuple[int, int]]) -> None:
        if narrow := {
            (population, axis)
            for population, axis in places
            if (plan := plans[population][axis]).free_upper and plan.upper < plan.limit
        }:
            raise _TooNarrow(narrow)

    def watch(search: Search) -> None:
        widen_if_free(
            (edge.population, edge.coordinate)
            for edge, share in zip(search.dynamics.edges, search.monitor.shares, strict=True)
            if share > MATTERS / 10 and edge.kind != "lower"
        )

    factor = 2.0 if rtol else 3.0
    while True:
        domains = [
            planning.domain(number, population, plans[number], rtol is None)
            for number, population in enumerate(problem.populations)
        ]
        cells = sum(domain.grid.size for domain in domains)
        require_memory(8 * _VECTORS * cells, f"a steady state on {cells:,} cells", "Use fewer.")
        refuse_endless_growth(problem, domains, slots)
        dynamics = Dynamics(problem, domains, slots, rtol or _TRIAL_RTOL)
        search = Search(dynamics, rtol or _TRIAL_RTOL, watch)
        try:
            search.find(length)
            widen_if_free(_crowded_ends(search, MATTERS / 10))
        except _TooNarrow as narrow:
            for population, axis in narrow.args[0]:
                plans[population][axis] = _wider(plans[population][axis], factor)
            factor *= 1.2
        else:
            return search, plans


def _wider(plan: planning.Plan, factor: float) -> planning.Plan:
    try:
        return plan.widened(factor)
    except SolverError as error:
        raise SolverError(f"there is no steady state: {error}") from None


def _fitted(plans: Plans, search: Search) -> Plans:
    dynamics = search.dynamics
    visited = zip(*(dynamics.view(vector).populations for vector in search.visited), strict=True)
    pairs = zip(dynamics.domains, visited, strict=True)
    return planning.fitted(plans, [GridRecord(d.grid, np.array(counts)) for d, counts in pairs])


def _is_finer(new: Plans, old: Plans, factor: float) -> bool:
    return any(
        factor * one.upper / one.cells <= other.upper / other.cells
        for one, other in planning.paired(new, old)
    )


def _crowded_ends(search: Search, least: float) -> dict[tuple[int, int], float]:
    """By population and axis, the share of the steady total that is near the axis's end.

    The monitor weighs an edge against all that flows by, but a few members that stay long can
    hold much of what is there. The end at max_size is the model's own, and is left out.
    """
    dynamics, found = search.dynamics, {}
    for domain in dynamics.domains:
        counts = np.abs(dynamics.view(search.visited[-1]).populations[domain.number][0])
        for number, axis in enumerate(domain.grid.axes):
            carried = counts.sum(axis=number) * axis.nodes
            near = carried[axis.nodes > 0.98 * axis.upper].sum()
            if near > least * carried.sum() and not (number == 0 and domain.ends_at_max_size):
                found[domain.number, number] = near / carried.sum()
    return found


def _crowding(search: Search) -> tuple[Crowding, ...]:
    return tuple(
        Crowding(search.dynamics.domains[population].end(axis, is_upper=True), share)
        for (population, axis), share in _crowded_ends(search, MATTERS).items()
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
