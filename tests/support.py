"""What tests of several parts share."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import endosim as es
from endosim.accuracy.job import Job
from endosim.accuracy.method_choice import given_axes
from endosim.accuracy.planning import Resolution, first_plans
from endosim.accuracy.runs import Runs
from endosim.accuracy.subject import Subject
from endosim.results.readout import readout
from endosim.simulation import solve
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


def once(simulation, values=None):
    """One solve on a given grid, for tests of the scheme itself: no error is estimated."""
    return solve(simulation, values, effort="none")


def dynamics_on(model, grid, rtol=1e-5, direct=False):
    """The model's right-hand side on a grid that gives an Axis with an end for each coordinate."""
    values = readout(model).parameter_array(model.values())
    runs = Runs(Job(model, es.FiniteVolume(grid), values, np.ones(1)), None)
    subject = Subject(runs, ())
    plans = first_plans(runs.problem, given_axes(model, grid), subject.surveys, False)
    domains = subject.domains(Resolution(plans, rtol))
    return Dynamics(runs.problem, domains, runs.slots, rtol, direct)
