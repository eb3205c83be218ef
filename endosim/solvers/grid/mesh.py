"""The mesh of one population, in up to two coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from endosim.native.calls import Call, routine
from endosim.native.function import Array, Indices
from endosim.solvers.grid.array_routines import ONE
from endosim.solvers.grid.axes import ORDER, Axis, ElementAxis, EvenAxis

_STEEPEST = 6.0
"""A fitted mean changes with the size by no higher a power than this."""
_SPARSE = 1e-4
"""A share of all members."""
_NARROW = 0.02
"""A variance of sizes within an element, over the square of its nodes' span."""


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
        first, second = (*map(len, self.axes), 1, 1)[:2]
        return len(self.rows), second, first

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coordinates(self) -> int:
        return len(self.axes) + len(self.rows[0])

    @property
    def even_axes(self) -> list[EvenAxis]:
        """The axes, for the operators that rest on even spacing."""
        even = [axis for axis in self.axes if isinstance(axis, EvenAxis)]
        assert len(even) == len(self.axes)
        return even

    @property
    def element_axes(self) -> list[ElementAxis]:
        """The axes, if they are of elements. A model's axes are all of one kind."""
        return [axis for axis in self.axes if isinstance(axis, ElementAxis)]

    def along(self, axis: int, values: Array) -> Array:
        """Values on one axis, shaped to broadcast against a row."""
        return values.reshape((1, -1) if axis == 0 else (-1, 1))

    def levelled(self, counts: Array) -> Array:
        """Counts (second, first) with each element's total spread evenly over its nodes.

        The counts at an element's nodes may be negative where its total is not.
        """
        for number, axis in enumerate(self.element_axes):
            lines = np.moveaxis(counts := counts.copy(), 1 - number, 0)
            by_element = lines[axis.inner].reshape(axis.elements, ORDER, -1)
            lines[axis.inner] = by_element.mean(axis=1).repeat(ORDER, axis=0)
        return counts

    def content_row(self, content: int) -> int:
        """The row that holds the total of a content that has no axis."""
        return self.rows.index(tuple(int(i == content) for i in range(len(self.rows[0]))))

    def row_of(self, coordinate: int) -> int:
        """The row whose cells hold a coordinate: row 0 for one with an axis."""
        return 0 if coordinate < len(self.axes) else self.content_row(coordinate - len(self.axes))

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        """The nodes of the first and second axis; a missing one has the single node 0."""
        first, second = (*(axis.nodes for axis in self.axes), np.zeros(1), np.zeros(1))[:2]
        return first, second

    @cached_property
    def _rows_of_coordinates(self) -> Indices:
        return np.array([self.row_of(i) for i in range(self.coordinates)], dtype=np.int64)

    def totals(self, state: Array) -> Array:
        """The total of each coordinate over the members in `state`."""
        out = np.zeros(self.coordinates)
        self.adding_totals(state, out)()
        return out

    def adding_totals(self, state: Array, out: Array, scale: Array = ONE) -> Call:
        return partial(_add_totals, scale, state, *self.geometry, out)

    @cached_property
    def geometry(self) -> tuple[Array, Array, Indices]:
        """For compiled loops: the nodes of both axes, and the row of each coordinate."""
        return *self.nodes, self._rows_of_coordinates

    def means(self, state: Array) -> Array:
        """(content, node): the mean of each content with no axis, among the members of a size.

        A size with next to no members gets the whole population's mean. No mean is exactly 0,
        where the slope of a power has no value.
        """
        counts, totals = state[0, 0], state[self._rows_of_coordinates[len(self.axes) :], 0]
        if not self.element_axes:
            counts, totals = np.maximum(counts, 0), np.maximum(totals, 0)
        # On even axes, a negative count shows how large the error of the step is.
        few = max(1e-12 * counts.max(), 0 if self.element_axes else -state[0].min(), 1e-300)
        overall = np.maximum(totals.sum(axis=1, keepdims=True), 0) / (abs(counts.sum()) + few)
        if self.element_axes:
            counts, totals = self._on_regression_lines(counts, totals, overall)
        means = np.minimum((totals + few * overall) / (counts + few), 100 * len(counts) * overall)
        return np.maximum(means, 1e-30)

    def soundness(self, counts: Array) -> Array:
        """(node,): 1 where counts (node,) could be those of real members, falling to 0 for noise.

        Real members give an element counts whose sum is over a third of that of their magnitudes.
        """
        sound = np.ones(len(counts))
        for axis in self.element_axes:
            by_element = counts[axis.inner].reshape(-1, ORDER)
            ratios = by_element.sum(axis=1) / (np.abs(by_element).sum(axis=1) + 1e-300)
            sound[axis.inner] = np.minimum(np.maximum(6 * ratios - 1, 0), 1).repeat(ORDER)
        return sound

    def _on_regression_lines(
        self, counts: Array, totals: Array, overall: Array
    ) -> tuple[Array, Array]:
        """Counts and totals whose ratios are each element's regression line on the size.

        A node's own count may be near 0 or negative, so its own ratios say little. An element that
        holds only noise gets the `overall` means.
        """
        (axis,), sound = self.element_axes, self.soundness(counts)
        members, held = np.maximum(counts, 0), np.maximum(totals, 0)
        _fit_lines(axis.nodes, axis.elements, (counts.copy(), totals.copy()), members, held)
        return members, sound * held + (1 - sound) * members * overall


@routine
def _fit_lines(
    nodes: Array, elements: int, sums: tuple[Array, Array], members: Array, held: Array
) -> None:
    """At each element's nodes, sets `members` to its count, and `held` to that times its lines."""
    counts, totals = sums
    few = _SPARSE * abs(counts.sum())
    for start in range(1, 1 + ORDER * elements, ORDER):
        own, low, high = range(start, start + ORDER), nodes[start], nodes[start + ORDER - 1]
        count = moment = spread = 0.0
        for i in own:
            count, moment = count + counts[i], moment + counts[i] * nodes[i]
        count = max(count, 1e-300)
        centre = min(max(moment / count, low / 2), 2 * high)
        for i in own:
            members[i], spread = count, spread + counts[i] * (nodes[i] - centre) ** 2
        variance = max(spread / count, _NARROW * (high - low) ** 2)
        trust = count / (count + few)
        for content in range(len(totals)):
            total = slope = 0.0
            for i in own:
                total += totals[content, i]
                slope += totals[content, i] * (nodes[i] - centre) / variance
            total = max(total, 0.0)
            # Few members, or a narrow spread of sizes, tell little of a slope. Fast reactions would
            # amplify its noise, so it leans to that of contents in proportion to the size.
            slope = trust * slope + (1 - trust * spread / count / variance) * total / centre
            slope = min(max(slope, -_STEEPEST * total / centre), _STEEPEST * total / centre)
            for i in own:
                # Past the members a line may fall to 0, where many rates are unlike anywhere else.
                least = total / 4 * min(nodes[i] / centre, centre / nodes[i])
                held[content, i] = max(total + slope * (nodes[i] - centre), least)


@routine
def _add_totals(
    scale: Array, state: Array, first: Array, second: Array, rows: Indices, out: Array
) -> None:
    for coordinate in range(len(out)):
        row = rows[coordinate]
        for j in range(state.shape[1]):
            line = state[row, j]
            total = 0.0
            if row == 0 and coordinate == 0:
                for i in range(len(line)):
                    total += line[i] * first[i]
            else:
                for i in range(len(line)):
                    total += line[i]
            out[coordinate] += scale[0] * total * (second[j] if row == 0 and coordinate else 1.0)
