"""The numbers of one job, each from the cheapest method that gets it right, with its error."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from endosim.accuracy import meshing, methods, wording
from endosim.accuracy.closure_error import with_closure_error
from endosim.accuracy.controller import Controller
from endosim.accuracy.cost import Headway
from endosim.accuracy.estimate import Estimate
from endosim.accuracy.job import Job
from endosim.accuracy.methods import Order
from endosim.accuracy.planning import Plan, Resolution
from endosim.accuracy.runs import Runs
from endosim.accuracy.verdict import verdict
from endosim.accuracy.warm_up import warm_up
from endosim.compiler.lowering import lowered
from endosim.compiler.observer import observer
from endosim.errors import EndosimError, ModelError
from endosim.language.expressions import Count, Total
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Moments, PaperScheme, Solver, Stochastic
from endosim.native.function import Array
from endosim.solvers.grid.axes import ElementAxis
from endosim.solvers.schedule import Progress, no_progress
from endosim.solvers.trajectory import Runner, Trajectory

if TYPE_CHECKING:
    from endosim.solvers.stochastic.tables import MemberProblem

Named = Mapping[str, sp.Expr]
"""Lowered expressions, by the names that warnings give them."""

_EAGER_DENSITY, _LAZY_DENSITY = 0.15, 3.0
"""The nominal seconds that a solve may take for the sake of a density, before it is asked for and
after."""


class Answer(NamedTuple):
    """Values ([run,] time, expression) and their errors (time, expression), if known yet."""

    trajectory: Trajectory
    values: Array
    errors: Array | None
    warnings: tuple[str, ...]


class Solution:
    """A job's `answer` for its reported expressions. It solves again for whatever else is asked."""

    def __init__(
        self, job: Job, reported: Named, answer: Answer, full: Trajectory | None = None
    ) -> None:
        self.job, self.reported, self.answer = job, reported, answer
        self.known_full = full
        """The trajectory with the densities, if it has been solved."""
        self._settled: dict[Order, tuple[Runs, Resolution]] = {}
        self._later: dict[sp.Expr, Answer] = {}

    @classmethod
    def of(cls, job: Job, reported: Named, progress: Progress = no_progress) -> "Solution":
        """Solves the job."""
        if not isinstance(job.solver, FiniteVolume | Moments):
            headway = Headway(job.times[-1])

            def watched(share: float) -> None:
                progress(share)
                headway(share)

            trajectory = plain_runner(job.solver, job.model)(job.parameters, job.times, watched)
            values = _observed(job, trajectory, reported)
            return cls(
                job, reported, Answer(trajectory, values, None, _facts(trajectory)), trajectory
            )
        methods.check_fit(job.solver, job.model)
        settled: dict[Order, tuple[Runs, Resolution]] = {}
        budget = 0.0 if job.is_open or job.is_varied else _EAGER_DENSITY
        answer = _controlled(job, reported, settled, progress, budget)
        answer = answer._replace(warnings=(*_facts(answer.trajectory), *answer.warnings))
        solution = cls(job, reported, answer, None if job.is_open else answer.trajectory)
        solution._settled = settled
        # Afterwards, so that a mistake in the model is reported without this wait.
        if job.model.populations:
            warm_up()
        return solution

    @property
    def errors(self) -> Array:
        """(time, reported expression)."""
        if self.answer.errors is None:
            self.answer = self.answer._replace(errors=self._errors_of(self.answer, self.reported))
        assert self.answer.errors is not None
        return self.answer.errors

    @property
    def full(self) -> Trajectory:
        """The trajectory with all that the solver can tell of the densities."""
        if self.known_full is None:
            job = self.job
            order = self.answer.trajectory.moment_order if isinstance(job.solver, Moments) else None
            runs, start = self._starts().get(order) or (Runs(job, order), None)
            if start is None or start.on_elements:
                self.known_full = (
                    Controller(runs, _totals(job.model))
                    .settle(start, density_budget=_LAZY_DENSITY)
                    .trajectory
                )
            else:
                self.known_full = Controller(runs, _totals(job.model)).trajectory(start)
        return self.known_full

    def ask(self, name: str, expression: sp.Expr) -> Answer:
        """One more lowered expression, held to the accuracy as the reported ones are."""
        if expression not in self._later:
            job, named = self.job, {name: expression}
            if expression in (known := list(self.reported.values())):
                column, own = [known.index(expression)], self.answer
                errors = None if own.errors is None else own.errors[:, column]
                self._later[expression] = Answer(
                    own.trajectory, own.values[..., column], errors, ()
                )
            elif job.is_controlled:
                settled = dict(self._starts())
                self._later[expression] = _controlled(job, named, settled)
                self._settled = settled | self._settled
            else:
                trajectory = self.answer.trajectory
                self._later[expression] = Answer(
                    trajectory, _observed(job, trajectory, named), None, ()
                )
        return self._later[expression]

    def error_of(self, name: str, expression: sp.Expr) -> Array:
        """(time,)."""
        answer = self.ask(name, expression)
        if answer.errors is None:
            answer = self._later[expression] = answer._replace(
                errors=self._errors_of(answer, {name: expression})
            )
        assert answer.errors is not None
        return answer.errors[:, 0]

    def spread_of(self, name: str, total: sp.Expr) -> Trajectory:
        """The trajectory that shows where a total lies: that of the densities, if it can."""
        if not self.job.is_controlled:
            return self.full
        order = methods.order_for(self.job, total)
        can_tell = isinstance(self.job.solver, FiniteVolume) or order == methods.needed_order(
            self.job.model
        )
        return self.full if can_tell else self.ask(name, total).trajectory

    def pinned(self) -> "Pinned":
        """The method and the mesh of a job that `is_varied`, for other parameter values."""
        expressions = tuple(self.reported.values())
        if not self.job.is_controlled:
            return Pinned(self.job, expressions, None, Resolution({}, 0.0))
        ((order, (runs, resolution)),) = self._settled.items()
        return Pinned(
            self.job,
            expressions,
            order,
            meshing.pinned(resolution, Controller(runs, expressions).surveys),
        )

    def _starts(self) -> dict[Order, tuple[Runs, Resolution]]:
        """A stored solution has only its trajectories, whose meshes it keeps."""
        if not self._settled:
            for trajectory in filter(None, (self.known_full, self.answer.trajectory)):
                order = trajectory.moment_order
                if order is None and isinstance(self.job.solver, Moments):
                    order = methods.needed_order(self.job.model)
                runs = Runs(self.job, order)
                self._settled[order] = runs, _restored(runs, trajectory)
        return self._settled

    def _errors_of(self, answer: Answer, named: Named) -> Array:
        job, values = self.job, answer.values
        if isinstance(job.solver, Stochastic):
            return _standard_error(values)
        try:
            if isinstance(job.solver, PaperScheme):
                reference = _controlled(
                    replace(job, solver=FiniteVolume(), is_open=True, effort="full"), named, {}
                )
            else:
                reference = _controlled(replace(job, effort="full"), named, dict(self._starts()))
        except EndosimError:
            return np.where(np.isnan(values), np.nan, np.inf)
        assert reference.errors is not None
        return (
            Estimate(reference.values, {"cells": reference.errors}).against(values, "cells").errors
        )


