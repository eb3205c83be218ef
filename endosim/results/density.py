"""A population's density, as a labelled array."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from endosim.language.model import Model
from endosim.language.symbols import Coordinate, Population
from endosim.language.units.requirements import unit_of
from endosim.native.function import Array
from endosim.results.members import member_density
from endosim.results.naming import dimension, time_attributes
from endosim.solvers.grid.cells import Cells, in_cells
from endosim.solvers.trajectory import GridRecord, MemberRecord


def density(
    model: Model, population: Population, record: GridRecord | MemberRecord, times: Array, bins: Any
) -> xr.DataArray:
    """See `Result.density`."""
    coordinates = model.coordinates[population]
    if isinstance(record, GridRecord):
        array = grid_density(record, coordinates, times)
    else:
        array = member_density(record, coordinates, times, bins)
    return with_units(array, model, coordinates)


def with_units(
    array: xr.DataArray, model: Model, coordinates: Sequence[Coordinate]
) -> xr.DataArray:
    if about := time_attributes(model):
        array["time"].attrs.update(about)
    for coordinate in coordinates:
        if (unit := unit_of(model, coordinate)) and dimension(coordinate) in array.coords:
            array[dimension(coordinate)].attrs["units"] = unit
    return array


def grid_density(
    record: GridRecord, coordinates: Sequence[Coordinate], times: Array
) -> xr.DataArray:
    """The counts over the cells' widths, over time and then each axis."""
    grid, cells = record.grid, [Cells.of(axis) for axis in record.grid.axes]
    values = in_cells(grid, record.counts[:, 0])
    for number, own in enumerate(cells):
        values /= grid.along(number, own.widths)
    axes = {dimension(x): own.positions for x, own in zip(coordinates, cells, strict=False)}
    values = values.transpose(0, 2, 1).reshape(len(times), *map(len, axes.values()))
    return xr.DataArray(values, {"time": times, **axes}, ["time", *axes], name="density")
