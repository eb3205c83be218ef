"""How time and memory grow with the nodes of a graded axis, under fusion."""

import math
import tracemalloc
from functools import partial

import endosim as es
from benchmarks.timing import best_time, report
from endosim.solvers.grid.elements.integrals import pair_tables
from tests.support import once

_USUAL, _TENFOLD = 120, 1200


def _solve(cells: int) -> es.Result:
    """One solve of a stiff model, with its tables."""
    drops = es.Population("drops")
    processes = [
        es.Endocytosis(drops, rate=100, size=es.LogNormal(1, 0.3)),
        es.Fusion(drops, 0.05),
        es.Degradation(drops, rate=0.02),
    ]
    solver = es.FiniteVolume({drops.size: es.Axis(cells, 2e6, "graded")})
    pair_tables.cache_clear()
    return once(es.Simulation(es.Model("decades", processes), [200], solver))


def _peak_memory(cells: int) -> int:
    tracemalloc.start()
    _solve(cells)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    times, memories = [], []
    for cells in (_USUAL, 400, _TENFOLD):
        times.append(best_time(partial(_solve, cells), 0))
        memories.append(_peak_memory(cells))
        print(f"  {cells:>5} nodes: {times[-1]:.3f} s, {memories[-1] / 1e6:.1f} MB")
    for what, values in (("time", times), ("memory", memories)):
        power = math.log(values[-1] / values[0], _TENFOLD / _USUAL)
        report(f"{what} from {_USUAL} to {_TENFOLD} nodes", f"power {power:.2f}", "2", power <= 2)


if __name__ == "__main__":
    main()