@dataclass(frozen=True)
class Pinned:
    """One method on one mesh, so that a change of mesh cannot pass for a derivative."""

    job: Job
    expressions: tuple[sp.Expr, ...]
    order: Order
    resolution: Resolution

    def controller(self, parameters: Array) -> Controller:
        return Controller(
            Runs(replace(self.job, parameters=parameters), self.order), self.expressions
        )

    def values(self, parameters: Array) -> Array:
        """(time, expression), with no estimate of the error."""
        if not self.job.is_controlled:
            job = replace(self.job, parameters=parameters)
            return Solution.of(
                job, {str(i): x for i, x in enumerate(self.expressions)}
            ).answer.values
        controller = self.controller(parameters)
        return controller.values(controller.trajectory(self.resolution))

    def tightened(self, rtol: float) -> "Pinned":
        return replace(self, resolution=self.resolution.with_rtol(min(self.resolution.rtol, rtol)))


def prepare(solver: Solver, model: Model) -> None:
    """Raises unless the solver can take the model."""
    if isinstance(solver, FiniteVolume | Moments):
        methods.check_fit(solver, model)
    else:
        plain_runner(solver, model)


@lru_cache(maxsize=64)
def plain_runner(solver: Solver, model: Model) -> Runner:
    """For the solvers that have nothing to choose. Each is loaded only if it is used."""
    if isinstance(solver, PaperScheme):
        from endosim.accuracy.paper_runs import paper_runner

        return paper_runner(solver, model)
    if isinstance(solver, Stochastic):
        from endosim.solvers.stochastic.ensemble import Settings, simulate

        settings = Settings(solver.runs, solver.seed, solver.scale, solver.rtol, solver.workers)
        return partial(simulate, _member_problem(model), settings)
    raise ModelError(f"{type(solver).__name__} is not one of endosim's solvers.")


