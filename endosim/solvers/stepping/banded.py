"""Solves (I − c·L) x = b, for an operator L that links cells along one dimension or two.

LAPACK has no batched banded solver, and a call for each line costs more than its work.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from endosim.native.function import Array
from endosim.native.kernel import kernel
from endosim.solvers.operators.base import FLAT

Entry = tuple[int, int, Array]


def factorise(
    entries: Sequence[Entry], shape: tuple[int, int, int], scale: float
) -> Callable[[Array], None]:
    """A function that overwrites b, of the given shape, with x. `entries` are as in `Linear`."""
    dimensions = {dimension for dimension, offset, _ in entries if offset}
    if FLAT in dimensions:
        return _factorise_sparse(entries, shape, scale)
    if not dimensions:
        return partial(_multiply, 1 / (1 - scale * sum(rates for *_, rates in entries)))
    (dimension,) = dimensions
    offsets = [offset for _, offset, _ in entries]
    above = -min(0, *offsets)
    bands = np.zeros((above + 1 + max(0, *offsets), *shape))
    bands[above] = 1
    for _, offset, rates in entries:
        bands[above + offset] -= scale * rates
    lines = (math.prod(shape[:dimension]), shape[dimension], -1)
    bands = bands.reshape(len(bands), *lines)
    _decompose(bands, above)
    return lambda b: _substitute(bands, above, b.reshape(lines))


def _multiply(factors: Array | float, b: Array) -> None:
    b *= factors


def _factorise_sparse(
    entries: Sequence[Entry], shape: tuple[int, int, int], scale: float
) -> Callable[[Array], None]:
    size = math.prod(shape)
    matrix = sparse.eye_array(size, format="csc")
    for _, offset, rates in entries:
        band = np.broadcast_to(rates, shape).reshape(1, size), [-offset]
        matrix = matrix - scale * sparse.dia_array(band, shape=(size, size))
    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    factors = splu(matrix)

    def solve(b: Array) -> None:
        b[...] = factors.solve(b.ravel()).reshape(shape)

    return solve


@kernel
def _decompose(bands: Array, above: int) -> None:
    """LU in place, for bands[above + row − column, line, column, lane].

    The columns are diagonally dominant wherever members are conserved, so nothing is pivoted.
    The diagonal is left inverted.
    """
    count, lines, cells, lanes = bands.shape
    for line in range(lines):
        for k in range(cells):
            pivot = bands[above, line, k]
            for lane in range(lanes):
                pivot[lane] = 1 / pivot[lane]
            for down in range(1, min(count - above, cells - k)):
                multiplier = bands[above + down, line, k]
                for lane in range(lanes):
                    multiplier[lane] *= pivot[lane]
                for right in range(1, min(above + 1, cells - k)):
                    target = bands[above + down - right, line, k + right]
                    upper = bands[above - right, line, k + right]
                    for lane in range(lanes):
                        target[lane] -= multiplier[lane] * upper[lane]


@kernel
def _substitute(bands: Array, above: int, b: Array) -> None:
    count, lines, cells, lanes = bands.shape
    for line in range(lines):
        for k in range(cells):
            for down in range(1, min(count - above, cells - k)):
                for lane in range(lanes):
                    b[line, k + down, lane] -= bands[above + down, line, k, lane] * b[line, k, lane]
        for k in range(cells - 1, -1, -1):
            for lane in range(lanes):
                b[line, k, lane] *= bands[above, line, k, lane]
            for up in range(1, min(above, k) + 1):
                for lane in range(lanes):
                    b[line, k - up, lane] -= bands[above - up, line, k, lane] * b[line, k, lane]
