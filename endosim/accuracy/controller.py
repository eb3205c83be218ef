"""Runs a problem on grids, and again on better ones until what was chosen does not matter."""

from dataclasses import replace
from functools import partial

import numpy as np

from endosim.accuracy import planning, resolution
from endosim.accuracy.grid_run import TooNarrow, check_memory, run_once
from endosim.accuracy.planning import Plans
from endosim.native.function import Array
from endosim.solvers.grid.problem import Problem
from endosim.solvers.ode.lsoda import solve_ode
from endosim.solvers.schedule import Progress, no_progress
from endosim.solvers.trajectory import Trajectory

_TRIAL_OUTPUTS = 40
# Looser than this, the steps' error would pass for the grid's.
_CHECK_RTOL = 3e-4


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
    check_memory(problem, plans, times)
    with np.errstate(all="ignore"):
        if any(plan.is_open for axes in plans for plan in axes):
            plans = _explore(problem, plans, slots, times)
        run = partial(_widening, problem, slots=slots, times=times, rtol=rtol, progress=progress)
        trajectory, plans = run(plans)
        for _ in range(4):
            if not _is_much_finer(better := _fitted(problem, plans, trajectory), plans):
                break
            trajectory, plans = run(better)
        if rtol > 4 * _CHECK_RTOL:
            return trajectory
        rough = partial(
            run_once, problem, slots=slots, times=times, rtol=_CHECK_RTOL, progress=no_progress
        )
        while doubts := resolution.doubts(problem, plans, trajectory, rough):
            if (finer := resolution.refined(plans, doubts, trajectory)) is None:
                break
            trajectory, plans = run(finer)
    return replace(trajectory, notes=tuple(x.warning for x in doubts))


def _explore(problem: Problem, plans: Plans, slots: Array, times: Array) -> Plans:
    """Finds where the members go, by rough runs on coarse grids."""
    times = np.union1d(np.linspace(0, times[-1], _TRIAL_OUTPUTS), times[:1])
    for _ in range(12):
        trajectory, tried = _widening(problem, plans, slots, times, None, no_progress)
        plans = _fitted(problem, tried, trajectory)
        if all(new.upper > old.upper / 3 for new, old in planning.paired(plans, tried)):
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
        plans = list(map(planning.aligned, problem.populations, plans))
        try:
            return run_once(problem, plans, slots, times, rtol, progress), plans
        except TooNarrow as narrow:
            (plans,) = narrow.args


def _fitted(problem: Problem, plans: Plans, trajectory: Trajectory) -> Plans:
    fitted = planning.fitted(plans, trajectory.grid_records)
    return list(map(planning.aligned, problem.populations, fitted))


def _is_much_finer(new: Plans, old: Plans) -> bool:
    """Another run is worth it for a size's step of a half, or an amount's of a quarter."""
    return any(
        one.upper / one.cells <= other.upper / other.cells / (4 if other.is_open else 1.9)
        for one, other in planning.paired(new, old)
    )
