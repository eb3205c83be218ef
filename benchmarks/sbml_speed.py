"""Times SBML files against libRoadRunner: python -m benchmarks.sbml_speed FILE... --until T

Both run warm and in turns, at a relative tolerance of 1e-9, which is what endosim's default gives
a step. libRoadRunner's absolute one is 1e-15, as endosim's is for amounts of order 1. endosim's
time includes its second solve, for the error estimate. A difference is relative to an observable's
largest value.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import roadrunner

import endosim as es
from benchmarks.sbml_roadrunner import difference

REPEATS = 5


def seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def runner_for(file: Path) -> roadrunner.RoadRunner:
    """libRoadRunner at endosim's tolerances."""
    runner = roadrunner.RoadRunner(str(file))
    runner.integrator.relative_tolerance = 1e-9
    runner.integrator.absolute_tolerance = 1e-15
    runner.integrator.maximum_num_steps = 1_000_000
    return runner


def files_and_times(description: str | None) -> tuple[list[Path], np.ndarray]:
    """From the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--until", type=float, default=100)
    arguments = parser.parse_args()
    return arguments.files, np.linspace(0, arguments.until, 101)


def compare(file: Path, times: np.ndarray) -> str:
    simulation = es.Simulation(es.read_sbml(file), times)
    names = list(simulation.model.observables)
    runner = runner_for(file)

    def run_theirs() -> None:
        runner.reset()
        runner.simulate(times=list(times), selections=names)

    error = difference(simulation.run(), file)
    timings = [(seconds(simulation.run), seconds(run_theirs)) for _ in range(REPEATS)]
    ours, theirs = 1e3 * np.min(timings, axis=0)
    return f"{ours:.2f} ms against {theirs:.2f} ms, {ours / theirs:.2f}x; values within {error:.0e}"


def main() -> None:
    files, times = files_and_times(__doc__)
    warnings.simplefilter("ignore", es.AccuracyWarning)
    for file in files:
        print(f"{file.name}: {compare(file, times)}", flush=True)


if __name__ == "__main__":
    main()
