"""How the files in this folder were made, by version 0.1.0 (commit e4d4855).

They stand for what users have on their disks, so never write them with a later version.
"""

import json
from contextlib import suppress
from pathlib import Path

import endosim as es
from tests.released.vesicles import M, a, model, r, receptor, simulation, vesicles

FOLDER = Path(__file__).parent
SWEPT = {"births": [5, 10, 15, 20]}
SOLVERS = {
    "finite_volume": es.FiniteVolume({r: 21, a: es.Axis(21, upper=100)}),
    "moments": simulation.solver,
    "steady": es.Moments({r: 81}, rtol=1e-6),
    "paper_scheme": es.PaperScheme({r: 20, a: es.Axis(20, upper=100)}, dt=0.01),
    "stochastic": es.Stochastic(runs=2, seed=1, scale=10),
    "warnings": es.FiniteVolume({r: 21, a: es.Axis(5, upper=8)}),
}


def numbers(result):
    """What a result holds beyond its settings, as arrays by name."""
    density = result.density(vesicles)
    if result.solver == SOLVERS["stochastic"]:
        # Default bins are a choice of display, and no part of the file.
        density = result.density(vesicles, {"size": [0, 2, 4, 40], "receptor": [0, 5, 100]})
    found = {
        **result.dataset,
        **result.ledger(receptor),
        "membrane": result[M],
        "mean": result[es.Mean(r)],
        "sizes": density["size"],
        "density": density.sum([name for name in density.dims if name not in ("time", "size")]),
    }
    return {name: array.values.ravel().tolist() for name, array in found.items()}


def _stop_half_way(done):
    if done >= 0.5:
        raise KeyboardInterrupt


def write():
    (FOLDER / "vesicles.json").write_text(model.to_json())
    recorded = {}
    for name, solver in SOLVERS.items():
        chosen = simulation.replace(solver=solver)
        result = es.steady_state(chosen, "fast") if name == "steady" else chosen.run("fast")
        result.save(FOLDER / f"{name}.nc")
        recorded[name] = {
            "numbers": numbers(result),
            "warnings": result.warnings,
            "statistics": dict(result.statistics),
        }
    (FOLDER / "recorded.json").write_text(json.dumps(recorded) + "\n")
    with suppress(KeyboardInterrupt):
        es.sweep(simulation, SWEPT, out=FOLDER / "sweep.nc", workers=1, progress=_stop_half_way)
