"""Figures 1 to 3: the moments under pure fusion, and their errors against the moment ODEs."""

import numpy as np

import endosim as es
from benchmarks.paper.problems import K0, pure_fusion, square_grid
from benchmarks.paper.report import SOLVERS, Report, as_printed, colours
from endosim.native.function import Array
from endosim.results.plots import style

END = 10
"""The paper gives none."""
KERNELS = {"constant": (0.0, "κ = 0.5"), "affine": (0.1, "κ = 0.5 + 0.1 (r + r′)")}
MOMENTS = colours("count", "size", "amount")


def redo(report: Report) -> None:
    model = pure_fusion(10, affine=True)
    solvers = (
        es.PaperScheme(square_grid(model, 40), dt=1e-4),
        es.FiniteVolume(square_grid(model, 321), rtol=1e-8),
    )
    figure, panels = style.panels(2)
    for number, (kernel, (slope, formula)) in enumerate(KERNELS.items()):
        with as_printed():
            results = [es.Simulation(model, END, solver).run({"K1": slope}) for solver in solvers]
        for result, look in zip(results, SOLVERS.values(), strict=True):
            for moment, colour in MOMENTS.items():
                width = 3.2 if moment == "size" else 1.4
                panels[number].plot(result.times, result[moment], lw=width, **look, **colour)
        panels[number].set(title=formula, xlabel="time", ylabel="total", ylim=(0, None))
        errors = [_errors(result, slope) for result in results]
        _draw_errors(report, f"{2 + number:02}-error-{kernel}", formula, results[0].times, errors)
        _judge(report, kernel, results, errors)
    report.figure("01-moments", figure, MOMENTS | SOLVERS)


def _errors(result: es.Result, slope: float) -> dict[str, Array]:
    """Against N′ = −K₀N²/2 − K₁·size·N and constant totals, from the run's own start."""
    exact = {moment: float(result[moment][0]) for moment in MOMENTS}
    decay, count = slope * exact["size"], exact["count"]
    elapsed = -np.expm1(-decay * result.times) / decay if decay else result.times
    exact["count"] = count * np.exp(-decay * result.times) / (1 + K0.value * count * elapsed / 2)
    return {moment: np.abs(result[moment].values / exact[moment] - 1) for moment in MOMENTS}


def _draw_errors(
    report: Report, name: str, formula: str, times: Array, errors: list[dict[str, Array]]
) -> None:
    figure, (zeroth, first) = style.panels(2)
    for error, look in zip(errors, SOLVERS.values(), strict=True):
        zeroth.semilogy(times[1:], error["count"][1:], **look, **MOMENTS["count"])
        for moment in ("size", "amount"):
            first.plot(times, error[moment], lw=1, **look, **MOMENTS[moment])
    zeroth.set(title=f"order 0, {formula}", xlabel="time", ylabel="relative error")
    first.set(title="order 1", xlabel="time")
    first.ticklabel_format(axis="y", useMathText=True)
    first.yaxis.get_offset_text().set_x(0.8)
    report.figure(name, figure, MOMENTS | SOLVERS)


def _judge(
    report: Report, kernel: str, results: list[es.Result], errors: list[dict[str, Array]]
) -> None:
    (paper, converged), (error, converged_error) = results, errors
    drift = max(error["size"].max(), error["amount"].max())
    report.claim(
        f"Under pure fusion the count falls and the first moments stay ({kernel} kernel)",
        f"they drift by {drift:.0e}; left edges make the total size {float(paper['size'][0]):.3f}"
        f" where it is {float(converged['size'][0]):.3f}",
        drift < 1e-10 and bool((np.diff(paper["count"]) < 0).all()),
    )
    early = np.interp(1, paper.times, error["count"])
    report.claim(
        f"The count follows its ODE until the truncation tells ({kernel} kernel)",
        f"off by {early:.0e} at t = 1 and {error['count'][-1]:.1%} at t = {END} "
        f"(converged, with the same bounds: {converged_error['count'][-1]:.1%})",
        early < 1e-3 and error["count"][-1] > early,
    )
