"""A model's predictions for a table of measurements, and their slopes, at any position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from endosim.accuracy.pinned import Pinned
from endosim.analysis.fit.likelihood import Likelihood
from endosim.analysis.fit.unknowns import Unknown
from endosim.errors import EndosimError, SolverError
from endosim.native.function import Array
from endosim.results.readout import readout
from endosim.simulation import Simulation, solve


class Precision(NamedTuple):
    """Steps that suit a solver's error, in relative changes of a parameter."""

    forward_step: float
    central_step: float
    resolution: float
    """A relative change of the predictions below this, per relative change, is not resolved."""


_RTOL = 1e-6
ON_GRIDS = Precision(2e-3, 1e-2, 1e-4)
WELL_MIXED = Precision(1e-5, 1e-3, 1e-6)


@dataclass(frozen=True)
class Condition:
    """One scenario of the data. Its `rows` are at `outputs`, (times, observables), of a run."""

    scenario: str
    simulation: Simulation
    values: Mapping[str, float]
    rows: Array
    outputs: tuple[Array, Array]


@dataclass(frozen=True)
class Prediction:
    position: Array
    values: Array
    differences: Array
    """Measured minus predicted, on the scale of the noise."""
    pinned: list[Pinned]
    """Each condition's solver, on the grid that was chosen at this position."""
    warnings: tuple[str, ...]


class Slopes(NamedTuple):
    plain: Array
    """(row, unknown): d(prediction, on the scale of its noise)/d(position)."""
    relative: Array
    """(row, unknown): the relative change of a prediction for a move of one of `scales`."""
    scales: Array


class Objective:
    def __init__(
        self,
        simulation: Simulation,
        table: pd.DataFrame,
        conditions: Mapping[str, Mapping[str, float]],
        unknowns: Sequence[Unknown],
        likelihood: Likelihood,
    ) -> None:
        self.unknowns, self.likelihood = unknowns, likelihood
        self.low, self.high = np.transpose([unknown.ends for unknown in unknowns])
        self.precision = precision_of(simulation)
        self._places = table["place"].tolist()
        self._observables = list(simulation.model.observables)
        self._columns = np.array([self._observables.index(x) for x in table["observable"]])
        self.conditions = []
        for scenario, values in conditions.items():
            rows = np.flatnonzero(table["scenario"] == scenario)
            times, at = np.unique(table["time"].to_numpy()[rows], return_inverse=True)
            timed = simulation.replace(times=times)
            self.conditions.append(
                Condition(scenario, timed, values, rows, (at, self._columns[rows]))
            )

    def values(self, position: Array, condition: Condition) -> dict[str, float]:
        return dict(condition.values) | {
            unknown.parameter: unknown.value(x)
            for unknown, x in zip(self.unknowns, position, strict=True)
            if unknown.scenario in (None, condition.scenario)
        }

    def predict(self, position: Array, is_final: bool = False) -> Prediction:
        """Grids are chosen anew, since a fit may go far from where it began.

        The errors of given grids and of closures are estimated only for the one that `is_final`.
        """
        effort = "usual" if is_final else "none"
        values, pinned, warnings = np.empty(len(self._places)), [], []
        for condition in self.conditions:
            result = solve(
                condition.simulation,
                self.values(position, condition),
                is_varied=True,
                most_rtol=_RTOL,
                effort=effort,
            )
            values[condition.rows] = result._observed[condition.outputs]
            pinned.append(result._solution.pinned())
            where = f"In {condition.scenario!r}: " if condition.scenario else ""
            warnings += [where + warning for warning in result.warnings]
        differences = self.likelihood.measured - self._scaled(values)
        return Prediction(position.copy(), values, differences, pinned, tuple(warnings))

    def slopes(self, at: Prediction, free: Array, precise: bool = False) -> Slopes:
        """By the unknowns numbered in `free`, on the grids of `at`."""
        pinned = [one.tightened(_RTOL / 10) for one in at.pinned] if precise else at.pinned
        largest = np.zeros(len(self._observables))
        np.maximum.at(largest, self._columns, np.abs(at.values))
        sizes = np.maximum(np.abs(at.values), 1e-3 * largest[self._columns] + 1e-300)
        columns = [self._column(at, pinned, number, sizes, precise) for number in free]
        plain, scales = (np.transpose(part) for part in zip(*columns, strict=True))
        relative = plain * scales / sizes[:, None]
        logs = self.likelihood.is_log
        plain[logs] /= np.log(10) * at.values[logs, None]
        return Slopes(plain, relative, scales)

    def _column(
        self,
        at: Prediction,
        pinned: list[Pinned],
        number: int,
        sizes: Array,
        precise: bool,
    ) -> tuple[Array, float]:
        share = self.precision.central_step if precise else self.precision.forward_step
        span = self.high[number] - self.low[number]
        is_log = self.unknowns[number].is_log
        # A value near 0 says nothing of the scale on which it matters, so that is sought.
        scale = 1.0 if is_log else max(abs(at.position[number]), 1e-6)
        widest = scale if is_log else min(span, 1e6)
        while True:
            step = min(share * scale, span / 4)
            slope = self._difference(at, pinned, number, step, precise)
            if (effect := scale * np.abs(slope / sizes).max()) > 1e-2 or scale >= widest:
                break
            scale = min(scale * 0.1 / max(effect, 1e-4), widest)
        # The solver's error must not push a parameter that has no effect.
        return slope * (effect > self.precision.resolution), scale

    def _difference(
        self, at: Prediction, pinned: list[Pinned], number: int, step: float, precise: bool
    ) -> Array:
        """A quotient of second order if `precise`, else of first, that stays within the bounds."""
        stencils: list[dict[int, float]] = [{0: -1, 1: 1}, {-1: -1, 0: 1}]
        if precise:
            stencils = [{-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5}]

        def moved(steps: int) -> Array:
            values, position = at.values.copy(), at.position.copy()
            position[number] += steps * step
            for condition, solver in zip(self.conditions, pinned, strict=True):
                matters = self.unknowns[number].scenario in (None, condition.scenario)
                if matters and (steps or precise):
                    parameters = readout(solver.job.model).parameter_array(
                        self.values(position, condition)
                    )
                    values[condition.rows] = solver.values(parameters)[condition.outputs]
            self._scaled(values)
            return values - at.values

        failure = None
        for stencil in stencils:
            first, last = at.position[number] + step * np.array([min(stencil), max(stencil)])
            if self.low[number] <= first and last <= self.high[number]:
                try:
                    return np.sum([x * moved(steps) for steps, x in stencil.items()], axis=0) / step
                except EndosimError as error:
                    failure = error
        raise SolverError(f"no small change of {self.unknowns[number].label!r} runs: {failure}")

    def _scaled(self, values: Array) -> Array:
        scaled = self.likelihood.scaled(values)
        for row in np.flatnonzero(~(np.abs(scaled) < 1e100))[:1]:
            reason = ", which is too large to compare"
            if np.isnan(values[row]):
                reason = ", as a Mean or Std is while its population is empty. Leave that value out"
            elif self.likelihood.is_log[row] and values[row] <= 0:
                reason = ", which has no logarithm. Leave that value out, or use es.NormalNoise"
            name = self._observables[self._columns[row]]
            raise SolverError(f"for {self._places[row]}, {name!r} is {values[row]:g}{reason}.")
        return scaled


def precision_of(simulation: Simulation) -> Precision:
    is_exact = not simulation.model.populations and hasattr(simulation.solver, "rtol")
    return WELL_MIXED if is_exact else ON_GRIDS
