"""Draws quantities over time, with their bands; or as points, where there is only one time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from endosim.native.function import Array
from endosim.results.plots import style

_FEW_TIMES = 12
_FLAT = 1e-6


class Curve(NamedTuple):
    """`number` is that of the result, and picks the colour. `band` is (2, time): low and high."""

    number: int
    times: Array
    values: Array
    band: Array | None = None


def draw_curves(axes: Axes, curves: Sequence[Curve], time_unit: str | None) -> None:
    if all(len(curve.times) == 1 and curve.times[0] == curves[0].times[0] for curve in curves):
        _draw_points(axes, curves, time_unit)
        return
    for number, times, values, band in curves:
        look = style.line(number)
        if np.isinf(times[-1]):
            if np.isfinite(values[-1]):
                axes.axhline(values[-1], linewidth=1, **look)
            continue
        # With few outputs, the line between them is no part of the solution.
        axes.plot(
            times, values, marker="o" if len(times) <= _FEW_TIMES else "", markersize=3, **look
        )
        # A mean has no value at an empty start, but its panel should start with the others.
        axes.update_datalim([(times[0], 0), (times[-1], 0)], updatey=False)
        if band is not None:
            axes.fill_between(times, band[0], band[1], color=look["color"], alpha=0.16, linewidth=0)
    axes.set_xlabel(style.text("time", time_unit))
    low, high = axes.dataLim.intervaly
    # Rounding errors in a conserved total would otherwise fill the panel.
    if 0 < high - low < _FLAT * abs(high):
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def _draw_points(axes: Axes, curves: Sequence[Curve], time_unit: str | None) -> None:
    for place, (number, _, values, band) in enumerate(curves):
        colour = style.line(number)["color"]
        axes.plot([place], values, "o", color=colour)
        if band is not None:
            axes.plot([place, place], band[:, 0], color=colour, alpha=0.4, linewidth=3)
        if np.isfinite(values[0]):
            axes.annotate(
                f"{values[0]:.4g}",
                (place, values[0]),
                xytext=(6, 0),
                textcoords="offset points",
                va="center",
                fontsize="small",
            )
    time = curves[0].times[0]
    axes.set_xlabel("steady state" if np.isinf(time) else style.text(f"t = {time:g}", time_unit))
    axes.set_xticks([])
    axes.set_xlim(-0.6, len(curves) - 0.2)
    axes.update_datalim([(0, 0)])
    axes.margins(y=0.1)
