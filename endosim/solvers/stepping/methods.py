"""One step of each of the two methods. Both keep every linear conservation law.

They work in `stages` (7, size), whose `rows` they hand to the derivative. Row 0 must hold the
derivative at the start of the step.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import RK45

from endosim.native.function import Array
from endosim.native.kernel import kernel

Derivative = Callable[[Array, Array], None]


class DormandPrince:
    """The explicit pair of orders 5 and 4, with an interpolant."""

    error_order = 5

    def __init__(self, derivative: Derivative, stages: Array, rows: Sequence[Array]) -> None:
        self._derivative, self._stages, self._rows = derivative, stages, rows
        self._weights = [*(RK45.A[i, :i] for i in range(1, 6)), RK45.B]

    def step(self, vector: Array, length: float, new: Array, error: Array) -> None:
        """Leaves the derivative at the new state in `stages[6]`."""
        for stage, weights in enumerate(self._weights, 1):
            _combine(1.0, vector, length, weights, self._stages, new)
            self._derivative(new, self._rows[stage])
        _combine(0.0, vector, length, RK45.E, self._stages, error)

    def interpolate(self, vector: Array, length: float, share: float, out: Array) -> None:
        """The state a `share` of the way through the last step from `vector`."""
        _combine(1.0, vector, length, RK45.P @ share ** np.arange(1, 5), self._stages, out)


class Rosenbrock:
    """ROS34PW2 of Rang and Angermann: L-stable, and of order 3 with any approximate Jacobian."""

    error_order = 3
    GAMMA = 0.435866521508459
    ALPHAS = np.array(
        [
            [0, 0, 0, 0],
            [0.87173304301691801, 0, 0, 0],
            [0.84457060015369423, -0.11299064236484185, 0, 0],
            [0, 0, 1, 0],
        ]
    )
    GAMMAS = np.array(
        [
            [GAMMA, 0, 0, 0],
            [-0.87173304301691801, GAMMA, 0, 0],
            [-0.90338057013044082, 0.054180672388095326, GAMMA, 0],
            [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, GAMMA],
        ]
    )
    WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, GAMMA])
    EMBEDDED = np.array([0.37810903145369372, -0.096042292212423178, 0.5, GAMMA / 2])

    def __init__(self, derivative: Derivative, stages: Array, rows: Sequence[Array]) -> None:
        self._derivative, self._stages, self._rows = derivative, stages[1:], rows
        # In the variables u = GAMMAS·k, no stage needs a product with the Jacobian.
        inverse = np.linalg.inv(self.GAMMAS)
        self._arguments = [row[:i] for i, row in enumerate(self.ALPHAS @ inverse)]
        self._carried = [row[:i] for i, row in enumerate(-self.GAMMA * inverse)]
        self._solution = self.WEIGHTS @ inverse
        self._error = (self.WEIGHTS - self.EMBEDDED) @ inverse

    def step(
        self, vector: Array, length: float, solve: Callable[[Array], None], new: Array, error: Array
    ) -> None:
        """`solve` inverts I − GAMMA·length·J in place."""
        slope, stages = self._rows[0], self._stages
        for stage, out in enumerate(self._rows[1:5]):
            if stage:
                _combine(1.0, vector, 1.0, self._arguments[stage], stages, new)
                self._derivative(new, slope := error)
            _combine(self.GAMMA * length, slope, 1.0, self._carried[stage], stages, out)
            solve(out)
        _combine(1.0, vector, 1.0, self._solution, stages, new)
        _combine(0.0, vector, 1.0, self._error, stages, error)


@kernel
def _combine(
    scale: float, base: Array, length: float, weights: Array, stages: Array, out: Array
) -> None:
    """out = scale·base + length·Σ weights[k]·stages[k], in blocks that stay in the cache."""
    for start in range(0, len(out), 1024):
        block, origin = out[start : start + 1024], base[start : start + 1024]
        for i in range(len(block)):
            block[i] = scale * origin[i]
        for k in range(len(weights)):
            weight, stage = length * weights[k], stages[k, start : start + 1024]
            for i in range(len(block)):
                block[i] += weight * stage[i]
