"""A model, the times to report and a solver: all that a run needs but the parameter values."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import (
    Field,
    InstanceOf,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from endosim.accuracy.default_solver import default_solver
from endosim.errors import AccuracyWarning
from endosim.language.base import Declaration, as_number, describe
from endosim.language.model import Model, Values
from endosim.language.settings import Solver
from endosim.native.garbage import rare_collections

if TYPE_CHECKING:
    from endosim.results.result import Result

_MAX_TIMES = 10_000_000


def _even_times(end: float) -> tuple[float, ...]:
    """At least 100 equal intervals, of a round length if one fits."""
    decade = 10.0 ** math.floor(math.log10(end / 100))
    counts = (end / (step * decade) for step in (5, 4, 2.5, 2, 1))
    count = next((round(n) for n in counts if 100 <= round(n) <= 200 and _is_whole(n)), 100)
    return (*(float(f"{end * i / count:.14g}") for i in range(count)), end)


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9


def _as_times(given: Any) -> tuple[float, ...]:
    usage = "an end time above 0, or a list of increasing times from 0 on"
    try:
        dimensions = np.ndim(given)
    except ValueError:
        dimensions = 2  # Lists within a list, of unequal lengths.
    if isinstance(given, str | Declaration) or dimensions > 1:
        raise ValueError(f"must be {usage}, not {describe(given)}")
    if dimensions == 0:
        if (end := as_number(given)) <= 0:
            raise ValueError(f"must be {usage}, not {given!r}")
        return _even_times(end)
    if not 0 < len(given) <= _MAX_TIMES:
        raise ValueError(f"must hold between 1 and {_MAX_TIMES:,} times, not {len(given):,}")
    times = tuple(map(as_number, given))
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(f"must be {usage}, not {describe(given)}. Sort them and drop repeats")
    return times


class Simulation(Declaration):
    """`times` is an end time or a list of output times. With no solver, one that fits is chosen.

    The model is compiled at the first run. Later runs compile nothing, whatever their values.
    """

    # A model is checked when it is declared; pydantic would do it all again.
    model: InstanceOf[Model]
    times: Annotated[Any, PlainValidator(_as_times)]
    solver: Solver = Field(default=None, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _leave_solver_open(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in given.items() if name != "solver" or x is not None}

    @field_validator("solver", mode="before")
    @classmethod
    def _choose_solver(cls, solver: object, info: ValidationInfo) -> object:
        if solver is None and "model" in info.data:
            return default_solver(info.data["model"])
        return solver

    def run(
        self, values: Values = None, *, progress: Callable[[float], None] | None = None
    ) -> "Result":
        """Runs with the defaults, a scenario's values, or a mapping of names to other values.

        `progress` is called now and then with the share of the run that is done.
        """
        result = self._run_quietly(values, progress)
        for message in result.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return result

    def _run_quietly(
        self, values: Values = None, progress: Callable[[float], None] | None = None
    ) -> "Result":
        """As `run`, for callers that report `Result.warnings` themselves."""
        return solve(self, values, progress)

    def replace(self, **changes: Any) -> "Simulation":
        """A copy with other arguments. A solver that was left to be chosen is chosen again."""
        return type(self)(**({x: getattr(self, x) for x in self.model_fields_set} | changes))


def solve(
    simulation: Simulation,
    values: Values,
    progress: Callable[[float], None] | None = None,
    **kind: Any,
) -> "Result":
    """Hands a simulation to the accuracy controller. `kind` has further fields of its `Job`."""
    # A model file declares its simulation, and a command that only reads it needs no engine.
    with rare_collections():
        from endosim.accuracy.job import Job
        from endosim.accuracy.solution import Solution
        from endosim.results.readout import readout, reported
        from endosim.results.result import Result
        from endosim.solvers.schedule import no_progress

    model, chosen = simulation.model, simulation.model.values(values)
    parameters, is_open = (
        readout(model).parameter_array(chosen),
        "solver" not in simulation.model_fields_set,
    )
    job = Job(
        model, simulation.solver, parameters, np.array(simulation.times), is_open=is_open, **kind
    )
    scenario = values if isinstance(values, str) else None
    return Result(chosen, Solution.of(job, reported(model), progress or no_progress), scenario)
