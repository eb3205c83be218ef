"""A sparse table T[k, i, j] over the nodes of three axes, kept as dense blocks of 4 × 4 × 4.

SciPy's sparse matrices need all products uᵢ·vⱼ written out first, and an index for each entry.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from endosim.native.function import Array, Indices
from endosim.native.jit import compiled, compiled_sums
from endosim.solvers.grid.axes import ORDER

Unsigned = NDArray[np.uint32]


@dataclass(frozen=True)
class BlockTable:
    values: Array
    """(block, k, i, j)."""
    starts: Unsigned
    """(block, 3): its first k, i and j. They are unsigned, which spares a test at each index."""
    counts: Unsigned
    """(block, 3): how many of each are in use. A point has one node, and its other values are 0."""
    shape: tuple[int, int, int]

    def weighted(self, weights: Array) -> "BlockTable":
        """T[k, i, j]·weights[i, j]."""
        return replace(self, values=_weighted(self.values, self.starts, self.counts, weights))

    def products(self, u: Array, v: Array, terms: Indices, lines: int) -> Array:
        """(line, k): the sum of w·T[k, i, j]·u[a, i]·v[b, j] over the `terms` (line, a, b, w)."""
        out = np.zeros((lines, self.shape[0] + ORDER))
        u, v = np.ascontiguousarray(u), np.ascontiguousarray(v)
        _add_products(self.values, self.starts, u, v, terms, out)
        return out[:, :-ORDER]

    def add_derivative(self, varied: int, other: Array, out: Array) -> None:
        """Adds the derivative of Σ T[k, i, j]·uᵢ·vⱼ by u (`varied` 0) or v (1) to out[k, ·]."""
        other = np.ascontiguousarray(other)
        _add_derivative(self.values, self.starts, self.counts, varied, other, out)

    def summed(self) -> Array:
        """(i, j): Σₖ T[k, i, j]."""
        out, steps = np.zeros(np.add(self.shape[1:], ORDER)), np.arange(ORDER)
        i, j = self.starts[:, 1, None, None] + steps[:, None], self.starts[:, 2, None, None] + steps
        np.add.at(out, (i, j), self.values.sum(axis=1))
        return out[:-ORDER, :-ORDER]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """(k, i·shape[2] + j)."""
        rows, height, width = self.shape
        values, places = _entries(self.values, self.starts, self.counts, width)
        return sparse.coo_array((values, tuple(places)), (rows, height * width)).tocsr()


@compiled
def _weighted(blocks: Array, starts: Unsigned, counts: Unsigned, weights: Array) -> Array:
    out = np.zeros_like(blocks)
    for block in range(len(blocks)):
        for i in range(counts[block, 1]):
            for j in range(counts[block, 2]):
                weight = weights[starts[block, 1] + i, starts[block, 2] + j]
                for k in range(ORDER):
                    out[block, k, i, j] = weight * blocks[block, k, i, j]
    return out


@compiled_sums
def _add_products(
    blocks: Array, starts: Unsigned, u: Array, v: Array, terms: Indices, out: Array
) -> None:
    # With room past their ends, all blocks are read whole, in loops of a fixed length.
    x, y, flat = np.zeros(u.shape[1] + ORDER), np.zeros(v.shape[1] + ORDER), blocks.ravel()
    for term in range(len(terms)):
        for i in range(u.shape[1]):
            x[i] = terms[term, 3] * u[terms[term, 1], i]
        for j in range(v.shape[1]):
            y[j] = v[terms[term, 2], j]
        line = out[terms[term, 0]]
        for block in range(len(blocks)):
            k0, i0, j0 = starts[block, 0], starts[block, 1], starts[block, 2]
            xs, ys = (
                (x[i0], x[i0 + 1], x[i0 + 2], x[i0 + 3]),
                (y[j0], y[j0 + 1], y[j0 + 2], y[j0 + 3]),
            )
            for k in range(ORDER):
                total = 0.0
                for i in range(ORDER):
                    at = np.uint64(ORDER * (ORDER * (ORDER * block + k) + i))
                    along = 0.0
                    for j in range(ORDER):
                        along += flat[at + np.uint64(j)] * ys[j]
                    total += along * xs[i]
                line[k0 + k] += total


@compiled_sums
def _add_derivative(
    blocks: Array, starts: Unsigned, counts: Unsigned, varied: int, other: Array, out: Array
) -> None:
    x, flat = np.zeros(len(other) + ORDER), blocks.ravel()
    for i in range(len(other)):
        x[i] = other[i]
    kept_stride, summed_stride = (1, ORDER) if varied else (ORDER, 1)
    for block in range(len(blocks)):
        k0, kept, summed = starts[block, 0], starts[block, 1 + varied], starts[block, 2 - varied]
        xs = x[summed], x[summed + 1], x[summed + 2], x[summed + 3]
        for k in range(counts[block, 0]):
            for i in range(counts[block, 1 + varied]):
                total, at = 0.0, ORDER**2 * (ORDER * block + k) + kept_stride * i
                for j in range(ORDER):
                    total += flat[np.uint64(at + summed_stride * j)] * xs[j]
                out[k0 + k, kept + i] += total


@compiled
def _entries(blocks: Array, starts: Unsigned, counts: Unsigned, width: int) -> tuple[Array, Array]:
    """The values that are not 0, with their rows and columns."""
    values, places = np.empty(blocks.size), np.empty((2, blocks.size), dtype=np.int32)
    used = 0
    for block in range(len(blocks)):
        for k in range(counts[block, 0]):
            for i in range(counts[block, 1]):
                for j in range(counts[block, 2]):
                    values[used] = blocks[block, k, i, j]
                    places[0, used] = starts[block, 0] + k
                    places[1, used] = (starts[block, 1] + i) * width + starts[block, 2] + j
                    used += values[used] != 0
    return values[:used], places[:, :used]
