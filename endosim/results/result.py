"""What a run gives back."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy as sp

from endosim.accuracy.wording import warning
from endosim.errors import ModelError, not_found
from endosim.formats.files import PathLike, write_csv
from endosim.language.base import FrozenMap, describe
from endosim.language.expressions import Total
from endosim.language.model import Model
from endosim.language.settings import Solver
from endosim.language.symbols import Population, Size, Species
from endosim.native.function import Array
from endosim.results.naming import attributes, default_observables, time_attributes
from endosim.results.readout import Readout, readout
from endosim.solvers.trajectory import GridRecord, MemberRecord, Trajectory
from endosim.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

Rerun: TypeAlias = Callable[["Result", sp.Expr], "Result"]


class _UnknownName(ModelError, KeyError):
    """Also what a mapping raises."""

    # KeyError would put the message in quotes.
    __str__ = Exception.__str__


class Result:
    """The outcome of one run. `result[name]` and `result[expression]` are arrays over time."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        solver: Solver,
        trajectory: Trajectory,
        scenario: str | None = None,
        rerun: Rerun | None = None,
    ) -> None:
        self.model = model
        self.values: Mapping[str, float] = FrozenMap(values)
        """The value of every parameter in this run."""
        self.solver = solver
        """The solver as it was asked for; `grid` tells what it chose."""
        self.scenario = scenario
        self.version = __version__
        """The version of endosim that made it."""
        self._trajectory = trajectory
        self._rerun = rerun
        self._readout: Readout = readout(model)
        self._parameters = self._readout.parameter_array(values)
        observed, doubts = self._readout.observables(trajectory, self._parameters, solver)
        # Equal models share a readout, and may list their observables in different orders.
        shared = list(self._readout.system.observables)
        self._observed = observed[..., [shared.index(name) for name in model.observables]]
        self.warnings: tuple[str, ...] = (
            *map(warning, trajectory.facts),
            *trajectory.notes,
            *doubts,
        )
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

    @property
    def approximate(self) -> bool:
        """Whether a closure stands in for the model's own equations."""
        return self._approximation is not None

    def __getitem__(self, what: Any) -> "xr.DataArray":
        if not isinstance(what, str):
            return self._labelled(str(what), self._evaluated(what), what)
        if what not in self._reported:
            if what in self.values:
                return self[self.model.parameters[what]]
            raise _UnknownName(not_found("observable", what, self._reported))
        if not self.model.observables:
            return self[self._reported[what]]
        column = list(self.model.observables).index(what)
        return self._labelled(what, self._observed[..., column], self._reported[what])

    def __contains__(self, name: object) -> bool:
        return name in self._reported

    def __iter__(self) -> Iterator[str]:
        return iter(self._reported)

    def density(self, population: Population | str, bins: Any = None) -> "xr.DataArray":
        """Members per unit size and amount, over `time`, then `size` and the species' names.

        For a stochastic result it is a histogram, and `bins` may say how to cut it.
        """
        from endosim.results.density import density

        found = _find("population", population, self.model.populations)
        return density(self.model, found, self._record(found), self.times, bins)

    def profile(self, expression: Any, bins: Any = None) -> "xr.DataArray":
        """`es.Total(expression)` per unit size, over `time` and `size`: where the total lies."""
        from endosim.results.profile import profile

        total = Total(expression)
        # Refuses what the solver has not followed, as `result[total]` does.
        self._evaluated(total)
        return profile(self._able_to_give(self._readout.checked(total)), total, bins)

    def members(self, population: Population | str) -> "pd.DataFrame":
        """The members of a stochastic result: a row for each, in each run and at each time."""
        from endosim.results.members import member_table

        found = _find("population", population, self.model.populations)
        record = self._record(found)
        if isinstance(record, GridRecord):
            raise ModelError(
                "only es.Stochastic follows individual members. Use result.density(population)."
            )
        return member_table(record, self.model.coordinates[found], self.times)

    def ledger(self, species: Species | Size | str) -> "pd.DataFrame":
        """How much of a species each process has made, moved or destroyed so far, over time.

        What a process destroys is negative; `attrs["roles"]` tells which only move it. `present`
        is the total in all places, and `residual` what the processes leave unexplained. Given a
        population's `.size`, it accounts for all sizes that have the same unit instead.
        """
        from endosim.results.ledger import ledger

        if isinstance(species, Size):
            quantity = _find("population", species.population, self.model.populations).size
        else:
            quantity = _find("species", species, self.model.species)
        return ledger(self._readout.system, self._trajectory, quantity)

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The observables. With none declared: counts, mean sizes, totals and amounts."""
        import xarray as xr

        about: dict[str, Any] = {"approximate": int(self.approximate)}
        optional = {
            "scenario": self.scenario,
            "closure": getattr(self.solver, "closure", None),
            "approximation": self._approximation,
        }
        about |= {key: text for key, text in optional.items() if text}
        return xr.Dataset({name: self[name] for name in self}, self._coordinates, about)

    def to_dataframe(self) -> "pd.DataFrame":
        """The observables as a table, with a row for each time."""
        return self.dataset.to_dataframe(dim_order=list(self._coordinates))

    def plot(
        self,
        *others: "Result",
        observables: Iterable[str] | None = None,
        labels: Sequence[str] | None = None,
    ) -> "Figure":
        """The observables, mean size with its spread, and the density, with `others` overlaid.

        With `observables` it shows those alone. `labels` name the results in the legend.
        """
        from endosim.results.plots.overview import plot

        for other in others:
            if not isinstance(other, Result):
                raise ModelError(
                    f"plot overlays other results, not {describe(other)}. Write first.plot(second, "
                    'third), or choose panels with plot(observables=["count"]).'
                )
        return plot([self, *others], observables, labels)

    def save(self, path: PathLike) -> None:
        """Writes NetCDF for `es.load_result`; to a path ending in .csv, the observables alone."""
        from endosim.results import summary
        from endosim.results.storage import writing

        if Path(path).suffix.lower() == ".csv":
            write_csv(path, summary.long_table([self]))
        else:
            writing.write_result(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.model, self.values, self.solver, self._trajectory, self.scenario, self._rerun
        return type(self), stored, {"version": self.version}

    def __repr__(self) -> str:
        scenario = f", scenario {self.scenario!r}" if self.scenario else ""
        times = self.times
        span = "steady state" if np.isinf(times[-1]) else f"{len(times)} times up to {times[-1]:g}"
        caveat = f". {self._approximation}" if self.approximate else ""
        return (
            f"<Result of {self.model.name!r}{scenario}: {type(self.solver).__name__}, {span}, "
            f"observables {list(self)}{caveat}>"
        )

    def _repr_html_(self) -> str:
        from endosim.results.report.pages import result_html

        return result_html(self)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    @property
    def _approximation(self) -> str | None:
        return self._readout.approximation(self.solver)

    @cached_property
    def _reported(self) -> Mapping[str, sp.Expr]:
        return self.model.observables or default_observables(self._readout.system)

    @property
    def _coordinates(self) -> dict[str, Any]:
        runs = self._trajectory.amounts.shape[:-2]
        time = ("time", self.times, time_attributes(self.model))
        return {"time": time, **({"run": np.arange(runs[0])} if runs else {})}

    def _labelled(self, name: str, values: Array, expression: Any) -> "xr.DataArray":
        import xarray as xr

        coordinates, about = self._coordinates, attributes(self._readout, expression)
        return xr.DataArray(values.T.copy(), coordinates, list(coordinates), name, about)

    def _record(self, population: Population) -> GridRecord | MemberRecord:
        number = list(self._readout.system.coordinates).index(population)
        return self._trajectory.populations[number]

    def _evaluated(self, given: Any) -> Array:
        expression = self._readout.checked(given)
        if expression in (amounts := list(self._readout.system.amounts)):
            return self._trajectory.amounts[..., amounts.index(expression)]
        trajectory = self._able_to_give(expression)._trajectory
        return self._readout.evaluate(expression, trajectory, self._parameters, self.solver)

    def _able_to_give(self, expression: sp.Expr) -> "Result":
        """This result, or the same run with second moments if the expression needs them."""
        if self._rerun is None or not self._readout.needs_more(self._trajectory, expression):
            return self
        if "_fuller" not in vars(self):
            self._fuller = self._rerun(self, expression)
        return self._fuller


def _find(kind: str, wanted: Any, known: Mapping[str, Any]) -> Any:
    name = wanted if isinstance(wanted, str) else getattr(wanted, "name", None) or describe(wanted)
    if name not in known:
        raise _UnknownName(not_found(kind, name, known))
    return known[name]
