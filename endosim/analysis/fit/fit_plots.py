"""Figures of a fit."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from endosim.results.plots.style import (
    COLOURS,
    PANEL,
    legend,
    line,
    new_figure,
    panels,
    styled,
    text,
)

if TYPE_CHECKING:
    from endosim.analysis.fit.fit_result import Fit

_MARKERS = "os^Dv"


def plot_fit(fit: "Fit") -> Figure:
    table, model = fit.residuals, fit._simulation.model
    objective = fit._evidence.objective
    scenarios = [condition.scenario for condition in objective.conditions]
    names = [name for name in model.observables if name in set(table["observable"])]
    # Denser near the start, where time courses change fastest.
    times = np.union1d(table["time"].max() * np.linspace(0, 1, 200) ** 2, table["time"])
    smooth = fit._simulation.replace(times=times)
    curves = [smooth._run_quietly(fit._values_in(scenario)) for scenario in scenarios]
    rows = math.ceil(len(names) / 3)
    columns = math.ceil(len(names) / rows)
    with styled():
        figure = new_figure(PANEL[0] * columns + 0.4, 1.4 * PANEL[1] * rows + 0.3)
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2.6, 1] * rows)
        for number, name in enumerate(names):
            row, column = divmod(number, columns)
            above = figure.add_subplot(grid[2 * row, column])
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
            own = (table["observable"] == name).to_numpy()
            is_log = objective.likelihood.is_log[own][0]
            for turn, (scenario, curve) in enumerate(zip(scenarios, curves, strict=True)):
                data = table[own & (table["scenario"] == scenario)]
                if data.empty:
                    continue
                value, sd = data["value"], data["sd"]
                bars = [value * (1 - 10**-sd), value * (10**sd - 1)] if is_log else sd
                dots = {"color": line(turn)["color"], "marker": _marker(turn), "ms": 3.5, "ls": ""}
                above.plot(times, curve[name], **line(turn))
                above.errorbar(data["time"], value, bars, elinewidth=0.6, alpha=0.7, **dots)
                below.plot(data["time"], data["residual"], alpha=0.7, **dots)
            above.set_title(text(name, curves[0][name].attrs.get("units")))
            above.tick_params(labelbottom=False)
            below.axhspan(-2, 2, color="0.93", zorder=0)
            below.axhline(0, color="0.5", linewidth=0.6, zorder=1)
            below.set_xlabel(text("time", model.time_unit))
            below.set_ylabel("residual / sd")
        if scenarios != [""]:
            keys = [Line2D([], [], marker=_marker(i), ms=4, **line(i)) for i in range(len(curves))]
            legend(figure, keys, scenarios)
    return figure


def plot_profiles(fit: "Fit") -> Figure:
    unknowns = fit._evidence.objective.unknowns
    profiled = [(i, one) for i, one in enumerate(unknowns) if one.label in fit.profiles]
    with styled():
        figure, all_axes = panels(len(profiled))
        for axes, (number, unknown) in zip(all_axes, profiled, strict=True):
            profile = fit.profiles[unknown.label]
            threshold = fit._evidence.curvature.thresholds[number]
            axes.plot(profile["value"], profile["rise"], marker=".")
            axes.plot(fit.values[unknown.label], 0, "o", color=COLOURS[1])
            axes.axhline(threshold, color="0.5", linestyle="--", linewidth=0.8)
            axes.annotate("95%", (0.5, threshold), xycoords=("axes fraction", "data"), va="bottom")
            if unknown.is_log and profile["value"].max() > 10 * profile["value"].min():
                axes.set_xscale("log")
                axes.xaxis.set_major_locator(LogLocator(numticks=6))
                axes.xaxis.set_minor_formatter(NullFormatter())
            else:
                axes.locator_params(axis="x", nbins=4)
            axes.set_ylim(-0.05 * threshold, 1.5 * threshold)
            axes.set(xlabel=text(unknown.label), ylabel="rise of −2 ln L")
    return figure


def _marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]
