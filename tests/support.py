"""What tests of several parts share."""

import runpy
from functools import cache
from pathlib import Path

import pandas as pd

import endosim as es
from endosim.accuracy import planning
from endosim.backends.gridded import axis_requests, gridded_problem
from endosim.results.readout import readout
from endosim.solvers.grid.dynamics import Dynamics

ROOT = Path(__file__).parent.parent
REFERENCE_COLUMNS = ("count", "mean_size", "std_size", "endosomal_total", "membrane")


@cache
def model_file(name):
    """The variables that a file in models/ defines."""
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


def reference_cases():
    """(model, scenario, rows) for each run in the independently computed reference tables."""
    for name in ("trafficking", "camp"):
        table = pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")
        table["oversize"] = table.get("oversize", "block")
        for (scenario, oversize), rows in table.groupby(["scenario", "oversize"]):
            yield with_oversize(model_file(name)["model"], oversize), scenario, rows


def case_name(case):
    _, scenario, rows = case
    return f"{scenario}-{rows.oversize.iloc[0]}"


def with_oversize(model, oversize):
    return model.replace(
        processes=[
            process.replace(oversize=oversize) if isinstance(process, es.Fusion) else process
            for process in model.processes
        ]
    )


def dynamics_on(model, grid, rtol=1e-5, direct=False):
    """The model's right-hand side on a grid that gives an Axis with an end for each coordinate."""
    problem, system = gridded_problem(model, None), readout(model).system
    requests = axis_requests(system, problem, grid)
    domains = [
        planning.domain(
            number, population, planning.first_plans(population, requests[number]), False
        )
        for number, population in enumerate(problem.populations)
    ]
    values = readout(model).parameter_array(model.values())
    slots = problem.well_mixed.initial_slots(problem.slot_count, values)
    return Dynamics(problem, domains, slots, rtol, direct)
