"""The Runge-Kutta 3(2) pair of Bogacki and Shampine (1989, Appl. Math. Lett. 2, 321), and its
dense output, the cubic Hermite interpolant.

A cubic is a + b u + c u² + d u³, where u is the time left until the step ends. So the cubics of
steps that end together can be added, whenever they began. Each function takes four numbers of an
array from the index `at`: the coefficients, or the slopes at the four stages.
"""

import math

from endosim.native.function import Array
from endosim.native.inner import inner

NODES = (0.0, 0.5, 0.75, 1.0)
"""The share of the step at which each stage lies."""


@inner
def advance(slopes: Array, at: int, stage: int) -> float:
    """The change from the step's start to a stage, divided by the step's length."""
    if stage == 3:
        return (2 * slopes[at] + 3 * slopes[at + 1] + 4 * slopes[at + 2]) / 9
    return 0.0 if stage == 0 else NODES[stage] * slopes[at + stage - 1]


@inner
def error(slopes: Array, at: int) -> float:
    """The local error estimate, divided by the step's length.

    The pair's own estimate vanishes for decay at the rate 1 / length, so a second difference of
    the slopes serves as its floor.
    """
    a, b, c, d = slopes[at], slopes[at + 1], slopes[at + 2], slopes[at + 3]
    usual = abs(6 * (b - a) + 8 * (c - a) - 9 * (d - a)) / 72
    return max(usual, abs(2 * (c - a) - 3 * (b - a)) / 36) if math.isfinite(usual) else math.inf


@inner
def from_slopes(cubic: Array, at: int, length: float) -> None:
    """Turns the four slopes of a step into the cubic of the change since its start."""
    first, last, mean = cubic[at], cubic[at + 3], advance(cubic, at, 3)
    cubic[at], cubic[at + 1] = mean * length, -last
    cubic[at + 2] = (2 * (last - mean) + (first - mean)) / length
    cubic[at + 3] = ((mean - first) + (mean - last)) / length / length


@inner
def from_values(cubic: Array, at: int, length: float) -> None:
    """Turns the values with 0, 1/3, 2/3 and all of the length left into their cubic."""
    a, b, c, d = cubic[at], cubic[at + 1], cubic[at + 2], cubic[at + 3]
    first, second, third = b - a, (c - b) - (b - a), (d - a) - 3 * (c - b)
    rate = 3 / length
    cubic[at + 1] = (first - second / 2 + third / 3) * rate
    cubic[at + 2] = (second - third) / 2 * rate * rate
    cubic[at + 3] = third / 6 * rate * rate * rate


@inner
def value(cubic: Array, at: int, left: float) -> float:
    return cubic[at] + left * (cubic[at + 1] + left * (cubic[at + 2] + left * cubic[at + 3]))


@inner
def add(target: Array, cubic: Array, at: int, factor: float, earlier: float) -> None:
    """Adds a multiple of a cubic to one that ends `earlier`."""
    b, c, d = cubic[at + 1], cubic[at + 2], cubic[at + 3]
    target[0] += factor * value(cubic, at, earlier)
    target[1] += factor * (b + earlier * (2 * c + 3 * d * earlier))
    target[2] += factor * (c + 3 * d * earlier)
    target[3] += factor * d


@inner
def clear(cubic: Array, at: int, constant: float) -> None:
    cubic[at], cubic[at + 1], cubic[at + 2], cubic[at + 3] = constant, 0.0, 0.0, 0.0


@inner
def extremes(cubic: Array, length: float) -> tuple[float, float]:
    """Encloses a cubic for u from 0 to `length`, by the hull of its Bézier control points."""
    a, b, c = cubic[0], cubic[1] * length / 3, cubic[2] * length * length / 3
    last = value(cubic, 0, length)
    low, high = min(a, a + b, a + 2 * b + c, last), max(a, a + b, a + 2 * b + c, last)
    margin = 1e-14 * max(-low, high) if high > low else 0.0
    return low - margin, high + margin
