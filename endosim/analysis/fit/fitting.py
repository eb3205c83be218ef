"""Finds the parameter values that explain measurements, and how sure they are."""

import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any

import pandas as pd

from endosim.accuracy.plain_runs import prepare
from endosim.analysis.arguments import refuse_stochastic
from endosim.analysis.fit.confidence import Evidence
from endosim.analysis.fit.descent import Optimum, descend
from endosim.analysis.fit.fit_result import Fit
from endosim.analysis.fit.information import curvature
from endosim.analysis.fit.likelihood import Likelihood
from endosim.analysis.fit.noise import Noise
from endosim.analysis.fit.objective import Objective, precision_of
from endosim.analysis.fit.profiles import Branch, Profiler
from endosim.analysis.fit.unknowns import Unknown, draw_starts, find_unknowns, listed
from endosim.analysis.progress import Progress, reporting
from endosim.analysis.sweep.design import check_simulation, settings_of
from endosim.analysis.workers import LOST, Workers
from endosim.errors import (
    AccuracyWarning,
    DataError,
    EndosimError,
    ModelError,
    SolverError,
    not_found,
)
from endosim.formats.files import PathLike
from endosim.formats.tables.measurements import read_measurements
from endosim.language.base import describe
from endosim.language.model import Model, Values
from endosim.native.function import Array
from endosim.simulation import Simulation

MAX_STARTS = 100_000

_STEPS_OF_A_DESCENT = 25
_RESTARTS = 3


def fit(
    simulation: Simulation,
    data: PathLike | pd.DataFrame,
    parameters: Mapping[Any, tuple[float, float]],
    noise: Mapping[str, Noise] | Noise | None = None,
    starts: int = 4,
    seed: int | None = 0,
    executor: Executor | None = None,
    *,
    values: Values = None,
    per_scenario: Iterable[Any] = (),
    profile: bool | Iterable[Any] = False,
    sheet: str | None = None,
    workers: int | None = None,
    progress: Progress = True,
) -> Fit:
    """Fits `parameters`, given with their bounds, to a table of time courses.

    The first start is the model's values, or `values`, which also holds the parameters that are
    not fitted. The others are drawn within the bounds, on a log scale where those are positive.
    `noise` gives each observable's errors; an sd that is nowhere stated is estimated.

    With a `scenario` column in the data, fitted parameters are shared, except those named in
    `per_scenario`. `profile` asks for profile likelihoods, of all fitted parameters or of some.
    """
    check_simulation(simulation, "fit")
    refuse_stochastic(simulation, "fit")
    _check_counts(starts, seed)
    pool, model, per_scenario = Workers(executor, workers), simulation.model, listed(per_scenario)
    measurements = read_measurements(data, model, sheet)
    table = measurements.table
    conditions, left_out = _conditions(model, table, values, bool(per_scenario))
    unknowns = find_unknowns(parameters, per_scenario, conditions)
    profiled = _profiled(profile, unknowns)
    likelihood = Likelihood(table, model, noise, precision_of(simulation).resolution)
    _check_enough(table, likelihood, len(unknowns))
    left_out = [*measurements.unused, *left_out]
    for message in left_out:
        warnings.warn(message, stacklevel=2)

    objective = Objective(simulation, table, conditions, unknowns, likelihood)
    positions = draw_starts(unknowns, starts, seed)
    # A model that the solver cannot take is no fault of one start.
    prepare(simulation.solver, simulation.model)
    seconds = _STEPS_OF_A_DESCENT * (len(unknowns) + 1) * _time_one(objective, positions[0])
    with pool, reporting(progress, "Fitting") as advance:
        optima = [Optimum(position, error=LOST) for position in positions]
        found = pool.map(partial(descend, objective), positions, seconds)
        for done, (number, optimum) in enumerate(found, 1):
            optima[number] = optimum or optima[number]
            advance(0.8 * done / starts)
        if all(optimum.error for optimum in optima):
            raise SolverError(f"the fit failed from every start. At the first: {optima[0].error}")
        evidence, branches = _examine(objective, optima, profiled, pool, seconds, advance)
        advance(1)
    result = Fit(simulation, table, evidence, branches, [*left_out, *measurements.notes])
    for message in result._doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _examine(
    objective: Objective,
    optima: list[Optimum],
    profiled: set[int],
    pool: Workers,
    seconds: float,
    advance: Callable[[float], None],
) -> tuple[Evidence, dict[tuple[int, int], Branch]]:
    """Looks around the best optimum, and moves on if a profile finds a better one."""
    best = _best(optima)
    for _ in range(_RESTARTS):
        local = curvature(objective, objective.predict(best.position, is_final=True))
        evidence = Evidence(objective, best, local, optima)
        numbers = range(len(objective.unknowns))
        tasks = [
            (x, s) for x in numbers if x in profiled or evidence.needs_profile(x) for s in (-1, 1)
        ]
        branches = dict.fromkeys(tasks, Branch([], None))
        found = pool.map(Profiler(objective, best, local), tasks, seconds)
        for done, (number, branch) in enumerate(found, 1):
            branches[tasks[number]] = branch or Branch([], None)
            advance(0.8 + 0.2 * done / len(tasks))
        lowest = _best([best, *(point for branch in branches.values() for point in branch.points)])
        if lowest.deviance > best.deviance - 0.05:
            break
        best = _best([descend(objective, lowest.position), lowest])
    return evidence, branches


