"""A polynomial in time, kept as its backward differences (order, quantity) at equal steps."""

from endosim.native.function import Array
from endosim.native.inner import inner


@inner
def value_at(differences: Array, order: int, share: float, out: Array) -> None:
    """The first `len(out)` quantities `share` of a step ahead, by Newton's backward formula."""
    for i in range(len(out)):
        out[i] = 0.0
    for row in range(order, -1, -1):
        weight = (share + row) / (row + 1)
        for i in range(len(out)):
            out[i] = differences[row, i] + weight * out[i]


@inner
def rescale(differences: Array, order: int, factor: float, weights: Array) -> None:
    """Changes to steps `factor` times as long. `weights` (order + 1, order + 1) is scratch."""
    # Each term of Newton's formula at the new points, and then the differences of those values.
    for point in range(order + 1):
        weights[point, 0] = 1.0
        for term in range(1, order + 1):
            weights[point, term] = weights[point, term - 1] * (term - 1 - point * factor) / term
    for level in range(1, order + 1):
        for point in range(order, level - 1, -1):
            for term in range(order + 1):
                weights[point, term] = weights[point - 1, term] - weights[point, term]
    for row in range(1, order + 1):
        own = factor**row
        for i in range(differences.shape[1]):
            differences[row, i] *= own
        for term in range(row + 1, order + 1):
            weight = weights[row, term]
            for i in range(differences.shape[1]):
                differences[row, i] += weight * differences[term, i]
