"""The steady state of a problem, on the meshes that it is given."""

from collections.abc import Sequence

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array
from endosim.solvers.facts import MATTERS, Crowding
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.monitor import Watch
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.grid.problem import Problem
from endosim.solvers.grid.steady.balance import refuse_endless_growth
from endosim.solvers.grid.steady.search import Search
from endosim.solvers.trajectory import GridRecord, Place, Trajectory

_PILED_UP = 0.25
"""An edge that holds back this share of all that passes is what makes the state steady."""


def steady_limit(
    problem: Problem,
    domains: Sequence[Domain],
    slots: Array,
    length: float,
    rtol: float,
    watch: Watch,
) -> Trajectory:
    """One state, at an infinite time. `length` is a time over which the model does something."""
    refuse_endless_growth(problem, list(domains), slots)
    dynamics = Dynamics(problem, domains, slots, rtol, duration=length)
    search = Search(dynamics, rtol, lambda search: watch(search.monitor))
    state = dynamics.view(search.find(length))
    _refuse_pile_up(search)
    crowded, held = _crowded_ends(domains, state.populations), search.monitor.held()
    crowding = (
        Crowding(domains[population].end(axis, is_upper=True), share)
        for (population, axis), share in crowded.items()
        if share > MATTERS
    )
    visited = zip(*(dynamics.view(vector).populations for vector in search.visited), strict=True)
    return Trajectory(
        np.array([np.inf]),
        state.scalars[None, 1:],
        state.flows[None],
        search.initial,
        tuple(GridRecord(d.grid, state.populations[d.number][None]) for d in domains),
        search.monitor.facts() or tuple(crowding),
        search.monitor.statistics,
        {place: max(held.get(place, 0.0), share) for place, share in crowded.items()},
        search.stepper.norm.peaks,
        tuple(GridRecord(d.grid, np.array(x)) for d, x in zip(domains, visited, strict=True)),
    )


def _crowded_ends(domains: Sequence[Domain], states: Sequence[Array]) -> dict[Place, float]:
    """The share of each total that is near the end of its axis, unless that is `max_size`.

    The monitor weighs an edge against all that flows by, but a few members that stay long can
    hold much of what is there.
    """
    found = {}
    for domain, state in zip(domains, states, strict=True):
        for number, axis in enumerate(domain.grid.axes):
            carried = np.abs(state[0].sum(axis=number)) * axis.nodes
            near = carried[axis.nodes > min(0.98 * axis.upper, axis.cuts[-2])].sum()
            if not (number == 0 and domain.ends_at_max_size):
                found[domain.number, number] = float(near / (carried.sum() or 1.0))
    return found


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
