"""Turns weighted points along one coordinate into what a state keeps of them."""

from dataclasses import dataclass

import numpy as np

from endosim.native.function import Array
from endosim.native.jit import compiled
from endosim.solvers.grid.mesh import Axis

# After the counts at the nodes come the sums of 1, x and x², and of the x that did not fit.
COUNT, TOTAL, SQUARE, EXCESS = -4, -3, -2, -1


@dataclass(frozen=True)
class Basis:
    """Hat weights on an axis, which keep count and mean; moments alone where there is no axis.

    On an axis with left edges, a point goes whole to its cell. A point past the axis's end is
    put on the last node if `clamp`, and else left out.
    """

    axis: Axis | None
    clamp: bool

    @property
    def length(self) -> int:
        return 4 + (self.axis.cells if self.axis else 0)

    @property
    def cuts(self) -> Array:
        """Where the weights are not smooth."""
        if self.axis is None:
            return np.empty(0)
        return self.axis.faces if self.axis.left_edges else self.axis.nodes

    @property
    def geometry(self) -> tuple[float, float, bool, bool]:
        """The arguments that tell the compiled `project` about this basis."""
        if self.axis is None:
            return 1.0, np.inf, False, self.clamp
        return float(self.axis.step), float(self.axis.upper), self.axis.left_edges, self.clamp

    def project(self, x: Array, weights: Array) -> Array:
        """Weights (point,) or (point, column) give (length,) or (length, column)."""
        table = weights.reshape(len(x), -1)
        out = np.zeros((self.length, table.shape[1]))
        project(x, table, *self.geometry, out)
        return out.reshape(self.length, *weights.shape[1:])


@compiled
def project(
    points: Array, weights: Array, step: float, upper: float, whole: bool, clamp: bool, out: Array
) -> None:
    cells = len(out) - 4
    for point in range(len(points)):
        x = points[point]
        left_out = x > upper and not clamp
        excess = x if left_out else max(x - upper, 0.0)
        x = min(x, upper)
        node = max(min(int(x / step), cells - (1 if whole else 2)), 0)
        share = 0.0 if whole else min(x / step - node, 1.0)
        for column in range(weights.shape[1]):
            weight = weights[point, column]
            if left_out:
                # A formula need not hold past the end of the axis.
                out[EXCESS, column] += weight * excess if 0 < weight < np.inf else 0.0
                continue
            if cells:
                out[node, column] += weight * (1 - share)
                out[node + 1, column] += weight * share
            out[COUNT, column] += weight
            out[TOTAL, column] += weight * x
            out[SQUARE, column] += weight * x * x
            out[EXCESS, column] += weight * excess
