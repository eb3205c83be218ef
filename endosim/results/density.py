"""A population's density, as a labelled array."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from endosim.language.model import Model
from endosim.language.symbols import Coordinate, Population, Size
from endosim.language.units.requirements import unit_of
from endosim.native.function import Array
from endosim.results.naming import time_attributes
from endosim.solvers.trajectory import GridRecord, MemberRecord


def dimension(coordinate: Coordinate) -> str:
    return "size" if isinstance(coordinate, Size) else coordinate.species.name


def density(
    model: Model, population: Population, record: GridRecord | MemberRecord, times: Array, bins: Any
) -> xr.DataArray:
    """See `Result.density`."""
    coordinates = model.coordinates[population]
    if isinstance(record, GridRecord):
        array = grid_density(record, coordinates, times)
    else:
        from endosim.results.members import member_density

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
