"""Reads a model's observables, and any other expression, off its trajectories."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from endosim.compiler.closure import content_degree, obstacle
from endosim.compiler.lowering import lower, lower_expression
from endosim.errors import AccuracyWarning, ModelError, not_found
from endosim.language.base import FrozenMap
from endosim.language.checks import check_symbols
from endosim.language.expressions import Mean, Std, as_expression
from endosim.language.model import Model
from endosim.language.settings import Axis, FiniteVolume, Moments, Solver
from endosim.language.symbols import Amount, Compartment, Coordinate, Parameter, Population, Species
from endosim.language.traversal import find
from endosim.native.function import Array
from endosim.results.observer import Observer, moment_order
from endosim.solvers.trajectory import GridRecord, MemberRecord, Trajectory

_DOUBTFUL = 0.015
"""A value whose cells are estimated to move it by this share of its largest gets a warning."""
_FADED = 1e-5
"""Below this share of its peak, times `rtol`, a step may be off by a tenth of a population."""


class Readout:
    """A lowered model, with the observers that have been compiled for it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.system = lower(model)
        self._observers: dict[tuple[Any, ...], Observer] = {}

    def parameter_array(self, values: Mapping[str, float]) -> Array:
        return np.array([values[parameter.name] for parameter in self.system.parameters], float)

    def grid(self, trajectory: Trajectory) -> Mapping[Coordinate, Axis]:
        records = zip(self.system.coordinates.values(), trajectory.populations, strict=True)
        return FrozenMap(
            (coordinate, Axis(axis.cells, axis.upper))
            for coordinates, record in records
            if isinstance(record, GridRecord)
            for coordinate, axis in zip(coordinates, record.grid.axes, strict=False)
        )

    def observables(
        self, trajectory: Trajectory, parameters: Array, solver: Solver
    ) -> tuple[Array, list[str]]:
        """Values (…, time, observable), and warnings about them."""
        return self._observe(self.system.observables, trajectory, parameters, solver)

    def evaluate(
        self, expression: sp.Expr, trajectory: Trajectory, parameters: Array, solver: Solver
    ) -> Array:
        """Values (…, time) of an expression that has passed `checked`."""
        order = moment_order(trajectory)
        approximate = getattr(solver, "closure", None) is not None
        if order and not approximate and content_degree(self.system, expression) > order:
            raise ModelError(
                f"{expression} needs more of the contents than their moments up to order {order}. "
                'Use es.FiniteVolume or es.Stochastic, or es.Moments(closure="mean_field").'
            )
        values, doubts = self._observe(
            {str(expression): expression}, trajectory, parameters, solver
        )
        for doubt in doubts:
            warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        return values[..., 0]

    def approximation(self, solver: Solver) -> str | None:
        """What a closure has approximated, in plain words; None if the equations are exact."""
        if getattr(solver, "closure", None) is None or not (reason := obstacle(self.system)):
            return None
        return (
            "The result is approximate: rates are taken at the mean contents for each size "
            f"(mean_field), as {reason}."
        )

    def needs_more(self, trajectory: Trajectory, expression: sp.Expr) -> bool:
        """Whether it needs second moments, and the trajectory has only first ones."""
        return moment_order(trajectory) == 1 and content_degree(self.system, expression) == 2

    def checked(self, given: Any) -> sp.Expr:
        """A user's expression, lowered. Parameters count by name, with the values of the run."""
        model = self.model
        try:
            expression = as_expression(given)
        except ValueError as error:
            raise ModelError(f"what result[…] is given {error}.") from None
        check_symbols(model, f"result[{expression}]", expression, set())
        for kind, known in (
            (Species, model.species),
            (Compartment, model.compartments),
            (Population, model.populations),
        ):
            for item in find(expression, kind):
                if item.name not in known:
                    raise ModelError(not_found(kind.__name__.lower(), item.name, known))
                if item != known[item.name]:
                    raise ModelError(f"the model has {known[item.name]!r}, not {item!r}.")
        # Values go in last, as lowering converts each symbol from its unit.
        same = {p: model.parameters.get(p.name, p) for p in find(expression, Parameter)}
        foreign = {p: sp.Float(p.value) for p in same if p.name not in model.parameters}
        empty = dict.fromkeys(expression.atoms(Amount) - self.system.amounts.keys(), sp.S.Zero)
        return lower_expression(model, expression.xreplace(same)).xreplace(foreign | empty)

    def _observe(
        self,
        expressions: Mapping[str, sp.Expr],
        trajectory: Trajectory,
        parameters: Array,
        solver: Solver,
    ) -> tuple[Array, list[str]]:
        on_grids = not any(isinstance(record, MemberRecord) for record in trajectory.populations)
        key = tuple(expressions.values()), on_grids, moment_order(trajectory)
        if key not in self._observers:
            self._observers[key] = Observer(self.system, *key)
        observer = self._observers[key]
        values = observer(trajectory, parameters)
        doubts = self._faded(expressions, trajectory, solver)
        for population, axis in observer.curved:
            coordinate = list(self.system.coordinates.values())[population][axis]
            # A grid that the user gave is the user's to judge.
            if coordinate not in getattr(solver, "grid", {}):
                errors = observer.grid_error(trajectory, parameters, population, axis)
                cells = self.grid(trajectory)[coordinate].cells
                doubts += _doubts(list(expressions), values, errors, coordinate, cells)
        return values, doubts

    def _faded(
        self, expressions: Mapping[str, sp.Expr], trajectory: Trajectory, solver: Solver
    ) -> list[str]:
        """Warnings for statistics of a population so far below its peak that it is step error."""
        if not isinstance(solver, FiniteVolume | Moments):
            return []
        doubts, column = [], len(self.system.amounts)
        records = zip(self.system.coordinates.items(), trajectory.populations, strict=True)
        for (population, coordinates), record in records:
            start = trajectory.initial[column] if population.size in coordinates else 0.0
            column += len(coordinates)
            names = [name for name, x in expressions.items() if population in _averaged(x)]
            if not names or not isinstance(record, GridRecord):
                continue
            counts = np.abs(record.counts[:, 0].sum(axis=(1, 2)))
            # The outputs may omit the start, whose count is at least this.
            peaks = np.maximum.accumulate(counts).clip(
                min=start and start / record.grid.axes[0].upper
            )
            faded = (counts > 0) & (counts < _FADED * solver.rtol * peaks)
            doubts += [
                f"{name} is not reliable from t = {trajectory.times[faded.argmax()]:.3g}, when "
                f"{population.name!r} has all but died out: the steps do not follow so few "
                "members. End the run earlier, or lower rtol."
                for name in names
                if faded.any()
            ]
        return doubts


@lru_cache(maxsize=1024)
def _averaged(expression: sp.Expr) -> set[Population]:
    return {statistic.population for statistic in expression.atoms(Mean, Std)}


def _doubts(
    names: Sequence[str], values: Array, errors: Array, coordinate: Coordinate, cells: int
) -> list[str]:
    largest = np.fmax.reduce(np.abs(values), axis=0, initial=0)
    typical = np.nan_to_num(np.abs(errors)).max(axis=0)
    return [
        f"{name} depends on the grid by about {100 * error / size:.2g}%: the {cells} cells of "
        f"{coordinate} are too wide for it. Give more in grid=, and see whether it moves."
        for name, size, error in zip(names, largest, typical, strict=True)
        if error > _DOUBTFUL * size > 0
    ]


@lru_cache(maxsize=64)
def readout(model: Model) -> Readout:
    """One for all equal models, so that a model that is unpickled or rebuilt is lowered once."""
    return Readout(model)