def _best(optima: Sequence[Optimum]) -> Optimum:
    """Of those that tie, the first: what the data leave open then stays where the user put it."""
    lowest = min(optimum.deviance for optimum in optima)
    return next(optimum for optimum in optima if optimum.deviance <= lowest + 1e-4)


def _time_one(objective: Objective, position: Array) -> float:
    """The seconds that a prediction takes. The first compiles, here and not in each worker."""
    for _ in range(2):
        began = perf_counter()
        with suppress(EndosimError):
            objective.predict(position)
    return perf_counter() - began


def _conditions(
    model: Model, table: pd.DataFrame, values: Values, may_be_new: bool
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Every parameter's value in each of the data's scenarios, and remarks on them."""
    places = table.groupby("scenario")["place"].first()
    if "" in places.index:
        return {"": model.values(values)}, []
    if isinstance(values, str):
        raise ModelError(f"the data name their scenarios, so values= cannot be {values!r} too.")
    new = [name for name in places.index if name not in model.scenarios]
    if new and not may_be_new:
        raise DataError(
            f"for {places[new[0]]}, {not_found('scenario', new[0], model.scenarios)} Add it to the "
            "model's scenarios, or say with per_scenario= which parameters differ in it."
        )
    known = [name for name in model.scenarios if name in places.index]
    settings = settings_of(model, values)
    conditions = {x: model.values(x if x in known else None) | settings for x in known + new}
    remarks = [
        f"The data's {name!r} takes the model's default values: "
        + not_found("scenario", name, model.scenarios)
        for name in new
        if model.scenarios
    ]
    return conditions, remarks


def _profiled(profile: Any, unknowns: Sequence[Unknown]) -> set[int]:
    if isinstance(profile, bool):
        return set(range(len(unknowns))) if profile else set()
    chosen = set()
    for name in listed(profile):
        numbers = {i for i, one in enumerate(unknowns) if name in (one.parameter, one.label)}
        if not numbers:
            labels = [unknown.label for unknown in unknowns]
            raise ModelError(f"in profile=, {not_found('fitted parameter', name, labels)}")
        chosen |= numbers
    return chosen


def _check_counts(starts: Any, seed: Any) -> None:
    if not (isinstance(starts, numbers.Integral) and 1 <= int(starts) <= MAX_STARTS):
        raise ModelError(
            f"starts must be a whole number from 1 to {MAX_STARTS:,}, not {describe(starts)}. "
            "To start from certain values, give them in values=."
        )
    if seed is not None and not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        raise ModelError(f"seed must be a whole number from 0 on, not {describe(seed)}.")


def _check_enough(table: pd.DataFrame, likelihood: Likelihood, unknowns: int) -> None:
    for name, rows in likelihood.groups.items():
        if len(rows) < 3 or len(table) <= unknowns:
            raise DataError(
                f"there are too few values of {name!r} ({len(rows)}) to tell their noise from the "
                f"fit. State it, in an sd column or as in noise={{{name!r}: es.NormalNoise(0.1)}}."
            )
