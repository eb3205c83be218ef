"""Refines the largest cause of error, for as long as the next step is foreseen to be affordable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from endosim.accuracy.estimate import Estimate, Measure, gap
from endosim.accuracy.judges import Judge
from endosim.accuracy.planning import Plan, Resolution
from endosim.accuracy.runs import TooCostly
from endosim.accuracy.subject import Subject
from endosim.errors import EndosimError, SolverError
from endosim.solvers.trajectory import Place, Trajectory

_LEAST_RTOL = 1e-10


@dataclass(frozen=True)
class Settled:
    """Where the controller has stopped."""

    resolution: Resolution
    trajectory: Trajectory
    estimate: Estimate
    next_cost: float | None = None
    """The nominal seconds of the refinement that was not made, if its cost was the reason."""


def refined(
    subject: Subject, resolution: Resolution, judge: Judge, aim: float, budget: float
) -> Settled:
    """Stops below the relative error `aim`, or before a solve of more than `budget` seconds.

    All the solves together get twice that.
    """
    runs, trajectory = subject.runs, subject.trajectory(resolution)
    limit = min(runs.allowance, runs.spent + 2 * budget)
    settled = Settled(resolution, trajectory, judge.estimate(resolution))
    while settled.estimate.worst() > aim and (finer := _finer(subject, settled, judge, aim)):
        if (seconds := _foreseen(subject, settled, finer)) > min(budget, limit - runs.spent):
            return replace(settled, next_cost=seconds)
        try:
            trajectory, finer = subject.holding(finer, 3 * budget)
        except TooCostly:
            return replace(settled, next_cost=3 * budget)
        except SolverError:
            return replace(settled, next_cost=math.inf)
        settled = Settled(finer, trajectory, judge.estimate(finer))
    return settled


def _finer(subject: Subject, settled: Settled, judge: Judge, aim: float) -> Resolution | None:
    """The next resolution to try; None if nothing that matters is free to change."""
    resolution, estimate, plans = settled.resolution, settled.estimate, settled.resolution.plans
    narrow = [x for x, share in settled.trajectory.held.items() if share and plans[x].may_widen]
    if narrow and estimate.worst("ends") > aim / 3:
        return resolution.changed(narrow, Plan.doubled)
    may_tighten = not subject.job.has_loose_steps and resolution.rtol > _LEAST_RTOL
    if may_tighten and estimate.worst("steps") > max(aim, estimate.worst("cells")) / 3:
        return resolution.with_rtol(resolution.rtol / 10)
    free = [place for place in resolution.inexact if plans[place].free_cells]
    if not free or estimate.worst("cells") < aim / 3:
        return None
    # Even axes that a reaction couples must keep the ratio of their steps.
    if len(resolution.inexact) > 1 and (resolution.on_elements or not subject.is_coupled):
        shares = _blame(resolution, judge.measure)
        free = [place for place in free if shares[place] >= max(shares.values()) / 4]
    return resolution.finer(free) if free else None


def _blame(resolution: Resolution, measure: Measure) -> Mapping[Place, float]:
    """How far the values move as each axis alone is made coarser."""
    try:
        own = Estimate(measure(resolution))
        moved = {x: gap(own.values, measure(resolution.coarser([x]))) for x in resolution.inexact}
    except (EndosimError, TooCostly):
        return dict.fromkeys(resolution.inexact, 1.0)
    return {place: float(own.relative(change).max()) for place, change in moved.items()}


def _foreseen(subject: Subject, settled: Settled, finer: Resolution) -> float:
    """The nominal seconds that a finer resolution will take."""
    growth = (settled.resolution.rtol / finer.rtol) ** 0.3
    for place, plan in finer.plans.items():
        # Members that move cross more cells, and each takes a step.
        if subject.surveys[place].moves and plan.cells > settled.resolution.plans[place].cells:
            growth = max(growth, finer.ratio)
    return growth * subject.seconds(finer, settled.trajectory)
