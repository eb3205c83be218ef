"""The value that a shape has in each cell of a grid.

Counts are hat-weighted, so the value at a node is right to second order for a smooth shape, and
exact for a linear one. A cell near a jump, a bend or a peak gets the average over it instead.
"""

import numpy as np

from endosim.native.function import Array, Indices, call
from endosim.native.jit import compiled
from endosim.solvers.grid.mesh import Axis
from endosim.solvers.grid.problem import Shape
from endosim.solvers.grid.projection.quadrature import weighted_points
from endosim.solvers.roots import find_roots

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_NO_MEANS = np.empty((0, 0))


def sample_line(
    shape: Shape, axis: Axis, is_size: bool, slots: Array, means: Array = _NO_MEANS
) -> tuple[Array, bool]:
    """Values (cell,) along the shape's first coordinate, and whether it has a pole at 0.

    A pole that has no average counts with its value in the middle of the first cell.
    """
    values = np.empty(axis.cells)
    function, mean_slots = shape.function, np.array(shape.mean_slots, dtype=np.int64)
    pole = _sample_line(
        *(function.code.address, function.number, shape.switches[0], slots, shape.slots[0]),
        *(axis.nodes, axis.faces, axis.left_edges, is_size, mean_slots, means, values),
    )
    return values, pole


def sample_plane(
    shape: Shape, first: Axis, second: Axis, are_sizes: tuple[bool, bool], slots: Array
) -> tuple[Array, bool]:
    """Values (second, first) of a shape in two coordinates, and whether it has a pole at 0."""
    slot, faces = shape.slots[1], second.faces
    roots = find_roots(shape.function.code.address, shape.switches[1], slots, slot, faces)
    rough = _rough_cells(roots, faces, are_sizes[1]) & (not second.left_edges)
    values = np.zeros((second.cells, first.cells))
    pole = False
    for cell, node in enumerate(second.nodes):
        slots[slot] = node
        values[cell], has_pole = sample_line(shape, first, are_sizes[0], slots)
        pole |= has_pole
        if rough[cell] or not np.isfinite(values[cell]).all():
            low, high = faces[cell : cell + 2]
            cuts = np.union1d([low, high], roots.clip(low, high))
            widths = np.diff(cuts)[:, None]
            points = cuts[:-1, None] + widths * (1 + _GAUSS_POINTS) / 2
            weights = widths * _GAUSS_WEIGHTS / (2 * (high - low))
            values[cell] = 0
            for point, weight in zip(points.ravel(), weights.ravel(), strict=True):
                slots[slot] = point
                values[cell] += weight * sample_line(shape, first, are_sizes[0], slots)[0]
    return values, pole


@compiled
def _rough_cells(roots: Array, faces: Array, is_size: bool) -> Array:
    """The cells to average over: those with a root, and their neighbours away from the ends."""
    last = len(faces) - 2
    rough = np.zeros(last + 1, dtype=np.bool_)
    cell = 0
    for root in roots:
        if not 1e-9 * faces[1] < root < faces[-1] * (1 - 1e-9):
            continue
        while faces[cell + 1] < root:
            cell += 1
        for near in range(max(cell - 1, 1), min(cell + 2, last)):
            rough[near] = True
        # Members with none of a species sit exactly on node 0, so that node keeps its own value.
        rough[cell] = cell > 0 or is_size
    return rough


@compiled
def _sample_line(
    address: int,
    number: int,
    switches: Indices,
    slots: Array,
    slot: int,
    nodes: Array,
    faces: Array,
    nodes_only: bool,
    is_size: bool,
    mean_slots: Indices,
    means: Array,
    out: Array,
) -> bool:
    rough = _rough_cells(find_roots(address, switches, slots, slot, faces), faces, is_size)
    pole = False
    for cell in range(len(nodes)):
        for content in range(len(mean_slots)):
            slots[mean_slots[content]] = means[content, cell]
        slots[slot] = nodes[cell]
        out[cell] = call(address, number, slots)
        smooth = nodes_only or not rough[cell]
        if cell == 0 and is_size and not nodes_only:
            # No member has size 0, so a value that holds there alone says nothing.
            slots[slot] = 1e-12 * faces[1]
            near = call(address, number, slots)
            slots[slot] = faces[1]
            smooth &= abs(near - out[0]) <= 1e-3 * abs(call(address, number, slots))
        if smooth and np.isfinite(out[cell]):
            continue
        _, weights = weighted_points(address, number, switches, slots, slot, faces[cell : cell + 2])
        out[cell] = weights.sum() / (faces[cell + 1] - faces[cell])
        if cell == 0 and np.isinf(out[0]):
            slots[slot] = faces[1] / 2
            out[0], pole = call(address, number, slots), True
    return pole
