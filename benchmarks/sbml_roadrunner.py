"""Compares SBML files with libRoadRunner: python -m benchmarks.sbml_roadrunner FILE... --until T

For each file, endosim runs what `read_sbml` makes of it, and libRoadRunner runs both the file
and what `write_sbml` makes of that. A difference is relative to an observable's largest value,
or to libRoadRunner's absolute tolerance if that is more.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import roadrunner

import endosim as es


def run_roadrunner(file: Path, times: Sequence[float], ids: Sequence[str]) -> np.ndarray:
    """(time, id), with species as amounts."""
    runner = roadrunner.RoadRunner(str(file))
    runner.integrator.relative_tolerance = 1e-11
    runner.integrator.absolute_tolerance = 1e-14
    runner.integrator.maximum_num_steps = 1_000_000
    return np.array(runner.simulate(times=list(times), selections=list(ids)))


def difference(result: es.Result, file: Path) -> float:
    names = list(result.model.observables)
    ours = np.column_stack([result[name].values for name in names])
    theirs = run_roadrunner(file, result.times, names)
    return float((np.abs(ours - theirs) / np.maximum(np.abs(theirs).max(axis=0), 1e-14)).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--until", type=float, default=3000)
    arguments = parser.parse_args()
    for file in arguments.files:
        model = es.read_sbml(file)
        result = es.Simulation(model, np.linspace(0, arguments.until, 3001)).run()
        with tempfile.TemporaryDirectory() as folder:
            es.write_sbml(model, written := Path(folder) / "written.xml")
            errors = difference(result, file), difference(result, written)
        print(f"{file.name}: {errors[0]:.1e} as read, {errors[1]:.1e} as written")


if __name__ == "__main__":
    main()
