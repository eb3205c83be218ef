"""Gaussian elimination that visits only a fixed sparse pattern, with pivots on the diagonal.

SciPy's SuperLU cannot be called from a compiled loop, and has no more digits than a double.
"""

from typing import NamedTuple

import numpy as np

from endosim.native.function import Array, Indices
from endosim.native.inner import inner
from endosim.solvers.ode.double_double import divide, pair_at, subtract_product

_LEAST_PIVOT = 1e-27
"""A pivot that cancels to this share of its entry has too few of its 32 digits left."""


class Pattern(NamedTuple):
    """The entries of the factors L·D·U. That in a row and a column is at row·size + column."""

    order: Array
    """The pivots' rows, in the order of their elimination."""
    lower: Array
    """(entry, 2): the pivot and the row of each entry of L, pivot after pivot."""
    upper: Array
    """(entry, 2): the pivot and the column of each entry of U."""
    starts: Array
    """(pivot + 1, 2): where each pivot's entries start in `lower` and in `upper`."""
    entries: Array
    """The places of all entries."""


def unsigned(indices: Array) -> Array:
    """Numba tests a signed index for counting from the end, which is much of these loops' time."""
    return np.ascontiguousarray(indices, dtype=np.uint32)


def analyse(size: int, rows: Indices, columns: Indices) -> Pattern:
    """The pattern of a matrix with these entries and a diagonal.

    Each pivot is the one that can fill in the fewest entries (Markowitz 1957).
    """
    filled = np.eye(size, dtype=bool)
    filled[rows, columns] = True
    in_row, in_column = filled.sum(axis=1), filled.sum(axis=0)
    is_left, order, starts = np.ones(size, dtype=bool), [], [(0, 0)]
    lower: list[tuple[int, int]] = []
    upper: list[tuple[int, int]] = []
    for _ in range(size):
        pivot = int(np.where(is_left, (in_row - 1) * (in_column - 1), np.inf).argmin())
        is_left[pivot] = False
        below, right = (np.flatnonzero(x & is_left) for x in (filled[:, pivot], filled[pivot]))
        new = ~filled[np.ix_(below, right)]
        filled[np.ix_(below, right)] = True
        in_row[below] += new.sum(axis=1) - 1
        in_column[right] += new.sum(axis=0) - 1
        order.append(pivot)
        lower += [(pivot, row) for row in below.tolist()]
        upper += [(pivot, column) for column in right.tolist()]
        starts.append((len(lower), len(upper)))
    pairs = (unsigned(np.reshape(x, (-1, 2))) for x in (lower, upper, starts))
    return Pattern._make([unsigned(np.array(order)), *pairs, unsigned(np.flatnonzero(filled))])


@inner
def factorise(pattern: Pattern, matrix: Array, diagonal: Array, is_long: bool) -> bool:
    """Overwrites `matrix` (size², 2) with its factors; False if singular. `diagonal` is scratch."""
    order, lower, upper, starts, _ = pattern
    size = np.uint32(len(order))
    for row in range(size):
        diagonal[row] = abs(matrix[row * size + row, 0])
    for step in range(size):
        own = order[step] * size
        pivot = pair_at(matrix, own + order[step])
        if not abs(pivot[0]) > _LEAST_PIVOT * diagonal[order[step]]:
            return False
        right = upper[starts[step, 1] : starts[step + 1, 1]]
        for entry in range(len(right)):
            divide(matrix, own + right[entry, 1], pivot, is_long)
        for below in range(starts[step, 0], starts[step + 1, 0]):
            other = lower[below, 1] * size
            factor = pair_at(matrix, other + order[step])
            for entry in range(len(right)):
                above = pair_at(matrix, own + right[entry, 1])
                subtract_product(matrix, other + right[entry, 1], factor, above, is_long)
            divide(matrix, other + order[step], pivot, is_long)
    return True


@inner
def solve(pattern: Pattern, factors: Array, vector: Array, is_long: bool) -> None:
    """Overwrites `vector` (size, 2) with the solution, by forward and back substitution."""
    lower, upper, size = pattern.lower, pattern.upper, np.uint32(len(vector))
    for entry in range(len(lower)):
        column, row = lower[entry, 0], lower[entry, 1]
        factor = pair_at(factors, row * size + column)
        subtract_product(vector, row, factor, pair_at(vector, column), is_long)
    for place in range(size):
        divide(vector, place, pair_at(factors, place * size + place), is_long)
    for entry in range(len(upper) - 1, -1, -1):
        row, column = upper[entry, 0], upper[entry, 1]
        factor = pair_at(factors, row * size + column)
        subtract_product(vector, row, factor, pair_at(vector, column), is_long)
