"""Figure 6: the long-time behaviour, inside and outside the condition of Theorem 1."""

import numpy as np
import xarray as xr

import endosim as es
from benchmarks.paper.report import SOLVERS, Report, colours, model_file
from endosim.results.plots import style

SHOWN = (0, 0.5, 2, 10, 50)
TIMES = np.arange(101) / 2
CASES = {"inside-the-condition": "γ = √3.1, inside", "outside-the-condition": "γ = 0.7, outside"}


def redo(report: Report) -> None:
    file = model_file("size_only")
    model, r = file["model"], file["r"]
    paper = es.Simulation(model, TIMES, es.PaperScheme({r: 301}, dt=0.05))
    converged = es.Simulation(model, TIMES, es.FiniteVolume({r: 2049}, rtol=1e-10))
    key = colours(*(f"t = {time}" for time in SHOWN))
    figure, panels = style.panels(4, columns=2)
    for (scenario, title), above, below in zip(CASES.items(), panels[:2], panels[2:], strict=True):
        bound, steady = es.stability_bound(model, scenario), es.steady_state(converged, scenario)
        densities = [each.run(scenario).density("endosomes") for each in (paper, converged)]
        # The paper's scheme has a steady state of its own, which it has reached by t = 50.
        limits = densities[0].values[-1], steady.density("endosomes").values[0]
        distances = [_norm(f - limit) for f, limit in zip(densities, limits, strict=True)]
        for density, distance, look in zip(densities, distances, SOLVERS.values(), strict=True):
            for time, colour in zip(SHOWN, key.values(), strict=True):
                width = 3 if time == 10 else 1.2
                above.plot(density["size"], density.sel(time=time), lw=width, **look, **colour)
            below.semilogy(TIMES[:21], distance[:21], color="0.3", **look)
        above.set(title=title, xlabel="size", ylabel="density", xlim=(0, 2.5))
        below.set(xlabel="time", ylabel="L¹ distance to the steady state", ylim=(1e-9, 10))
        rate = float(np.log(distances[1].sel(time=4) / distances[1].sel(time=8))) / 4
        gap = float(distances[0].sel(time=10) / _norm(densities[0])[-1])
        if bound.holds:
            head_start = 1.5 * bound.max_fusion * float(_norm(densities[1])[0]) / bound.min_removal
            proved = float(distances[1][0]) * np.exp(head_start - bound.rate * TIMES)
            below.semilogy(TIMES[:21], proved[:21], color="0.3", linestyle=":")
            count = steady["count"].item()
            report.claim(
                "Theorem 1: the steady count is bounded, and the distance falls exponentially",
                f"count {count:.4f} ≤ {bound.max_count:.4f}; "
                f"rate {rate:.2f}, proved {bound.rate:.4f}",
                count <= bound.max_count and bool((distances[1] <= proved).all()),
            )
            _judge_stated_rate(report, converged)
        report.claim(
            f"The density settles by t = 10 ({title} the condition)",
            f"t = 10 and t = 50 differ by {gap:.0e} in L¹; "
            f"the distance falls at the rate {rate:.2f}",
            gap < 1e-2,
        )
    report.figure("06-long-time", figure, key | SOLVERS | {"proof's bound": {"linestyle": ":"}})


def _judge_stated_rate(report: Report, simulation: es.Simulation) -> None:
    values = {"gamma": 10}
    bound = es.stability_bound(simulation.model, values)
    limit = es.steady_state(simulation, values).density("endosomes").values[0]
    early, late = _norm(simulation.replace(times=[0.5, 1]).run(values).density("endosomes") - limit)
    rate, stated = 2 * float(np.log(early / late)), bound.rate * bound.min_removal
    report.claim(
        "Theorem 1: the rate is at least γ₀² − 3‖κ‖‖α‖",
        f"with γ = 10 that is {stated:.0f}, but the distance falls at the rate {rate:.1f}; "
        f"the proof gives {bound.rate:.1f}",
        rate >= stated,
    )


def _norm(density: xr.DataArray) -> xr.DataArray:
    return abs(density).integrate("size")
