"""Runs a problem on grids, and runs it again on better ones until their ends do not matter."""

import math

import numpy as np

from endosim.native.function import Array
from endosim.solvers import bounds
from endosim.solvers.dynamics import Dynamics
from endosim.solvers.memory import require_memory
from endosim.solvers.monitor import MATTERS, Monitor
from endosim.solvers.ode import solve_ode
from endosim.solvers.problem import Problem
from endosim.solvers.schedule import Progress, schedule
from endosim.solvers.stepping.stepper import VECTORS, Stepper
from endosim.solvers.trajectory import GridRecord, Trajectory

Plans = list[list[bounds.Plan]]
"""For each population, a plan for each axis."""

# Beside the stepper's vectors: rates, the Jacobian, and spectra on the padded grid.
_WORKING_VECTORS = 30
_TRIAL_RTOL = 1e-2
_TRIAL_OUTPUTS = 40


class _TooNarrow(Exception):
    """An axis that may be widened is holding members back. The argument is the wider plans."""


def solve(
    problem: Problem,
    plans: Plans,
    rtol: float,
    parameters: Array,
    times: Array,
    progress: Progress,
) -> Trajectory:
    slots = problem.well_mixed.initial_slots(problem.slot_count, parameters)
    if not problem.populations:
        return solve_ode(problem.well_mixed, slots, times, rtol, progress)
    _require_memory(problem, plans, times)
    with np.errstate(all="ignore"):
        if any(plan.is_open for axes in plans for plan in axes):
            plans = _explore(problem, plans, slots, times)
        for _ in range(4):
            trajectory, plans = _widening(problem, plans, slots, times, rtol, progress)
            better = _fitted(problem, plans, trajectory)
            if not _is_much_finer(better, plans):
                break
            plans = better
    return trajectory


def _explore(problem: Problem, plans: Plans, slots: Array, times: Array) -> Plans:
    """Finds where the members go, by rough runs on coarse grids."""
    times = np.union1d(np.linspace(0, times[-1], _TRIAL_OUTPUTS), times[:1])
    for _ in range(12):
        trajectory, tried = _widening(problem, plans, slots, times, None, lambda _: None)
        plans = _fitted(problem, tried, trajectory)
        if all(new.upper > old.upper / 3 for new, old in _paired(plans, tried)):
            break
    return plans


def _widening(
    problem: Problem,
    plans: Plans,
    slots: Array,
    times: Array,
    rtol: float | None,
    progress: Progress,
) -> tuple[Trajectory, Plans]:
    while True:
        plans = list(map(bounds.aligned, problem.populations, plans))
        try:
            return _run(problem, plans, slots, times, rtol, progress), plans
        except _TooNarrow as narrow:
            (plans,) = narrow.args


def _run(
    problem: Problem,
    plans: Plans,
    slots: Array,
    times: Array,
    rtol: float | None,
    progress: Progress,
) -> Trajectory:
    """One run from the start. With no `rtol` it is a rough one on coarse grids."""
    is_trial, rtol = rtol is None, rtol or _TRIAL_RTOL
    _require_memory(problem, plans, times)
    domains = [
        bounds.domain(number, population, plans[number], is_trial)
        for number, population in enumerate(problem.populations)
    ]
    dynamics = Dynamics(problem, domains, slots, rtol)
    stepper, monitor = Stepper(dynamics, dynamics.start(), rtol), Monitor(dynamics, rtol)
    well_mixed = problem.well_mixed
    initial = np.append(slots[well_mixed.amounts], monitor.totals(stepper.vector))
    widenable = [
        number
        for number, edge in enumerate(dynamics.edges)
        if edge.kind != "lower"
        and (plan := plans[edge.population][edge.coordinate]).free_upper
        and plan.upper < plan.limit
    ]
    head = np.empty((len(times), well_mixed.amounts.stop + len(well_mixed.labels)))
    counts = [np.empty((len(times), *domain.grid.shape)) for domain in domains]

    def record(output: int, vector: Array) -> None:
        head[output] = vector[: head.shape[1]]
        for kept, members in zip(counts, dynamics.view(vector).populations, strict=True):
            kept[output] = members

    def watch() -> None:
        monitor.observe(stepper.vector, stepper.derivative, stepper.norm.peak_amounts)
        if narrow := [edge for edge in widenable if monitor.shares[edge] > MATTERS / 10]:
            raise _TooNarrow(_widened(plans, dynamics, monitor, narrow, 3.0 if is_trial else 1.5))
        progress(stepper.vector[0] / (times[-1] or 1))

    monitor.observe(stepper.vector, 0 * stepper.vector, np.abs(slots[well_mixed.amounts]))
    for segment in schedule(well_mixed, slots, times):
        state = dynamics.view(stepper.vector)
        for reset in segment.resets:
            dynamics.window = (segment.start, segment.start)
            reset.apply(dynamics.load(state), state.scalars[1:], state.flows)
        stepper.advance(segment, times, record, watch)
    watch()
    return Trajectory(
        times,
        head[:, well_mixed.amounts],
        head[:, well_mixed.amounts.stop :],
        initial,
        tuple(GridRecord(domain.grid, counts[domain.number]) for domain in domains),
        monitor.warnings(),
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


def _fitted(problem: Problem, plans: Plans, trajectory: Trajectory) -> Plans:
    fitted = [
        [
            plan.fitted(record.counts[:, 0].sum(axis=1 + number), record.grid.axes[number])
            if plan.free_upper or plan.cells < plan.most_cells
            else plan
            for number, plan in enumerate(axes)
        ]
        for axes, record in zip(plans, trajectory.populations, strict=True)
        if isinstance(record, GridRecord)
    ]
    return list(map(bounds.aligned, problem.populations, fitted))


def _paired(one: Plans, other: Plans) -> list[tuple[bounds.Plan, bounds.Plan]]:
    return [pair for axes in zip(one, other, strict=True) for pair in zip(*axes, strict=True)]


def _is_much_finer(new: Plans, old: Plans) -> bool:
    """Another run is worth it for a size's step of a half, or an amount's of a quarter."""
    return any(
        one.upper / one.cells <= other.upper / other.cells / (4 if other.is_open else 1.9)
        for one, other in _paired(new, old)
    )


def _require_memory(problem: Problem, plans: Plans, times: Array) -> None:
    cells = sum(
        len(population.rows) * math.prod(plan.cells for plan in axes)
        for population, axes in zip(problem.populations, plans, strict=True)
    )
    require_memory(
        8 * cells * (len(times) + VECTORS + _WORKING_VECTORS),
        f"a grid of {cells:,.0f} cells with {len(times)} output times",
        "Use fewer cells or fewer output times.",
    )
