"""What a run gives back."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from endosim.errors import ModelError, not_found
from endosim.language.base import FrozenMap, describe
from endosim.language.model import Model
from endosim.language.settings import Solver
from endosim.language.symbols import Population, Size, Species
from endosim.native.function import Array
from endosim.results.readout import Readout, readout
from endosim.solvers.trajectory import GridRecord, Trajectory

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result:
    """The outcome of one run. `result[name]` and `result[expression]` are arrays over time."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        solver: Solver,
        trajectory: Trajectory,
        scenario: str | None = None,
        rerun: Callable[["Result", sp.Expr], "Result"] | None = None,
    ) -> None:
        self.model = model
        self.values: Mapping[str, float] = FrozenMap(values)
        """The value of every parameter in this run."""
        self.solver = solver
        """The solver as it was asked for; `grid` tells what it chose."""
        self.scenario = scenario
        self._trajectory = trajectory
        self._rerun = rerun
        self._readout: Readout = readout(model)
        self._parameters = self._readout.parameter_array(values)
        self._observed, doubts = self._readout.observables(trajectory, self._parameters, solver)
        self.warnings: tuple[str, ...] = (*trajectory.warnings, *doubts)
        """Every reason to doubt the numbers, in plain words."""

    @property
    def times(self) -> Array:
        return self._trajectory.times.copy()

    @property
    def statistics(self) -> Mapping[str, float]:
        """The work that the solver did, such as its number of steps."""
        return FrozenMap(self._trajectory.statistics)

    @property
    def grid(self) -> Mapping[Any, Any]:
        """The `es.Axis` of each coordinate that had one. Pass it as `grid=` to repeat the run."""
        return self._readout.grid(self._trajectory)

    def __getitem__(self, what: Any) -> "xr.DataArray":
        if isinstance(what, str):
            if what not in self.model.observables:
                raise ModelError(not_found("observable", what, self.model.observables))
            return self._labelled(
                what, self._observed[..., list(self.model.observables).index(what)]
            )
        expression = self._readout.checked(what)
        source = self
        if self._rerun is not None and self._readout.needs_more(self._trajectory, expression):
            source = self._with_second_moments(expression)
        values = self._readout.evaluate(
            expression, source._trajectory, self._parameters, self.solver
        )
        return self._labelled(str(what), values)

    def __contains__(self, name: object) -> bool:
        return name in self.model.observables

    def density(self, population: Population | str, bins: Any = None) -> "xr.DataArray":
        """Members per unit size and amount, over `time`, then `size` and the species' names.

        For a stochastic result it is a histogram, and `bins` may say how to cut it.
        """
        number, population = self._population(population)
        record, coordinates = (
            self._trajectory.populations[number],
            self.model.coordinates[population],
        )
        if isinstance(record, GridRecord):
            from endosim.results.density import grid_density

            return grid_density(record, coordinates, self.times)
        from endosim.results.members import member_density

        return member_density(record, coordinates, self.times, bins)

    def members(self, population: Population | str) -> "pd.DataFrame":
        """The members of a stochastic result: a row for each, in each run and at each time."""
        from endosim.results.members import member_table

        number, population = self._population(population)
        record = self._trajectory.populations[number]
        if isinstance(record, GridRecord):
            raise ModelError(
                "only es.Stochastic follows individual members. Use result.density(population)."
            )
        return member_table(record, self.model.coordinates[population], self.times)

    def ledger(self, species: Species | Size | str) -> "pd.DataFrame":
        """How much of a species each process has made, moved or destroyed so far, over time.

        What a process destroys is negative; `attrs["roles"]` tells which only move it. `present`
        is the total in all places, and `residual` what the processes leave unexplained. Given a
        population's `.size`, it accounts for the size of all members instead.
        """
        from endosim.results.ledger import ledger

        known = self.model.species
        quantity = species if isinstance(species, Size) else _find("species", species, known)
        return ledger(self._readout.system, self._trajectory, quantity)

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The observables."""
        import xarray as xr

        return xr.Dataset({name: self[name] for name in self.model.observables}, self._coordinates)

    def to_dataframe(self) -> "pd.DataFrame":
        """The observables as a table, with a row for each time."""
        return self.dataset.to_dataframe(dim_order=list(self._coordinates))

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.model, self.values, self.solver, self._trajectory, self.scenario, self._rerun
        return type(self), stored

    def __repr__(self) -> str:
        scenario = f", scenario {self.scenario!r}" if self.scenario else ""
        return (
            f"<Result of {self.model.name!r}{scenario}: {type(self.solver).__name__}, "
            f"{len(self.times)} times up to {self.times[-1]:g}, "
            f"observables {list(self.model.observables)}>"
        )

    @property
    def _coordinates(self) -> dict[str, Array]:
        runs = self._trajectory.amounts.shape[:-2]
        return {"time": self.times, **({"run": np.arange(runs[0])} if runs else {})}

    def _labelled(self, name: str, values: Array) -> "xr.DataArray":
        import xarray as xr

        coordinates = self._coordinates
        return xr.DataArray(values.T.copy(), coordinates, list(coordinates), name=name)

    def _population(self, population: Population | str) -> tuple[int, Population]:
        found = _find("population", population, self.model.populations)
        return list(self._readout.system.coordinates).index(found), found

    def _with_second_moments(self, expression: sp.Expr) -> "Result":
        assert self._rerun is not None
        if "_fuller" not in vars(self):
            self._fuller = self._rerun(self, expression)
        return self._fuller


def _find(kind: str, wanted: Any, known: Mapping[str, Any]) -> Any:
    name = wanted if isinstance(wanted, str) else getattr(wanted, "name", describe(wanted))
    if name not in known:
        raise ModelError(not_found(kind, name, known))
    return known[name]
