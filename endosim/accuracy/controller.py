"""The accuracy controller: chooses the meshes for one method, and refines them while that pays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from endosim.accuracy import meshing, methods, planning
from endosim.accuracy.blind_spots import is_blind, means, suit_even_cells
from endosim.accuracy.cost import BUDGET, Cost
from endosim.accuracy.estimate import Estimate, Measure, assess, gap, looser
from endosim.accuracy.fading import faded
from endosim.accuracy.job import Job
from endosim.accuracy.planning import Plan, Resolution
from endosim.accuracy.runs import Runs, Terms, TooCostly
from endosim.accuracy.survey import Surveys, survey
from endosim.compiler.observer import observer
from endosim.errors import EndosimError, SolverError
from endosim.language.base import FrozenMap
from endosim.language.settings import FiniteVolume, Moments, Solver
from endosim.native.function import Array
from endosim.solvers.grid.cells import Cells, hat_weights
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.schedule import Progress, no_progress
from endosim.solvers.trajectory import Place, Trajectory

_ROUGH_OUTPUTS, _ROUGH_RTOL, _ROUGH_STEADY_RTOL = 40, 1e-2, 1e-3
_EVEN_BUDGETS = {1: 0.7, 2: 5.0}
"""By the number of axes, the nominal seconds past which graded axes are likely to be quicker."""
_LEAST_RTOL = 1e-10
_REFERENCE_ALLOWANCE = 1.0
"""The nominal seconds for testing a given mesh against a chosen one, beyond the run's own."""
_DISTRIBUTION = 0.02
"""The share of the members by which two levels may differ, where a density is wanted."""


class _Unresolved(Exception):
    """Even axes that reach far enough cannot resolve the sources."""


@dataclass(frozen=True)
class Settled:
    """Where the controller has stopped."""

    resolution: Resolution
    trajectory: Trajectory
    estimate: Estimate
    next_cost: float | None = None
    """The nominal seconds of the refinement that was not made, if its cost was the reason."""


