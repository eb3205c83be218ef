"""The figure of `Result.plot`: a panel for each observable, then those of each population."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from endosim.errors import ModelError
from endosim.results import summary
from endosim.results.plots import style
from endosim.results.plots.curves import Curve, draw_curves
from endosim.results.plots.populations import population_panels

if TYPE_CHECKING:
    from endosim.results.result import Result

_MOST_OBSERVABLES = 30
_BAND = (5, 95)


def plot(
    results: Sequence["Result"], observables: Iterable[str] | None, labels: Sequence[str] | None
) -> Figure:
    names = summary.labels(results) if labels is None else list(map(str, labels))
    if len(names) != len(results):
        raise ModelError(
            f"there are {len(results)} results but {len(names)} labels. Give one each."
        )
    _same_unit("time", [result.model.time_unit for result in results])
    shown, notes = _chosen(results, observables)
    drawers: list[Callable[[Axes], None]] = [partial(_observable, results, x) for x in shown]
    if observables is None:
        drawers += population_panels(results, names)
    if not drawers:
        raise ModelError("there is nothing to plot: no observable, amount or population.")
    if any(result.dataset.sizes.get("run", 1) > 1 for result in results):
        notes.append(f"Observables: mean of the runs, with their {_BAND[0]}–{_BAND[1]}% range.")
    if any(result.approximate for result in results):
        notes.append("Moments with a closure are approximate.")
    with style.styled():
        count = len(drawers)
        figure, axes = style.panels(count, 2 if count == 4 else 3 if count <= 9 else 4)
        for draw, panel in zip(drawers, axes, strict=True):
            draw(panel)
        if len(results) > 1:
            handles = [Line2D([], [], **style.line(number)) for number in range(len(results))]
            style.legend(figure, handles, names)
        elif title := (names[0] if labels else results[0].scenario):
            figure.suptitle(style.text(title, width=80), fontsize="large")
        if notes:
            figure.supxlabel("\n".join(notes), fontsize="x-small", color="0.35")
    return figure


def _chosen(
    results: Sequence["Result"], given: Iterable[str] | None
) -> tuple[list[str], list[str]]:
    """The observables to draw, and a note on those that are left out."""
    if given is not None:
        names = [given] if isinstance(given, str) else list(given)
        for name in names:
            if not any(name in result for result in results):
                results[0][name]  # raises, with the closest names
        return names, []
    names = list(dict.fromkeys(name for result in results for name in result))
    if len(names) <= _MOST_OBSERVABLES:
        return names, []
    note = (
        f"The first {_MOST_OBSERVABLES} of {len(names)} observables; plot(observables=…) chooses."
    )
    return names[:_MOST_OBSERVABLES], [note]


def _observable(results: Sequence["Result"], name: str, axes: Axes) -> None:
    curves, units = [], []
    for number, result in enumerate(results):
        if name not in result:
            continue
        values = result[name]
        mean, spread = summary.over_runs(values)
        band = None
        if spread is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                band = np.nanpercentile(values.to_numpy(), _BAND, axis=1)
        curves.append(Curve(number, result.times, mean, band))
        units.append(values.attrs.get("units"))
    draw_curves(axes, curves, results[0].model.time_unit)
    axes.set_ylabel(style.text(name, _same_unit(repr(name), units), width=30))


def _same_unit(what: str, units: Sequence[str | None]) -> str | None:
    known = list(dict.fromkeys(unit for unit in units if unit))
    if len(known) > 1:
        raise ModelError(
            f"these results give {what} in different units ({', '.join(known)}), so they cannot "
            "share an axis. Plot them apart, or declare the same unit in each model."
        )
    return known[0] if known else None
