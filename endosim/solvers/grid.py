"""Even grids in up to two coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endosim.native.function import Array


@dataclass(frozen=True)
class Axis:
    """`cells` cells on [0, upper], centred on the nodes i·h, with half cells at both ends.

    With `left_edges` the cells are whole, as in the paper, and each node is a cell's left edge.
    """

    cells: int
    upper: float
    left_edges: bool = False

    @property
    def step(self) -> float:
        return self.upper / (self.cells if self.left_edges else self.cells - 1)

    @cached_property
    def nodes(self) -> Array:
        """Where each cell's members are counted."""
        return np.linspace(0, self.upper, self.cells, endpoint=not self.left_edges)

    @cached_property
    def faces(self) -> Array:
        if self.left_edges:
            return np.append(self.nodes, self.upper)
        return np.concatenate([[0], self.nodes[:-1] + self.step / 2, [self.upper]])

    @property
    def widths(self) -> Array:
        return np.diff(self.faces)

    @property
    def positions(self) -> Array:
        """Where a cell's count over its width is the density, to second order."""
        return self.nodes + self.step / 2 if self.left_edges else self.nodes


@dataclass(frozen=True)
class Grid:
    """One population's state is an array (rows, second axis, first axis).

    A missing axis has length 1. Coordinates with no axis are contents that are known by their
    moments: `rows` gives the powers of them that each row sums over a cell's members, and row 0,
    with all powers 0, is the count.
    """

    axes: tuple[Axis, ...]
    rows: tuple[tuple[int, ...], ...] = ((),)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        first, second = (*(axis.cells for axis in self.axes), 1, 1)[:2]
        return len(self.rows), second, first

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coordinates(self) -> int:
        return len(self.axes) + len(self.rows[0])

    def along(self, axis: int, values: Array) -> Array:
        """Values on one axis, shaped to broadcast against a row."""
        return values.reshape((1, -1) if axis == 0 else (-1, 1))

    def content_row(self, content: int) -> int:
        """The row that holds the total of a content that has no axis."""
        return self.rows.index(tuple(int(i == content) for i in range(len(self.rows[0]))))

    @cached_property
    def carried(self) -> Array:
        """(coordinate, size): times a flattened state, this gives each coordinate's total."""
        weights = np.zeros((self.coordinates, *self.shape))
        for number, axis in enumerate(self.axes):
            weights[number, 0] = self.along(number, axis.nodes)
        for content in range(len(self.rows[0])):
            weights[len(self.axes) + content, self.content_row(content)] = 1
        return weights.reshape(self.coordinates, self.size)
