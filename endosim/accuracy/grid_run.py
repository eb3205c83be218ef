"""One run of a problem on planned grids."""

import math

import numpy as np

from endosim.accuracy import planning
from endosim.accuracy.planning import Plans
from endosim.native.function import Array
from endosim.solvers.facts import MATTERS
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.monitor import Monitor
from endosim.solvers.grid.problem import Problem
from endosim.solvers.grid.stepping.stepper import Stepper
from endosim.solvers.memory import require_memory
from endosim.solvers.schedule import Progress, schedule
from endosim.solvers.trajectory import GridRecord, Trajectory

# The stepper's stages, rates, the Jacobian, and spectra.
_WORKING_VECTORS = 40
_TRIAL_RTOL = 1e-2


class TooNarrow(Exception):
    """An axis that may be widened is holding members back. The argument is the wider plans."""


def run_once(
    problem: Problem,
    plans: Plans,
    slots: Array,
    times: Array,
    rtol: float | None,
    progress: Progress,
) -> Trajectory:
    """One run from the start. With no `rtol` it is a rough one on coarse grids."""
    is_trial, rtol = rtol is None, rtol or _TRIAL_RTOL
    check_memory(problem, plans, times)
    domains = [
        planning.domain(number, population, plans[number], is_trial)
        for number, population in enumerate(problem.populations)
    ]
    dynamics = Dynamics(problem, domains, slots, rtol)
    stepper = Stepper(dynamics, rtol)
    monitor = Monitor(dynamics, stepper, rtol)
    well_mixed = problem.well_mixed
    initial = np.concatenate([slots[well_mixed.amounts], monitor.totals()])
    widenable = [
        number
        for number, edge in enumerate(dynamics.edges)
        if edge.kind != "lower"
        and (plan := plans[edge.population][edge.coordinate]).free_upper
        and plan.may_widen
        and plan.upper < plan.limit
    ]
    head = np.empty((len(times), well_mixed.amounts.stop + len(well_mixed.labels)))
    counts = [np.empty((len(times), *domain.grid.shape)) for domain in domains]

    def record(output: int, vector: Array) -> None:
        head[output] = vector[: head.shape[1]]
        for kept, members in zip(counts, dynamics.view(vector).populations, strict=True):
            kept[output] = members

    def watch() -> None:
        monitor.observe()
        if narrow := [edge for edge in widenable if monitor.shares[edge] > MATTERS / 10]:
            raise TooNarrow(_widened(plans, dynamics, monitor, narrow, 3.0 if is_trial else 1.5))
        progress(stepper.vector[0] / (times[-1] or 1))

    monitor.observe()
    for segment in schedule(well_mixed, slots, times):
        dynamics.reset(stepper.vector, segment)
        stepper.advance(segment, times, record, watch)
    watch()
    return Trajectory(
        times,
        head[:, well_mixed.amounts],
        head[:, well_mixed.amounts.stop :],
        initial,
        tuple(GridRecord(domain.grid, counts[domain.number]) for domain in domains),
        monitor.facts(),
        {
            "steps": stepper.steps,
            "implicit_steps": stepper.implicit_steps,
            "rejected_steps": stepper.rejected,
            "evaluations": dynamics.evaluations,
        },
    )


def _widened(
    plans: Plans, dynamics: Dynamics, monitor: Monitor, narrow: list[int], factor: float
) -> Plans:
    wider = [list(axes) for axes in plans]
    for number in narrow:
        edge = dynamics.edges[number]
        # The share of new members' cargo that did not fit tells how far off the end is.
        missed = monitor.shares[number] if edge.kind == "arrival" else 0.0
        plan = plans[edge.population][edge.coordinate]
        wider[edge.population][edge.coordinate] = plan.widened(factor / max(1 - missed, 1e-3))
    return wider


def check_memory(problem: Problem, plans: Plans, times: Array) -> None:
    cells = sum(
        len(population.rows) * math.prod(plan.cells for plan in axes)
        for population, axes in zip(problem.populations, plans, strict=True)
    )
    require_memory(
        8 * cells * (len(times) + _WORKING_VECTORS),
        f"a grid of {cells:,.0f} cells with {len(times)} output times",
        "Use fewer cells or fewer output times.",
    )
