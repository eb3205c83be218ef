"""The fusion operator: against the direct sum, against bare FFTs, and on growing grids."""

import time
import tracemalloc
import warnings
from contextlib import AbstractContextManager
from functools import partial
from unittest import mock

import numba
import numpy as np
import sympy as sp

import endosim as es
from benchmarks.timing import best_time, report
from endosim.native.calls import Call
from endosim.solvers.grid.operators.fusion.convolution import convolution, row_products
from endosim.solvers.grid.stepping.stepper import Stepper, _Ahead
from tests.support import dynamics_on, once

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


def _evaluation(rate: sp.Expr, cells: tuple[int, ...], direct: bool = False) -> Call:
    dynamics = dynamics_on(_model(rate, len(cells)), _grid(cells), direct=direct)
    dynamics.point[:] = dynamics.start()
    return dynamics.evaluate


def _on_one_core() -> AbstractContextManager[object]:
    return mock.patch.object(numba.config, "NUMBA_NUM_THREADS", 1)


def _against_direct_sum(what: str, rate: sp.Expr, cells: tuple[int, ...], target: int) -> None:
    fast, direct = (best_time(_evaluation(rate, cells, direct)) for direct in (False, True))
    measured = f"{direct / fast:.0f} times faster ({fast * 1e3:.2f} ms, {direct * 1e3:.1f} ms)"
    report(what, measured, f"{target} times the direct sum", direct >= target * fast)


def _step_against_bare_ffts(cells: int = 256) -> None:
    """An explicit step evaluates six times, with one transform each way in each."""
    dynamics = dynamics_on(_model(sp.S.One, 2), _grid((cells, cells)))
    stepper = Stepper(dynamics, 1e-5)
    dynamics.derivative(stepper.vector, stepper.derivative)
    lines = np.random.default_rng(0).random((cells, 2 * cells))
    spectrum = np.zeros((2 * cells, cells + 1), complex)

    def step() -> None:
        end, _ = stepper._step(float(stepper.vector[0]), 1e-4, _Ahead(1e9, 1e9, 1e9))
        stepper._accept(end)

    def with_numpy() -> None:
        np.fft.rfft(lines, out=spectrum[:cells])
        spectrum[cells:] = 0
        np.fft.fft(spectrum, axis=0, out=spectrum)
        np.fft.ifft(spectrum, axis=0, out=spectrum)
        np.fft.irfft(spectrum[:cells], 2 * cells)

    counts, out = dynamics.state.populations[0][None], np.empty((1, cells, cells))
    convolve = convolution(counts, counts, np.ones((1, 1)), row_products(((),)), out)
    whole = best_time(step, 2)
    for what, work in (("NumPy's bare FFTs, pruned", with_numpy), ("its convolutions", convolve)):
        bare = 6 * best_time(work, 2)
        measured = f"{whole / bare:.2f} times ({whole * 1e3:.1f} ms, {bare * 1e3:.1f} ms)"
        report(f"a whole step on {cells}², over {what}", measured, "1.5", whole <= 1.5 * bare)


def _all_cores(cells: int) -> None:
    solver = es.FiniteVolume(_grid((cells, cells)), rtol=1e-2)
    run = partial(once, es.Simulation(_model(sp.S.One, 2), [10], solver))
    with _on_one_core():
        one = best_time(run, 2, time.perf_counter)
    all_cores = best_time(run, 2, time.perf_counter)
    print(f"        a run on {cells}²: {one / all_cores:.2f} times faster on all cores")


def _scaling(grids: list[tuple[int, ...]]) -> None:
    """Time for one evaluation over N log₂ N, and the peak memory of a whole run over N."""
    times, memories = [], []
    for cells in grids:
        count = int(np.prod(cells))
        times.append(best_time(_evaluation(sp.S.One, cells), 0.5) / (count * np.log2(count)))
        solver = es.FiniteVolume(_grid(cells), rtol=1e-2)
        simulation = es.Simulation(_model(sp.S.One, len(cells)), [0.01], solver)
        tracemalloc.start()
        once(simulation)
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
    _step_against_bare_ffts()
    with _on_one_core():
        _scaling([(n, n) for n in (128, 256, 512, 1024, 2048)])
        _scaling([(10**power,) for power in (4, 5, 6)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.AccuracyWarning)
        _all_cores(512)
        _all_cores(1024)


if __name__ == "__main__":
    main()
