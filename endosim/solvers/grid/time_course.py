"""One run of a problem over time, on the meshes that it is given."""

from collections.abc import Sequence

import numpy as np

from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.monitor import Monitor, Watch
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.grid.problem import Problem
from endosim.solvers.grid.stepping.stepper import Stepper
from endosim.solvers.schedule import schedule
from endosim.solvers.trajectory import GridRecord, Trajectory


def time_course(
    problem: Problem,
    domains: Sequence[Domain],
    slots: Array,
    times: Array,
    rtol: float,
    watch: Watch,
) -> Trajectory:
    """The state at each of `times`, by the method of lines."""
    dynamics = Dynamics(problem, domains, slots, rtol, duration=times[-1])
    stepper = Stepper(dynamics, rtol)
    monitor = Monitor(dynamics, stepper, rtol)
    well_mixed = problem.well_mixed
    initial = np.concatenate([slots[well_mixed.amounts], monitor.totals()])
    head = np.empty((len(times), well_mixed.amounts.stop + len(well_mixed.labels)))
    counts = [np.empty((len(times), *domain.grid.shape)) for domain in domains]

    lines = [(kept.reshape(len(times), -1), dynamics.part(i)) for i, kept in enumerate(counts)]

    def record(output: int, vector: Array) -> None:
        head[output] = vector[: head.shape[1]]
        for kept, part in lines:
            kept[output] = vector[part]

    def after_step() -> None:
        monitor.observe()
        watch(monitor)

    after_step()
    for segment in schedule(well_mixed, slots, times):
        dynamics.reset(stepper.vector, segment)
        stepper.advance(segment, times, record, after_step)
    after_step()
    return Trajectory(
        times,
        head[:, well_mixed.amounts],
        head[:, well_mixed.amounts.stop :],
        initial,
        tuple(GridRecord(domain.grid, counts[domain.number]) for domain in domains),
        monitor.facts(),
        monitor.statistics,
        monitor.held(),
        stepper.norm.peaks,
    )