class Controller:
    """Judges some expressions of one job, by solves that it takes from `runs`."""

    def __init__(self, runs: Runs, expressions: tuple[sp.Expr, ...]) -> None:
        self.runs, self.job, self.expressions = runs, runs.job, expressions
        self._observer = observer(
            self.job.model, expressions, runs.order, True, self.job.has_scatter
        )
        asked = methods.given_axes(self.job.model, getattr(self.job.solver, "grid", FrozenMap()))
        self._given = {place: axis for place, axis in asked.items() if place in self.surveys}
        self._domains: dict[object, list[Domain]] = {}
        self._values: dict[int, Array] = {}
        self._progress: Progress = no_progress

    @cached_property
    def surveys(self) -> Surveys:
        found = self._survey(self.runs.slots)
        if self.job.is_varied and any(x.unit for x in found.values()):
            # A lattice that moves with a parameter does not hold nearby.
            nearby = self.runs.slots.copy()
            nearby[self.runs.problem.well_mixed.amounts.stop :] += 1e-3 * (1 + np.abs(nearby[-1]))
            for place, other in self._survey(nearby).items():
                found[place].unit = found[place].unit if other.atoms == found[place].atoms else None
        return found

    @np.errstate(all="ignore")
    def settle(
        self,
        start: Resolution | None = None,
        progress: Progress = no_progress,
        density_budget: float = 0.0,
    ) -> Settled:
        """Refines from `start` if that suits the expressions, and else from a mesh of its choice.

        With a `density_budget`, graded axes are also refined until the distribution settles.
        """
        self._progress, spacings = progress, {axis.spacing for axis in self._given.values()}
        is_fixed = bool(spacings) or bool(
            start and not any(x.free_cells for x in start.plans.values())
        )
        if is_fixed or not self.surveys or (start and start.on_elements):
            resolution = start or self._reaching("graded" in spacings, math.inf)
            is_final = not any(plan.free_cells for plan in resolution.plans.values())
            if self.job.effort == "none" and is_final:
                trajectory = self.trajectory(resolution)
                return Settled(
                    resolution, trajectory, Estimate(self.values(trajectory), is_sure=False)
                )
            return self._checked(self._improved(resolution, BUDGET, density_budget))
        even = (
            self._on_even_cells(start)
            if self._is_coupled or suit_even_cells(self.surveys)
            else None
        )
        if even and even.estimate.worst() <= self.job.accuracy:
            return even
        try:
            limit = 2 * BUDGET if even else math.inf
            graded = self._improved(self._reaching(True, limit), BUDGET, density_budget, limit)
        except (TooCostly, SolverError):
            if even is None:
                raise
            graded = even
        if even is None or graded.estimate.worst() <= self.job.accuracy:
            return graded
        if even.estimate.worst() == math.inf:
            return graded if graded.estimate.worst() < 1 else even
        even = self.refined(even, self._estimate, self._measure, self.job.accuracy, BUDGET)
        return min(even, graded, key=lambda settled: settled.estimate.worst())

    @np.errstate(all="ignore")
    def confirmed(self, resolution: Resolution) -> Settled | None:
        """The values on a mesh that was solved for others, if that has them to the accuracy."""
        grids = [domain.grid for domain in self.domains(resolution)]
        trajectory = self.runs.known.get(self.runs.key(grids, resolution.rtol))
        if trajectory is None or is_blind(resolution, self.surveys, trajectory):
            return None
        settled = Settled(resolution, trajectory, self._estimate(resolution))
        return settled if settled.estimate.worst() <= self.job.accuracy else None

    def trajectory(self, resolution: Resolution, terms: Terms | None = None) -> Trajectory:
        return self.runs.solve(self.domains(resolution), resolution, terms or Terms())

    @np.errstate(all="ignore")
    def domains(self, resolution: Resolution) -> list[Domain]:
        if (key := tuple(resolution.plans.values())) not in self._domains:
            self._domains[key] = meshing.domains(self.runs.problem, resolution, self.surveys)
        return self._domains[key]

    def values(self, trajectory: Trajectory) -> Array:
        if id(trajectory) not in self._values:
            self._values[id(trajectory)] = self._observer(trajectory, self.job.parameters)
        return self._values[id(trajectory)]

    def refined(
        self,
        settled: Settled,
        judge: Callable[[Resolution], Estimate],
        measure: Measure,
        aim: float,
        budget: float,
    ) -> Settled:
        """Refines the largest cause of error, until the error is below `aim` or costs too much."""
        began = self.runs.spent
        while settled.estimate.worst() > aim and (finer := self._finer(settled, measure, aim)):
            try:
                left = min(
                    self.runs.allowance - self.runs.spent, began + 2 * budget - self.runs.spent
                )
                if (seconds := self._foreseen(settled, finer)) > min(budget, left):
                    return replace(settled, next_cost=seconds)
                trajectory, finer = self._holding(finer, 3 * budget)
            except TooCostly:
                return replace(settled, next_cost=3 * budget)
            except SolverError:
                return replace(settled, next_cost=math.inf)
            settled = Settled(finer, trajectory, judge(finer))
        return settled

    @property
    def _is_coupled(self) -> bool:
        return any(found.is_coupled for found in self.surveys.values())

    def _survey(self, slots: Array) -> Surveys:
        known = slots[: self.runs.problem.well_mixed.amounts.stop + len(self.job.parameters)]
        with np.errstate(all="ignore"):
            return survey(
                self.runs.problem, slots, self._observer.sums, self._observer.first_slots(known)
            )

    def _on_even_cells(self, start: Resolution | None) -> Settled | None:
        """None if even cells are too costly, or are blind and elements are sure to run."""
        budget = _EVEN_BUDGETS[1 + max(axis for _, axis in self.surveys)] * len(
            self.runs.problem.populations
        )
        if any(x.has_closed_reaction for x in self.surveys.values()):
            budget = BUDGET
        try:
            resolution = start or self._reaching(False, 2 * budget)
            trajectory = self.trajectory(resolution)
            if not is_blind(resolution, self.surveys, trajectory):
                return self._improved(resolution, budget, 0.0)
            values = self.values(trajectory)
            unknown = Estimate(values, {"cells": np.full_like(values, np.inf)})
            return Settled(resolution, trajectory, unknown, math.inf) if self._is_coupled else None
        except (TooCostly, SolverError, _Unresolved):
            return None

    def _reaching(self, is_graded: bool, budget: float) -> Resolution:
        """A first resolution, with axes that hold the members. It has been solved once."""
        plans = planning.first_plans(self.runs.problem, self._given, self.surveys, is_graded)
        resolution = Resolution(plans, self.job.graded_rtol if is_graded else self.job.rtol)
        if self.runs.order and isinstance(self.job.solver, FiniteVolume) and not is_graded:
            # These moments stand in for a density that has its own mesh, so none is drawn of them.
            resolution = resolution.changed(plans, lambda x: replace(x, cells=x.cells // 2))
        if any(map(_needs_exploring, plans.values())):
            resolution = self._explored(resolution, budget)
        for _ in range(4):
            if not (self._given or is_graded or self._is_coupled) and is_blind(
                resolution, self.surveys, None
            ):
                raise _Unresolved
            trajectory, resolution = self._holding(resolution, budget)
            if resolution.on_elements:
                break
            fitted = self._fitted(resolution, trajectory)
            # Another run is worth it for a size's step of a half, or an amount's of a quarter.
            if not any(
                new.step <= old.step / (4 if old.is_open else 1.9)
                for new, old in zip(fitted.plans.values(), resolution.plans.values(), strict=True)
            ):
                return resolution
            resolution = fitted
        return self._holding(resolution, budget)[1]

    def _explored(self, resolution: Resolution, budget: float) -> Resolution:
        """Finds where the members go, by rough runs on coarse meshes."""
        job, runs, rtol = self.job, self.runs, _ROUGH_STEADY_RTOL
        if not job.is_steady:
            times = np.union1d(np.linspace(0, job.times[-1], _ROUGH_OUTPUTS), job.times[:1])
            runs = Runs(replace(job, times=times), runs.order)
            rtol = _ROUGH_STEADY_RTOL if resolution.on_elements else _ROUGH_RTOL

        def solve(planned: Resolution) -> Trajectory:
            reach = [x.upper / (x.typical or math.inf) for x in planned.plans.values()]
            if not (planned.on_elements or self._given) and max(reach) > 1e5:
                raise _Unresolved
            # Few elements let moving members leak far ahead, and are no saving without fusion.
            is_cheap = planned.on_elements and not any(x.fuses for x in self.surveys.values())
            rough = (planned if is_cheap else _rough(planned)).with_rtol(rtol)
            return runs.solve(self.domains(rough), rough, Terms(budget, may_widen=True))

        moves = any(found.moves for found in self.surveys.values())
        factor = 10.0 if resolution.on_elements and not (resolution.has_plane or moves) else 3.0
        seen: list[Mapping[Place, Plan]] = []
        for _ in range(12 if not resolution.on_elements else 4 if moves else 1):
            trajectory, tried = runs.widening(resolution, solve, factor)
            resolution = self._fitted(tried, trajectory)
            pairs = zip(resolution.plans.values(), tried.plans.values(), strict=True)
            if all(new.upper > old.upper / 3 for new, old in pairs) or tried.plans in seen:
                break
            seen.append(tried.plans)
        while resolution.on_elements and resolution.may_coarsen_twice and not self._given:
            cost = Cost(self.runs.problem, self.domains(resolution))
            if cost.seconds(trajectory.statistics) < BUDGET / 2:
                break
            resolution = resolution.coarser(resolution.plans)
        return resolution

    def _fitted(self, resolution: Resolution, trajectory: Trajectory) -> Resolution:
        records = list(trajectory.visited) or trajectory.grid_records
        return planning.aligned(self.runs.problem, planning.fitted(resolution, records))

    def _holding(self, resolution: Resolution, budget: float) -> tuple[Trajectory, Resolution]:
        terms, factor = Terms(budget, True, self._progress), 3.0 if resolution.on_elements else 1.5
        return self.runs.widening(resolution, lambda x: self.trajectory(x, terms), factor)

    def _improved(
        self, resolution: Resolution, budget: float, density_budget: float, limit: float = math.inf
    ) -> Settled:
        trajectory, resolution = self._holding(resolution, limit)
        if density_budget and resolution.on_elements:
            judge = self._distribution_estimate
            first = Settled(resolution, trajectory, judge(resolution))
            shaped = self.refined(
                first, judge, self._distribution(resolution), _DISTRIBUTION, density_budget
            )
            resolution, trajectory = shaped.resolution, shaped.trajectory
        first = Settled(resolution, trajectory, self._estimate(resolution))
        return self.refined(first, self._estimate, self._measure, self.job.accuracy, budget)

    def _checked(self, settled: Settled) -> Settled:
        """Where coarser levels cannot tell a given mesh's error, a chosen mesh does."""
        resolution, estimate = settled.resolution, settled.estimate
        is_unseen = not resolution.may_coarsen_twice or is_blind(
            resolution, self.surveys, settled.trajectory
        )
        is_free = all(plan.free_cells for plan in resolution.plans.values())
        if is_free or not self.expressions or (estimate.is_sure and not is_unseen):
            return settled
        if self.job.effort == "none":
            return replace(settled, estimate=Estimate(estimate.values, is_sure=False))
        allowance = self.job.allowance(_REFERENCE_ALLOWANCE + 2 * self.runs.spent)
        if (reference := reference_for(self.job, self.expressions, allowance)) is None:
            # What the levels show may be only a part of the error.
            is_told = estimate.relative().max(axis=0) > self.job.tolerated
            unseen = np.where(is_told | (not is_unseen), 0, np.inf) + np.zeros_like(estimate.scale)
            return replace(settled, estimate=replace(estimate.plus("cells", unseen), is_sure=False))
        is_cut = estimate.worst("ends") > estimate.worst() / 2
        return replace(
            settled, estimate=reference.against(estimate.values, "ends" if is_cut else "cells")
        )

    def _measure(self, resolution: Resolution) -> Array:
        try:
            return self.values(self.trajectory(resolution, Terms(5 * BUDGET)))
        except (EndosimError, TooCostly):
            outputs = 1 if self.job.is_steady else len(self.job.times)
            return np.full((outputs, len(self.expressions)), np.nan)

    def _estimate(self, resolution: Resolution) -> Estimate:
        def exempt(_: Resolution) -> Array:
            noise = self._observer.round_off(trajectory, self.job.parameters)
            return np.where(
                faded(self.job.model, trajectory, self.expressions, resolution.rtol), np.inf, noise
            )

        trajectory, accuracy = self.trajectory(resolution), self.job.accuracy
        is_regular = not (resolution.on_elements or any(x.breaks for x in self.surveys.values()))
        estimate = assess(self._measure, resolution, accuracy, exempt, is_regular)
        cut = []
        for place, share in trajectory.held.items():
            # What lies far out weighs more in a quantity that is not linear.
            mean = (
                means(trajectory, place).max(initial=1e-300)
                if self.surveys[place].is_curved
                else None
            )
            leverage = max(resolution.plans[place].upper / mean, 1) if mean else 1
            if share * leverage > accuracy / 50:
                cut.append(place)
            elif share:
                estimate = estimate.plus("ends", share * leverage * estimate.scale)
        if not cut:
            return estimate
        level = resolution if resolution.on_elements else resolution.coarser(resolution.inexact)
        level = level.with_rtol(min(level.rtol, accuracy / 50))
        change = gap(self._measure(level), self._measure(level.changed(cut, _doubled)))
        return replace(estimate, exempt=exempt(resolution)).plus("ends", change)

    def _distribution(self, resolution: Resolution) -> Measure:
        """The shares of the members, and of each total, below the cells of one resolution."""
        nodes = {
            (domain.number, number): Cells.of(axis).positions
            for domain in self.domains(resolution)
            for number, axis in enumerate(domain.grid.axes)
        }

        def measure(other: Resolution) -> Array:
            records, columns = self.trajectory(other).grid_records, []
            for (population, axis), x in nodes.items():
                record = records[population]
                counts = (
                    record.counts[:, 0].sum(axis=1 + axis)
                    @ hat_weights(record.grid.element_axes[axis], x).T
                )
                for below in (counts.cumsum(axis=1), (counts * x).cumsum(axis=1)):
                    columns.append(below / np.maximum(below[:, -1:], 0.03 * below.max() + 1e-300))
            return np.hstack(columns)

        return measure

    def _distribution_estimate(self, resolution: Resolution) -> Estimate:
        """The Kolmogorov distance from the next coarser level, as an error in the number 1."""
        measure = self._distribution(resolution)
        coarser = resolution.coarser(resolution.inexact).with_rtol(
            looser(resolution.rtol, self.job.accuracy)
        )
        try:
            distance = gap(measure(resolution), measure(coarser))
        except (EndosimError, TooCostly):
            distance = np.ones((1, 1))
        return Estimate(np.ones_like(distance), {"cells": distance})

    def _finer(self, settled: Settled, measure: Measure, aim: float) -> Resolution | None:
        """The next resolution to try; None if nothing that matters is free to change."""
        resolution, estimate, plans = settled.resolution, settled.estimate, settled.resolution.plans
        if estimate.worst("ends") > aim / 3:
            narrow = [
                x for x, share in settled.trajectory.held.items() if share and plans[x].may_widen
            ]
            if narrow:
                return resolution.changed(narrow, _doubled)
        may_tighten = not self.job.has_loose_steps and resolution.rtol > _LEAST_RTOL
        if may_tighten and estimate.worst("steps") > max(aim, estimate.worst("cells")) / 3:
            return resolution.with_rtol(resolution.rtol / 10)
        free = [place for place in resolution.inexact if plans[place].free_cells]
        if not free or estimate.worst("cells") < aim / 3:
            return None
        if len(resolution.inexact) > 1:
            shares = self._blame(resolution, measure)
            free = [place for place in free if shares[place] >= max(shares.values()) / 4]
        return resolution.finer(free) if free else None

    def _blame(self, resolution: Resolution, measure: Measure) -> Mapping[Place, float]:
        """How far the values move as each axis alone is made coarser."""
        try:
            own = Estimate(measure(resolution))
            moved = {
                x: gap(own.values, measure(resolution.coarser([x]))) for x in resolution.inexact
            }
        except (EndosimError, TooCostly):
            return dict.fromkeys(resolution.inexact, 1.0)
        return {place: float(own.relative(change).max()) for place, change in moved.items()}

    def _foreseen(self, settled: Settled, finer: Resolution) -> float:
        """The nominal seconds that a finer resolution will take."""
        growth = (settled.resolution.rtol / finer.rtol) ** 0.3
        for place, plan in finer.plans.items():
            # Members that move cross more cells, and each takes a step.
            if self.surveys[place].moves and plan.cells > settled.resolution.plans[place].cells:
                growth = max(growth, finer.ratio)
        return growth * Cost(self.runs.problem, self.domains(finer)).seconds(
            settled.trajectory.statistics
        )


def reference_for(job: Job, expressions: tuple[sp.Expr, ...], allowance: float) -> Estimate | None:
    """The job's values where the controller chooses all; None if that fails or costs too much."""
    solver: Solver
    if isinstance(job.solver, Moments):
        solver = Moments(closure=job.solver.closure, accuracy=job.accuracy)
    else:
        solver = FiniteVolume(accuracy=job.accuracy)
    free = replace(job, solver=solver, is_open=True, effort="usual")
    orders = {methods.order_for(free, x) for x in expressions}
    order = None if None in orders else max(filter(None, orders), default=None)
    try:
        return Controller(Runs(free, order, allowance), expressions).settle().estimate
    except (EndosimError, TooCostly):
        return None


def _needs_exploring(plan: Plan) -> bool:
    """Whether its reach is unknown, or its first cells would be far wider than its sources."""
    if plan.is_graded:
        return plan.may_widen or plan.typical is None
    return plan.is_open or (
        plan.free_upper and not plan.takes_lattice and plan.step > (plan.typical or math.inf)
    )


def _rough(resolution: Resolution) -> Resolution:
    if resolution.on_elements:
        return resolution.coarser(resolution.plans)
    plans = {}
    for (number, axis), plan in resolution.plans.items():
        cells = [x.cells for (own, _), x in resolution.plans.items() if own == number]
        # Two axes with equal cells keep the ratio of their steps, which a reaction may need.
        most = 128 if len(cells) == 1 else 48 if cells[0] == cells[1] else (64, 32)[axis]
        plans[number, axis] = replace(plan, cells=min(plan.cells, most), unit=None)
    return replace(resolution, plans=plans)


def _doubled(plan: Plan) -> Plan:
    """With twice the reach, in cells as they are; a graded axis goes further."""
    if plan.is_graded:
        return replace(plan, template=None).ending_at(4 * plan.upper)
    gaps = int((plan.cells - 1) * min(2, plan.limit / plan.upper))
    return replace(plan, cells=gaps + 1, upper=plan.upper * gaps / (plan.cells - 1))
