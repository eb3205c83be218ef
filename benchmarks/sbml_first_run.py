"""Times reading SBML with its first run: python -m benchmarks.sbml_first_run FILE... --until T

Both endosim and libRoadRunner have run another model before, and compile each file's formulas
anew. endosim's engine comes from the cache, so run this twice if it says that it is compiling.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import endosim as es
from benchmarks.sbml_speed import files_and_times, runner_for, seconds
from benchmarks.timing import report
from endosim.native import cache, machine_code


def _ours(file: Path, times: np.ndarray) -> None:
    with mock.patch.object(machine_code, "cache", wraps=cache) as formulas:
        formulas.read_entry.return_value = None
        es.Simulation(es.read_sbml(file), times).run()


def _theirs(file: Path, times: np.ndarray) -> None:
    runner_for(file).simulate(times=list(times))


def _run_another_model(times: np.ndarray) -> None:
    amount = es.Compartment("medium")[es.Species("ligand")]
    decay = es.Reaction(amount, 0, k=es.Parameter("k", 1))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "decay.xml"
        es.write_sbml(es.Model("decay", [decay], {amount: 1}, {"square": amount**2}), file)
        _ours(file, times)
        _theirs(file, times)


def main() -> None:
    files, times = files_and_times(__doc__)
    warnings.simplefilter("ignore", es.AccuracyWarning)
    _run_another_model(times)
    for file in files:
        ours, theirs = (seconds(partial(run, file, times)) for run in (_ours, _theirs))
        measured = f"{ours / theirs:.1f} times as long ({ours:.2f} s, {theirs:.2f} s)"
        report(file.name, measured, "5", ours <= 5 * theirs)


if __name__ == "__main__":
    main()
