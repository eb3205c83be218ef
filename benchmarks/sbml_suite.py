"""Runs cases of the SBML Test Suite: python -m benchmarks.sbml_suite PATH [CASE ...]

PATH holds the suite's folders `semantic` and `stochastic`. A case is refused if it uses a
feature that endosim does not import, and wrong if it runs but misses its own tolerance. The
flux-balance cases have no times, and are skipped.
"""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import endosim as es

RUNS = 10_000
ALLOWED_MISSES = 3
"""Of about 100 correlated tests in a stochastic case, chance alone fails a few."""


def settings_of(folder: Path) -> dict[str, str]:
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    return {key.strip(): rest.strip() for key, _, rest in (x.partition(":") for x in lines)}


def read_case(folder: Path) -> tuple[Path, dict[str, str], np.ndarray, pd.DataFrame]:
    """The model at its highest level, the settings, the times and the expected values."""
    settings = settings_of(folder)
    start = float(settings["start"])
    times = np.linspace(start, start + float(settings["duration"]), int(settings["steps"]) + 1)
    table = pd.read_csv(folder / f"{folder.name}-results.csv", skipinitialspace=True)
    return max(folder.glob("*-sbml-l?v?.xml")), settings, times, table.iloc[:, 1:].astype(float)


def names_in(setting: str) -> list[str]:
    return [name.strip() for name in setting.split(",") if name.strip()]


def value_of(result: es.Result, name: str) -> np.ndarray:
    """An id is an observable or a parameter, with an underscore if its name is reserved."""
    model = result.model
    if name not in model.observables and name not in model.parameters:
        name += "_"
    if name not in model.observables and name not in model.parameters:
        raise es.ModelError(f"{name[:-1]!r} is neither an observable nor a parameter.")
    return result[name if name in model.observables else model.parameters[name]].values


def deterministic(folder: Path) -> str | None:
    """What is wrong with the results of a case, if anything."""
    file, settings, times, expected = read_case(folder)
    result = es.Simulation(es.read_sbml(file), times).run()
    document = libsbml.readSBMLFromFile(str(file))
    tolerances = float(settings["relative"]), float(settings["absolute"])
    for column, name in enumerate(names_in(settings["variables"])):
        found = value_of(result, name)
        species = document.getModel().getSpecies(name)
        if species is not None and name in names_in(settings["concentration"]):
            found = found / value_of(result, species.getCompartment())
        if not np.allclose(found, expected.iloc[:, column], *tolerances, equal_nan=True):
            return f"{name} is off by {np.abs(found - expected.iloc[:, column]).max():.3g}"
    return None


def stochastic(folder: Path) -> str | None:
    """Applies the suite's tests of the mean and the variance at each time."""
    file, settings, times, expected = read_case(folder)
    solver = es.Stochastic(runs=RUNS, seed=int(folder.name))
    result = es.Simulation(es.read_sbml(file), times, solver).run()
    expected.columns = expected.columns.str.strip()
    misses = tests = 0
    for name in names_in(settings["variables"]):
        values = result[name].transpose("time", "run").values
        mean, sd = (expected[f"{name}-{kind}"].to_numpy() for kind in ("mean", "sd"))
        varies = sd > 0
        if not np.allclose(values[~varies], mean[~varies, None]):
            return f"{name} varies where it should not"
        scores = (values[varies] - mean[varies, None]) / sd[varies, None]
        for key, statistic in (
            ("meanRange", np.sqrt(RUNS) * scores.mean(axis=1)),
            ("sdRange", np.sqrt(RUNS / 2) * ((scores**2).mean(axis=1) - 1)),
        ):
            low, high = map(float, settings[key].strip("()").split(","))
            misses += int(((statistic < low) | (statistic > high)).sum())
            tests += len(statistic)
    print(f"stochastic/{folder.name}: {misses} of {tests} statistics out of range")
    return f"{misses} statistics are out of range" if misses > ALLOWED_MISSES else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("cases", nargs="*", help="such as 00001, or stochastic (default: all)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", es.AccuracyWarning)
    counts: Counter[tuple[str, str]] = Counter()
    for kind, run in (("semantic", deterministic), ("stochastic", stochastic)):
        for folder in sorted((arguments.path / kind).glob("[0-9]*")):
            if arguments.cases and not {kind, folder.name} & set(arguments.cases):
                continue
            if not settings_of(folder).get("duration"):
                counts[kind, "skipped"] += 1
                continue
            try:
                problem = run(folder)
                outcome = "wrong" if problem else "passed"
            except es.EndosimError as error:
                outcome, problem = "refused", str(error)
            counts[kind, outcome] += 1
            if problem:
                print(f"{kind}/{folder.name} {outcome}: {problem}", flush=True)
    if not counts:
        sys.exit(f"{arguments.path} holds no such cases in semantic/ or stochastic/.")
    for (kind, outcome), count in sorted(counts.items()):
        print(f"{kind}: {count} {outcome}")
    sys.exit(any(outcome == "wrong" for _, outcome in counts))


if __name__ == "__main__":
    main()
