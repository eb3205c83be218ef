"""The fusion operator: against the direct sum, against its own FFTs, and on growing grids."""

import tracemalloc
from collections.abc import Callable
from unittest import mock

import numpy as np
import sympy as sp

import endosim as es
from benchmarks.timing import best_time, report
from endosim.solvers.stepping.stepper import Stepper
from tests.support import dynamics_on

drops = es.Population("drops", max_size=20)
x, partner, y = drops.size, drops.partner.size, drops[es.Species("cargo")]
# Sizes are volumes. The harmonic mean of the two regimes has no finite factoring.
_CONTINUUM = (sp.cbrt(x) + sp.cbrt(partner)) * (1 / sp.cbrt(x) + 1 / sp.cbrt(partner))
_FREE = (sp.cbrt(x) + sp.cbrt(partner)) ** 2 * sp.sqrt(1 / x + 1 / partner)
BROWNIAN = _CONTINUUM * _FREE / (_CONTINUUM + _FREE)


def _model(rate: sp.Expr, axes: int) -> es.Model:
    start = sp.exp(-x - y) if axes == 2 else sp.exp(-x)
    return es.Model("fusion", [es.Fusion(drops, rate, "block")], {drops: start})


def _grid(cells: tuple[int, ...]) -> dict[sp.Symbol, es.Axis]:
    return {symbol: es.Axis(count, 20) for symbol, count in zip((x, y), cells, strict=False)}


def _evaluation(rate: sp.Expr, cells: tuple[int, ...]) -> Callable[[], None]:
    dynamics = dynamics_on(_model(rate, len(cells)), _grid(cells))
    vector, out = dynamics.start(), np.empty(dynamics.size)
    return lambda: dynamics.derivative(vector, out)


def _against_direct_sum(what: str, rate: sp.Expr, cells: tuple[int, ...], target: int) -> None:
    fast = best_time(_evaluation(rate, cells))
    with mock.patch("endosim.solvers.operators.merge._FEW_CELLS", np.inf):
        direct = best_time(_evaluation(rate, cells))
    measured = f"{direct / fast:.0f} times faster ({fast * 1e3:.2f} ms, {direct * 1e3:.1f} ms)"
    report(what, measured, f"{target} times the direct sum", direct >= target * fast)


def _step_against_its_ffts(cells: int = 256) -> None:
    dynamics = dynamics_on(_model(sp.S.One, 2), _grid((cells, cells)))
    stepper = Stepper(dynamics, dynamics.start(), 1e-5)
    dynamics.derivative(stepper.vector, stepper.derivative)
    lines, spectrum = (
        np.random.default_rng(0).random((cells, 2 * cells)),
        np.zeros((2 * cells, cells + 1), complex),
    )

    def step() -> None:
        now = float(stepper.vector[0])
        end, _ = stepper._step(now, 1e-4, np.inf, 1e9)
        stepper._accept(end)

    def transforms() -> None:
        for _ in range(6):
            np.fft.rfft(lines, out=spectrum[:cells])
            np.fft.fft(spectrum, axis=0, out=spectrum)
            np.fft.ifft(spectrum, axis=0, out=spectrum)
            np.fft.irfft(spectrum[:cells], 2 * cells)

    whole, bare = best_time(step, 2), best_time(transforms, 2)
    measured = f"{whole / bare:.2f} times ({whole * 1e3:.1f} ms, {bare * 1e3:.1f} ms)"
    report(f"a whole step on {cells}², over its bare FFTs", measured, "1.5", whole <= 1.5 * bare)


def _scaling(grids: list[tuple[int, ...]]) -> None:
    """Time for one evaluation over N log₂ N, and the peak memory of a whole run over N."""
    times, memories = [], []
    for cells in grids:
        count = int(np.prod(cells))
        times.append(best_time(_evaluation(sp.S.One, cells), 0.5) / (count * np.log2(count)))
        solver = es.FiniteVolume(_grid(cells), rtol=1e-2)
        simulation = es.Simulation(_model(sp.S.One, len(cells)), [0.01], solver)
        tracemalloc.start()
        simulation.run()
        memories.append(tracemalloc.get_traced_memory()[1] / count)
        tracemalloc.stop()
        shape = " × ".join(f"{n:,}" for n in cells)
        print(f"  {shape:>15}: {times[-1] * 1e9:.2f} ns / (N log₂ N), {memories[-1]:.0f} bytes / N")
    for what, values, limit in (("time / (N log N)", times, 3), ("memory / N", memories, 1.2)):
        growth = values[-1] / values[0]
        report(f"{what}, last grid over first", f"{growth:.2f}", f"under {limit}", growth < limit)


def main() -> None:
    _against_direct_sum("one evaluation on 128², constant rate", sp.S.One, (128, 128), 50)
    _against_direct_sum("one evaluation on 4096 cells, Brownian", _CONTINUUM, (4096,), 10)
    _against_direct_sum("the same between the two regimes", BROWNIAN, (4096,), 10)
    _step_against_its_ffts()
    _scaling([(n, n) for n in (128, 256, 512, 1024, 2048)])
    _scaling([(10**power,) for power in (4, 5, 6)])


if __name__ == "__main__":
    main()