@lru_cache(maxsize=64)
def _member_problem(model: Model) -> "MemberProblem":
    from endosim.compiler.for_members import compile_members

    return compile_members(lowered(model))


def _controlled(
    job: Job,
    named: Named,
    settled: dict[Order, tuple[Runs, Resolution]],
    progress: Progress = no_progress,
    density_budget: float = 0.0,
) -> Answer:
    """Settles each method that the expressions need, from and into `settled`."""
    orders = [methods.order_for(job, x) for x in named.values()] or [
        methods.order_for(job, sp.S.One)
    ]
    highest = max(filter(None, orders), default=None)
    orders = [None if x is None or (job.is_varied and None in orders) else highest for x in orders]
    shape = (1 if job.is_steady else len(job.times), len(named))
    values, errors, found = np.empty(shape), np.empty(shape), []
    is_sure = True
    for order in sorted(set(orders), key=lambda order: order or 0):
        columns = [i for i in range(len(named)) if orders[i] == order]
        names, expressions = (
            [own[i] for i in columns] for own in (list(named), list(named.values()))
        )
        runs, start = settled.get(order) or (Runs(job, order), None)
        if start is None and order and (lower := settled.get(order - 1)):
            start = lower[1]
        own = Controller(runs, tuple(expressions)).settle(start, progress, density_budget)
        settled[order] = runs, own.resolution
        unknown: list[str] = []
        if methods.is_approximate(job, tuple(expressions)):
            if job.effort == "none":
                is_sure = False
            else:
                own, unknown = with_closure_error(job, own, tuple(expressions))
        is_sure &= not unknown and (own.estimate.is_sure or not getattr(job.solver, "grid", None))
        errors[:, columns], doubts = verdict(job, own, names, expressions)
        values[:, columns] = own.estimate.values
        errors[:, columns] += np.inf if unknown else 0
        found += doubts + unknown
    return Answer(
        own.trajectory, values, errors if is_sure or job.effort == "full" else None, tuple(found)
    )


def _observed(job: Job, trajectory: Trajectory, named: Named) -> Array:
    on_grids = not isinstance(job.solver, Stochastic)
    return observer(job.model, tuple(named.values()), None, on_grids)(trajectory, job.parameters)


def _facts(trajectory: Trajectory) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(wording.warning, trajectory.facts)))


def _standard_error(values: Array) -> Array:
    """Of the mean over the runs in which there is a value. One run has none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanstd(values, axis=0, ddof=1) / np.sqrt(np.isfinite(values).sum(axis=0))


def _totals(model: Model) -> tuple[sp.Expr, ...]:
    pairs = lowered(model).coordinates.items()
    return tuple(x for population, own in pairs for x in (Count(population), *map(Total, own)))


def _restored(runs: Runs, trajectory: Trajectory) -> Resolution:
    """The plans of a stored trajectory, with nothing left free. `runs` is told of it."""
    plans = {}
    for number, (record, own) in enumerate(
        zip(trajectory.grid_records, runs.problem.populations, strict=True)
    ):
        for i, axis in enumerate(record.grid.axes):
            limit = (i == 0 and own.has_size and own.max_size) or np.inf
            plan = Plan(own.coordinates[i], axis.cells, axis.upper, limit=limit)
            if isinstance(axis, ElementAxis):
                plans[number, i] = replace(
                    plan, is_graded=axis.scale is not None, typical=axis.typical
                )
            else:
                plans[number, i] = replace(plan, unit=axis.step if axis.on_lattice else None)
    rtol = runs.job.graded_rtol if any(x.is_graded for x in plans.values()) else runs.job.rtol
    runs.known[runs.key([x.grid for x in trajectory.grid_records], rtol)] = trajectory
    return Resolution(plans, rtol)
