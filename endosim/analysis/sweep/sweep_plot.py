"""A figure of a sweep: each observable at the last time, against the parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from endosim.results.plots.style import legend, line, panels, styled, text

_MOST_LINES = 12
_FEWEST_FOR_A_MAP = 5


def plot_sweep(dataset: xr.Dataset) -> Figure:
    """A map for a fine grid in two parameters, and else lines along the one with most values."""
    last = dataset.isel(time=-1)
    title = f"At t = {float(last['time']):g} {last['time'].attrs.get('units', '')}".rstrip()
    swept = list(map(str, next(iter(last.values())).dims))
    if swept[-1] == "run" and last["run"].dtype.kind == "i":
        last, title = (
            last.mean(swept.pop(), keep_attrs=True),
            f"{title}, the mean of {last.sizes['run']} runs",
        )
    numeric = [dim for dim in swept if last[dim].dtype.kind == "f"]
    last = last.sortby(numeric) if numeric else last
    along = max(numeric or swept, key=lambda dim: last.sizes[dim])
    others = [dim for dim in swept if dim != along and last.sizes[dim] > 1]
    is_map = (
        len(others) == 1 and others[0] in numeric and last.sizes[others[0]] >= _FEWEST_FOR_A_MAP
    )
    with styled():
        figure, all_axes = panels(len(last.data_vars))
        for axes, (name, values) in zip(all_axes, last.items(), strict=True):
            table = values.transpose(along, ...).to_numpy().reshape(last.sizes[along], -1)
            axes.set_title(text(str(name), values.attrs.get("units")))
            x = _label(axes, "x", last[along])
            if is_map:
                y = _label(axes, "y", last[others[0]])
                mesh = axes.pcolormesh(_edges(x), _edges(y), np.ma.masked_invalid(table.T))
                figure.colorbar(mesh)
                continue
            for number, column in enumerate(table.T):
                look: dict[str, Any] = line(number) | ({} if numeric else {"linestyle": ""})
                axes.plot(x, column, marker="." if len(x) <= 50 or not numeric else "", **look)
        if others and not is_map and len(all_axes[0].lines) <= _MOST_LINES:
            names = [
                ", ".join(_setting(last[dim][i]) for dim, i in zip(others, index, strict=True))
                for index in np.ndindex(*(last.sizes[dim] for dim in others))
            ]
            legend(figure, list(all_axes[0].lines), names)
        elif others and not is_map:
            title += f", with a line for each {' and '.join(map(str, others))}"
        figure.supxlabel(text(title, width=100), fontsize="medium")
    return figure


def _label(axes: Axes, which: str, coordinate: xr.DataArray) -> Any:
    values = coordinate.to_numpy()
    axes.set(**{f"{which}label": text(str(coordinate.name), coordinate.attrs.get("units"))})
    if values.dtype.kind not in "fi":
        return [text(str(value)) for value in values]
    if _is_geometric(values):
        axes.set(**{f"{which}scale": "log"})
    return values


def _is_geometric(values: Any) -> bool:
    if len(values) < 2 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    return bool(np.median(values) < 0.4 * (values[0] + values[-1]))


def _edges(values: Any) -> Any:
    is_log = _is_geometric(values)
    x = np.log(values) if is_log else values
    edges = np.concatenate(
        [[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]]
    )
    return np.exp(edges) if is_log else edges


def _setting(value: xr.DataArray) -> str:
    return f"{value.name} = {value.item():.4g}" if value.dtype.kind == "f" else str(value.item())
