"""The members of one population, in the coordinates of another that they join."""

from functools import cached_property

import numpy as np
from scipy import sparse

from endosim.native.function import Array
from endosim.solvers.grid.axes import NO_AXIS, ElementAxis
from endosim.solvers.grid.elements.integrals import fitting, scaling
from endosim.solvers.grid.mesh import Grid
from endosim.solvers.grid.problem import Destination
from endosim.solvers.grid.projection.remapping import same_moments


class Embedding:
    """Arranges the origin's state as the target's, with a single node for a coordinate it lacks."""

    def __init__(self, origin: Grid, target: Grid, destination: Destination) -> None:
        by_coordinate = dict(zip(destination.coordinates, origin.element_axes, strict=False))
        self.own: list[ElementAxis] = [by_coordinate.get(axis, NO_AXIS) for axis in range(2)]
        """The origin's axis for the target's first and second."""
        self.other = [*target.element_axes, NO_AXIS][:2]
        self.is_turned = bool(origin.axes) and destination.coordinates[0] == 1
        self.rows = same_moments(origin, target, destination.coordinates)

    def turned(self, planes: Array) -> Array:
        """Swaps the last two dimensions, if the two populations order their axes differently."""
        return planes.swapaxes(-1, -2) if self.is_turned else planes

    def forth(self, state: Array) -> Array:
        return self.turned(np.tensordot(self.rows, state, 1))

    def back(self, state: Array) -> Array:
        return self.turned(np.tensordot(self.rows.T, state, 1))


class ElementPlacement:
    """As `Placement`, on elements: the L² projection, which keeps the moments 0 to 3."""

    def __init__(self, origin: Grid, target: Grid, destination: Destination) -> None:
        self._embedding = embedding = Embedding(origin, target, destination)
        first, second = np.meshgrid(*(axis.nodes for axis in embedding.own))
        self.positions = [embedding.turned(first), embedding.turned(second)]

    def past_end(self, axis: int) -> Array:
        embedding = self._embedding
        fits = [fitting(x, y.upper) for x, y in zip(embedding.own, embedding.other, strict=True)]
        return ~embedding.turned(np.meshgrid(*fits)[axis])

    @cached_property
    def fits(self) -> Array:
        return ~(self.past_end(0) | self.past_end(1))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """From a flattened state of the origin to one of the target."""
        embedding = self._embedding
        first, second = (
            scaling(x, y, np.ones(1)) for x, y in zip(embedding.own, embedding.other, strict=True)
        )
        cells = embedding.turned(np.arange(self.fits.size).reshape(self.fits.shape)).ravel()
        by_cell = sparse.kron(second, first, format="csc")[:, np.argsort(cells)]
        return sparse.kron(embedding.rows, by_cell, format="csr")
