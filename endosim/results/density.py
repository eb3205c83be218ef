"""A population's density, as a labelled array."""

from collections.abc import Sequence

import xarray as xr

from endosim.language.symbols import Coordinate, Size
from endosim.native.function import Array
from endosim.solvers.trajectory import GridRecord


def dimension(coordinate: Coordinate) -> str:
    return "size" if isinstance(coordinate, Size) else coordinate.species.name


def grid_density(
    record: GridRecord, coordinates: Sequence[Coordinate], times: Array, row: int = 0
) -> xr.DataArray:
    """One row of the counts over the cells' widths, over time and then each axis."""
    grid = record.grid
    values = record.counts[:, row].copy()
    for number, axis in enumerate(grid.axes):
        values /= grid.along(number, axis.widths)
    axes = {dimension(x): axis.positions for x, axis in zip(coordinates, grid.axes, strict=False)}
    values = values.transpose(0, 2, 1).reshape(len(times), *(axis.cells for axis in grid.axes))
    return xr.DataArray(values, {"time": times, **axes}, ["time", *axes], name="density")
