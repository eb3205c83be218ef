"""A field on the paper's cells: its exact integrals over them, and its values at their corners."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from endosim.native.function import Array, call
from endosim.native.jit import compiled
from endosim.solvers.grid.axes import EvenAxis
from endosim.solvers.grid.problem import Field, Shape
from endosim.solvers.grid.projection.fields import Remembered, inputs_of
from endosim.solvers.grid.projection.quadrature import weighted_points
from endosim.solvers.roots import find_roots

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)

Table = Callable[[Sequence[Shape], Sequence[EvenAxis], Array], Array]


class Tabulated:
    """A `table` of a field, such as its cell averages, which must be linear in the field.

    Each product's table is computed again only when something that it reads has changed.
    """

    def __init__(self, field: Field, axes: Sequence[EvenAxis], table: Table) -> None:
        self.is_fixed = not inputs_of(field)
        self._zero = partial(table, (), axes)
        self._parts = [
            (
                product.factor,
                Remembered(
                    [slot for shape in product.shapes for slot in shape.inputs],
                    partial(table, product.shapes, axes),
                ),
            )
            for product in field
        ]
        self._total = Remembered(list(inputs_of(field)), self._add_up)

    def at(self, slots: Array) -> Array:
        return self._total.at(slots)

    def _add_up(self, slots: Array) -> Array:
        # A factor of 0 may be a guard, past which the shapes are not defined.
        terms = [
            x * table.at(slots.copy()) for factor, table in self._parts if (x := factor(slots))
        ]
        return sum(terms[1:], terms[0]) if terms else 0 * self._zero(slots)


def averages(shapes: Sequence[Shape], axes: Sequence[EvenAxis], slots: Array) -> Array:
    """(3, amount, size): the cell averages of g, r·g and a·g, for a product g of shapes."""
    by_size = [shape for shape in shapes if shape.coordinates == (0,)]
    by_amount = [shape for shape in shapes if shape.coordinates == (1,)]
    joint = [shape for shape in shapes if len(shape.coordinates) == 2]
    if joint:
        table = _joint_averages(joint + by_size, by_amount, axes, slots)
        return np.ascontiguousarray(table.reshape(3, -1, axes[0].cells))
    size = _line_averages(by_size, axes[0], slots)
    amount = _line_averages(by_amount, axes[1], slots) if len(axes) == 2 else np.eye(2, 1)
    return np.array([np.outer(amount[j], size[i]) for j, i in ((0, 0), (0, 1), (1, 0))])


def corners(shapes: Sequence[Shape], axes: Sequence[EvenAxis], slots: Array) -> Array:
    """(amount + 1, size + 1): a product of shapes where the cells' edges cross."""
    product = np.ones((axes[1].cells + 1, axes[0].cells + 1))
    values: Array
    for shape in shapes:
        faces = axes[shape.coordinates[0]].faces
        if len(shape.coordinates) == 2:
            values = np.empty_like(product)
            for row, slots[shape.slots[1]] in enumerate(axes[1].faces):
                values[row] = _along(shape, slots, faces)
        else:
            values = _along(shape, slots, faces).reshape((-1, 1) if shape.coordinates[0] else -1)
        product = _guarded_product(product, values)
    return product


def _line_averages(shapes: Sequence[Shape], axis: EvenAxis, slots: Array) -> Array:
    """(2, cell): the averages of g and x·g, along the shapes' first coordinate."""
    if not shapes:
        return np.array([np.ones(axis.cells), axis.positions])
    x, weights = _points(shapes, axis.faces, slots)
    cells = _cells(x, axis)
    return np.array([np.bincount(cells, w, axis.cells) for w in (weights, weights * x)]) / axis.step


def _joint_averages(
    inner: Sequence[Shape], outer: Sequence[Shape], axes: Sequence[EvenAxis], slots: Array
) -> Array:
    joint, faces = inner[0], axes[1].faces
    slot = joint.slots[1]
    roots = find_roots(joint.function.code.address, joint.switches[1], slots, slot, faces)
    cuts = np.union1d(faces, roots)
    for shape in outer:
        cuts = np.union1d(cuts, _roots(shape, slots, cuts))
    halves = np.diff(cuts)[:, None] / 2
    amounts = (cuts[:-1, None] + halves * (1 + _GAUSS_POINTS)).ravel()
    weights = (halves * _GAUSS_WEIGHTS).ravel() / axes[1].step
    for shape in outer:
        weights = weights * _along(shape, slots, amounts)
    table = np.zeros((3, axes[1].cells, axes[0].cells))
    for amount, weight, cell in zip(amounts, weights, _cells(amounts, axes[1]), strict=True):
        if weight:
            slots[slot] = amount
            plain, by_size = weight * _line_averages(inner, axes[0], slots)
            table[:, cell] += plain, by_size, amount * plain
    return table


def _points(shapes: Sequence[Shape], edges: Array, slots: Array) -> tuple[Array, Array]:
    """Points and weights that integrate the shapes' product, cut at the breakpoints of each."""
    *others, last = shapes
    for shape in others:
        edges = np.union1d(edges, _roots(shape, slots, edges))
    code, number = last.function.code, last.function.number
    x, weights = weighted_points(
        code.address, number, last.switches[0], slots, last.slots[0], edges
    )
    for shape in others:
        weights = _guarded_product(weights, _along(shape, slots, x))
    return x, weights


def _roots(shape: Shape, slots: Array, edges: Array) -> Array:
    return find_roots(shape.function.code.address, shape.switches[0], slots, shape.slots[0], edges)


def _cells(x: Array, axis: EvenAxis) -> Array:
    return (np.searchsorted(axis.faces, x, side="right") - 1).clip(0, axis.cells - 1)


def _guarded_product(one: Array, other: Array) -> Array:
    return np.where((one == 0) | (other == 0), 0.0, one * other)


def _along(shape: Shape, slots: Array, x: Array) -> Array:
    return _evaluate(shape.function.code.address, shape.function.number, slots, shape.slots[0], x)


@compiled
def _evaluate(address: int, number: int, slots: Array, slot: int, x: Array) -> Array:
    out = np.empty(len(x))
    for i in range(len(x)):
        slots[slot] = x[i]
        out[i] = call(address, number, slots)
    return out
