"""One step of an explicit and of a linearly implicit method. Both keep linear invariants.

They work in `rows` (ROWS, size): the state at the start of the step, the derivative there, and the
stages. A step leaves the new state in the system's `point`, and its error estimate in `slope`.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array
from endosim.solvers.grid.stepping import dormand_prince

ROWS = 8
_BLOCK = 256


class System(Protocol):
    point: Array
    slope: Array

    @property
    def evaluate(self) -> Call:
        """Sets `slope` to the derivative at `point`."""


def _weights(fixed: Sequence[float] | Array, by_length: Sequence[float] | Array = ()) -> Array:
    """The table (2, 1 + ROWS) for `_combine`. Column 0 weighs the result's old value."""
    table = np.zeros((2, 1 + ROWS))
    table[0, : len(fixed)], table[1, : len(by_length)] = fixed, by_length
    return table


class _Method:
    def __init__(self, system: System, rows: Array) -> None:
        self._system, self._rows, self._length = system, rows, np.empty(1)
        self._step = in_order(self._calls())

    def step(self, length: float) -> None:
        self._length[0] = length
        self._step()

    def _calls(self) -> Iterator[Call]:
        raise NotImplementedError

    def _combining(self, weights: Array, out: Array, stage: int = 0) -> Call:
        """With a `stage`, the slope is first stored in that row."""
        return partial(_combine, weights, self._length, self._rows, self._system.slope, stage, out)


class DormandPrince(_Method):
    """The explicit Runge–Kutta pair 5(4) of Dormand and Prince.

    The last row is the derivative at the new state, with which the next step starts. See Dormand
    and Prince (1980), J. Comput. Appl. Math. 6, 19.
    """

    error_order = 5
    _STAGES = tuple(_weights([0, 1], [0, 0, *row]) for row in dormand_prince.STAGES)
    _ERROR = _weights([], [0, 0, *dormand_prince.ERROR])

    def _calls(self) -> Iterator[Call]:
        system = self._system
        for stage, weights in zip((0, 2, 3, 4, 5, 6), self._STAGES, strict=True):
            yield self._combining(weights, system.point, stage)
            yield system.evaluate
        yield self._combining(self._ERROR, system.slope, 7)

    def interpolate(self, share: float) -> Array:
        """Dense output, a `share` of the way through the last step. It overwrites `slope`."""
        weights, combine = self._dense_output
        np.dot(
            dormand_prince.DENSE_OUTPUT, [share, share**2, share**3, share**4], out=weights[1, 2:]
        )
        combine()
        return self._system.slope

    @cached_property
    def _dense_output(self) -> tuple[Array, Call]:
        weights = _weights([0, 1])
        return weights, self._combining(weights, self._system.slope)


class Rosenbrock(_Method):
    """The Rosenbrock-W method ROS34PW2: L-stable, and of order 3 with any approximate Jacobian.

        (I − γhJ)·kᵢ = h·f(y + Σ αᵢⱼ·kⱼ) + hJ·Σ γᵢⱼ·kⱼ  over j < i,    new y = y + Σ bᵢ·kᵢ

    The embedded solution has order 2. See Rang and Angermann (2005), BIT Numer. Math. 45, 761.
    """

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

    def __init__(self, system: System, rows: Array, solve: Call) -> None:
        """`solve` overwrites the system's `slope` with (I − GAMMA·length·J)⁻¹ times it."""
        self._solve = solve
        super().__init__(system, rows)

    def _calls(self) -> Iterator[Call]:
        system, (first, *stages, solution, error) = self._system, self._tables()
        yield self._combining(first, system.slope)
        for i in range(3):
            yield self._solve
            yield self._combining(stages[2 * i], system.point, 2 + i)
            yield system.evaluate
            yield self._combining(stages[2 * i + 1], system.slope)
        yield self._solve
        yield self._combining(solution, system.point, 5)
        yield self._combining(error, system.slope)

    @classmethod
    @cache
    def _tables(cls) -> list[Array]:
        """In the variables u = GAMMAS·k, no stage needs a product with the Jacobian."""
        to_k = np.linalg.inv(cls.GAMMAS)
        tables = [_weights([], [0, 0, cls.GAMMA])]
        for i in range(1, 4):
            tables.append(_weights([0, 1, 0, *(cls.ALPHAS @ to_k)[i, :i]]))
            tables.append(_weights([0, 0, 0, *-cls.GAMMA * to_k[i, :i]], [cls.GAMMA]))
        tables.append(_weights([0, 1, 0, *cls.WEIGHTS @ to_k]))
        return [*tables, _weights([0, 0, 0, *(cls.WEIGHTS - cls.EMBEDDED) @ to_k])]


@routine
def _combine(
    weights: Array, length: Array, rows: Array, slope: Array, stage: int, out: Array
) -> None:
    """out = w[0]·out + Σ w[1 + k]·rows[k], where w = weights[0] + length·weights[1].

    A weight of 0 reads nothing. It goes in blocks that stay in the cache.
    """
    own = weights[0, 0] + length[0] * weights[1, 0]
    for start in range(0, len(out), _BLOCK):
        block, new, kept = out[start : start + _BLOCK], slope[start:], rows[stage, start:]
        for i in range(len(block) if stage else 0):
            kept[i] = new[i]
        for i in range(len(block)):
            block[i] = own * block[i] if own else 0.0
        for k in range(len(rows)):
            weight, row = weights[0, 1 + k] + length[0] * weights[1, 1 + k], rows[k, start:]
            for i in range(len(block) if weight else 0):
                block[i] += weight * row[i]
