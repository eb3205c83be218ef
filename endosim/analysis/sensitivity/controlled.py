"""One parameter's derivatives, on meshes that the accuracy controller refines for their sake."""

from dataclasses import dataclass, replace

import numpy as np

from endosim.accuracy import meshing, wording
from endosim.accuracy.controller import Settled
from endosim.accuracy.cost import BUDGET
from endosim.accuracy.estimate import FLOOR, Estimate, from_levels
from endosim.accuracy.planning import Resolution
from endosim.accuracy.solution import Pinned
from endosim.accuracy.verdict import misses
from endosim.analysis.sensitivity.differences import Derivative, Quotient, largest
from endosim.errors import EndosimError
from endosim.native.function import Array
from endosim.results.readout import readout
from endosim.simulation import Simulation, solve

RTOL = 1e-7
_AIM = 0.2
"""The share of the accuracy that is aimed for, where that is cheap."""
_RUNS = 6
"""About how many runs one derivative takes."""


@dataclass(frozen=True)
class Slopes:
    """`pinned` is the simulation's method and mesh at `values`."""

    simulation: Simulation
    values: dict[str, float]
    pinned: Pinned

    def __call__(self, name: str) -> tuple[Array, list[str]]:
        """The derivatives (time, observable) by one parameter, and warnings about them."""
        model, value = self.simulation.model, self.values[name]
        share = 1e-2 if model.populations else 1e-3
        natural = share * 0.1 / max(self.simulation.times[-1], 1)
        step, pinned = share * abs(value) or natural, self.pinned
        if not value and model.populations:
            # A mesh that was chosen while a process was off may have no room for its effect.
            pinned = solve(
                self.simulation, self.values | {name: 4 * step}, is_varied=True
            )._solution.pinned()
        controller = pinned.controller(pinned.job.parameters) if pinned.job.is_controlled else None
        known: dict[tuple[object, ...], Quotient] = {}

        def quotient(resolution: Resolution) -> Quotient:
            if (key := tuple(resolution.plans.values())) not in known:
                fixed = meshing.pinned(resolution, controller.surveys) if controller else resolution
                level = replace(pinned, resolution=fixed).tightened(RTOL)

                def observe(moved: float) -> Array:
                    return level.values(readout(model).parameter_array(self.values | {name: moved}))

                known[key] = Derivative(
                    observe, name, value, step, natural, RTOL if model.populations else 1e-10
                )()
            return known[key]

        def measure(resolution: Resolution) -> Array:
            try:
                return quotient(resolution).slope
            except EndosimError:
                return np.nan * quotient(pinned.resolution).slope

        def judge(resolution: Resolution) -> Estimate:
            assert controller
            own, levels = quotient(resolution), [resolution]
            # A slope that hardly moves its observable need not be right relative to itself.
            size = largest(controller.values(controller.trajectory(resolution)))
            exempt = 3 * own.noise + _AIM * pinned.job.accuracy * FLOOR * size * share / step * 0.1
            for _ in range(2):
                levels.append(levels[-1].coarser(resolution.inexact))
                errors = from_levels(
                    list(map(measure, levels)), resolution.ratio, 2 + 2 * resolution.on_elements
                )[0]
                estimate = Estimate(
                    own.slope, {"cells": errors}, np.where(own.rough, np.inf, exempt)
                )
                if estimate.worst() <= _AIM * pinned.job.accuracy:
                    break
            return estimate

        labels = [f"the derivative of {x!r} by {name!r}" for x in model.observables]
        resolution, doubts = pinned.resolution, []
        if controller and resolution.inexact and labels:
            first = Settled(resolution, controller.trajectory(resolution), judge(resolution))
            close = controller.refined(
                first, judge, measure, _AIM * pinned.job.accuracy, 0.1 * BUDGET / _RUNS
            )
            settled = controller.refined(
                replace(close, next_cost=None),
                judge,
                measure,
                pinned.job.accuracy,
                2 * BUDGET / _RUNS,
            )
            cost = settled.next_cost and _RUNS * settled.next_cost
            resolution, doubts = (
                settled.resolution,
                misses(pinned.job, replace(settled, next_cost=cost), labels),
            )
        found = quotient(resolution)
        doubts += [
            wording.unsettled(label)
            for label, rough in zip(labels, found.rough, strict=False)
            if rough
        ]
        return found.slope, doubts
