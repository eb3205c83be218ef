"""The paper's applications, against the tables of an independent program."""

import runpy
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.case import Case

_ROOT = Path(__file__).resolve().parents[3]


def _tabulated(name: str, scenario: str) -> Case:
    model = runpy.run_path(str(_ROOT / "models" / f"{name}.py"))["model"]
    table = pd.read_csv(_ROOT / "tests" / "reference" / f"{name}.csv")
    if "oversize" in table:
        table = table[table.oversize == "block"]
    rows = table[table.scenario == scenario]
    columns = ("count", "mean_size", "std_size", "endosomal_total", "membrane")
    return Case(
        model.processes,
        {column: (model.observables[column], rows[column].to_numpy()) for column in columns},
        rows.time.to_numpy(),
        model.initial,
        values=model.values(scenario),
        precision=2e-4,
    )


def trafficking() -> Case:
    return _tabulated("trafficking", "LHR-H2")


def trafficking_against_max_size() -> Case:
    return _tabulated("trafficking", "B2AR")


def signalling() -> Case:
    return _tabulated("camp", "LA-PTH-H1")
