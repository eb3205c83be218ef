"""The time to a given accuracy on the paper's trafficking model, and Moments on many species."""

import warnings
from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

import endosim as es
from benchmarks.timing import best_time, report
from endosim.accuracy.paper_runs import paper_runner
from endosim.results.readout import readout
from tests.support import REFERENCE_COLUMNS, model_file, once, reference_cases

_FILE = model_file("trafficking")
MODEL, r, a = _FILE["model"], _FILE["r"], _FILE["a"]


def _rows(scenario: str) -> pd.DataFrame:
    return next(rows for _, name, rows in reference_cases() if name == scenario)


def _run(solver: object, scenario: str) -> es.Result:
    """A given grid is solved once, like the paper's scheme; a chosen one includes its estimate."""
    simulation = es.Simulation(MODEL, [30], solver)
    return once(simulation, scenario) if simulation.solver.grid else simulation.run(scenario)


def _error(solver: object, scenario: str) -> float:
    """The largest relative error in the reference table's five columns at t = 30."""
    result, truth = _run(solver, scenario), _rows(scenario).iloc[-1]
    return max(abs(result[name].item() / truth[name] - 1) for name in REFERENCE_COLUMNS)


def _time(solver: object, scenario: str) -> float:
    return best_time(partial(_run, solver, scenario), 0.5)


def _quickest(solvers: Iterable[object], scenario: str, error: float) -> tuple[float, str]:
    """The least time among the settings that reach an error, and what they are."""
    good = [solver for solver in solvers if _error(solver, scenario) <= error]
    time, solver = min(((_time(s, scenario), s) for s in good), key=lambda pair: pair[0])
    cells = " × ".join(str(axis.cells) for axis in solver.grid.values())
    return time, f"{cells} cells, rtol {solver.rtol:g}, error {_error(solver, scenario):.2%}"


def _against_the_papers_scheme() -> None:
    paper = es.PaperScheme({r: 60, a: es.Axis(60, 2000)}, dt=0.05)
    run = paper_runner(paper, MODEL, direct=True)
    values = readout(MODEL).parameter_array(MODEL.values("LHR-H2"))
    slow = best_time(partial(run, values, np.array([30.0]), lambda _: None))
    solvers = [
        es.FiniteVolume({r: cells, a: es.Axis(amounts, 4000)}, rtol)
        for cells in (21, 31, 41, 61)
        for amounts in (8, 12)
        for rtol in (0.3, 0.1, 0.01)
    ]
    fast, how = _quickest(solvers, "LHR-H2", 0.04)
    measured = (
        f"{slow / fast:.0f} times ({fast * 1e3:.1f} ms with {how}; {slow:.2f} s with error "
        f"{_error(paper, 'LHR-H2'):.1%})"
    )
    report("LHR-H2 to 4%, against direct sums on 60²", measured, "100 times", slow >= 100 * fast)


def _moments_against_the_density() -> None:
    solvers = [es.Moments({r: n}, rtol) for n in (256, 320, 384) for rtol in (0.03, 0.01, 0.001)]
    fast, how = _quickest(solvers, "B2AR", 0.005)
    slow, default = _time(es.FiniteVolume(), "B2AR"), _time(es.Moments(), "B2AR")
    measured = (
        f"{slow / fast:.0f} times ({fast * 1e3:.0f} ms with {how}; {slow:.2f} s; "
        f"Moments with its own defaults {default * 1e3:.0f} ms)"
    )
    report("B2AR to 0.5%, Moments against the default", measured, "20 times", slow >= 20 * fast)


def _chain(length: int) -> es.Simulation:
    endosomes = es.Population("endosomes", max_size=100)
    species = [es.Species(f"S{i}") for i in range(length)]
    contents = [endosomes[kind] for kind in species]
    processes = [
        es.Endocytosis(endosomes, rate=1, size=es.Normal(2, 0.3), cargo={species[0]: 10}),
        es.Fusion(endosomes, rate=0.1, oversize="block"),
        es.Degradation(endosomes, rate=0.3),
        *(es.Reaction(one, other, k=1) for one, other in pairwise([*contents, 0])),
    ]
    model = es.Model("chain", processes, observables={x.name: es.Mean(x) for x in contents})
    return es.Simulation(model, 10, es.Moments({endosomes.size: 1024}))


def _many_species() -> None:
    one, ten = (best_time(partial(once, _chain(length))) for length in (1, 10))
    measured = f"{ten / one:.1f} times ({ten * 1e3:.0f} ms, {one * 1e3:.0f} ms)"
    report("Moments on a chain of 10 species, against 1", measured, "under 10", ten < 10 * one)


def main() -> None:
    with warnings.catch_warnings():
        # The coarsest settings tried are doubtful on purpose; their errors are measured.
        warnings.simplefilter("ignore", es.AccuracyWarning)
        _against_the_papers_scheme()
        _moments_against_the_density()
    _many_species()


if __name__ == "__main__":
    main()
