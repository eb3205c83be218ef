"""LU with partial pivoting, in place. LAPACK's, as Numba calls it, would allocate at each step."""

from endosim.native.function import Array
from endosim.native.inner import inner


@inner
def factorise(matrix: Array, pivots: Array, size: int) -> None:
    """Overwrites the leading `size` rows and columns with their factors."""
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            best = row if abs(matrix[row, k]) > abs(matrix[best, k]) else best
        pivots[k] = best
        for column in range(k, size):
            matrix[k, column], matrix[best, column] = matrix[best, column], matrix[k, column]
        for row in range(k + 1, size):
            matrix[row, k] = factor = matrix[row, k] / matrix[k, k]
            for column in range(k + 1, size if factor else 0):
                matrix[row, column] -= factor * matrix[k, column]


@inner
def substitute(factors: Array, pivots: Array, size: int, vector: Array) -> None:
    """Overwrites the right-hand side with the solution."""
    for k in range(size):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
        for row in range(k + 1, size):
            vector[row] -= factors[row, k] * vector[k]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            vector[k] -= factors[k, column] * vector[column]
        vector[k] /= factors[k, k]
