"""Adaptive quadrature of a generated function, cut at its breakpoints and peaks.

SciPy's `quad` gives one number for a call; a grid needs the points and weights of a whole line.
The rule is Lobatto's on 4 points with Kronrod's extension to 7. It includes both ends of a piece,
so a peak at a cut is seen however narrow it is.
"""

import math

import numpy as np

from endosim.native.function import Array, Indices, call
from endosim.native.inner import inner
from endosim.native.jit import compiled
from endosim.solvers.roots import MARGIN, find_roots, merged

_OUTER, _INNER = math.sqrt(2 / 3), math.sqrt(1 / 5)
POINTS = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1])) / 2
WEIGHTS = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
ERROR_WEIGHTS = WEIGHTS - np.array([1, 0, 5, 0, 5, 0, 1]) / 12
TOLERANCE = 1e-7
"""On the error of the 4-point rule; that of the 7-point rule is far smaller."""

_MAX_DEPTH = 60
_MAX_SPLITS = 400


@compiled
def weighted_points(
    address: int, number: int, switches: Indices, slots: Array, slot: int, edges: Array
) -> tuple[Array, Array]:
    """Points x and weights w with Σ w·g(x) ≈ ∫ f·g, for any g that is smooth between `edges`.

    A weight is NaN where f has no value, and infinite at a pole that has no integral.
    """
    cuts = merged(edges, find_roots(address, switches, slots, slot, edges))
    largest = 0.0
    for cut in cuts:
        slots[slot] = cut
        value = abs(call(address, number, slots))
        if largest < value < np.inf:
            largest = value
    points = np.empty((7 * (len(cuts) + _MAX_SPLITS + _MAX_DEPTH), 2))
    count = 0
    for piece in range(len(cuts) - 1):
        if len(points) - count < 7 * (_MAX_SPLITS + _MAX_DEPTH):
            longer = np.empty((2 * len(points), 2))
            for i in range(count):
                longer[i, 0], longer[i, 1] = points[i, 0], points[i, 1]
            points = longer
        low, high = cuts[piece], cuts[piece + 1]
        count = _add_piece((address, number, slot), slots, (low, high), largest, points, count)
    return points[:count, 0].copy(), points[:count, 1].copy()


@compiled
def rule_point(low: float, high: float, number: int) -> float:
    """One of the rule's points. The two ends lie just inside, on the right side of any jump."""
    margin = min(2 * MARGIN * high, 0.01 * (high - low))
    return min(max(low + (high - low) * POINTS[number], low + margin), high - margin)


@inner
def _add_piece(
    function: tuple[int, int, int],
    slots: Array,
    span: tuple[float, float],
    largest: float,
    points: Array,
    count: int,
) -> int:
    """Bisects a span from left to right, and returns the new count of `points`."""
    (address, number, slot), (start, stop) = function, span
    depth = position = splits = 0
    mass = unresolved = 0.0
    while position < (1 << depth):
        width = (stop - start) / (1 << depth)
        low = start + position * width
        value = error = 0.0
        for i in range(7):
            slots[slot] = x = rule_point(low, low + width, i)
            f = call(address, number, slots)
            points[count + i, 0], points[count + i, 1] = x, f * width * WEIGHTS[i]
            value += abs(f) * WEIGHTS[i]
            error += f * ERROR_WEIGHTS[i]
        middle = points[count + 3, 1] / WEIGHTS[3]
        is_finest = depth == _MAX_DEPTH or width < MARGIN * low
        if np.isfinite(value) and (
            abs(error) <= TOLERANCE * value + 1e-14 * largest or splits >= _MAX_SPLITS
        ):
            count, mass = count + 7, mass + value * width
        elif is_finest or splits >= _MAX_SPLITS or not np.isfinite(middle):
            points[count, 0], points[count, 1] = low + width / 2, middle
            count, mass, unresolved = count + 1, mass + abs(middle), unresolved + abs(middle)
        else:
            depth, position, splits = depth + 1, 2 * position, splits + 1
            continue
        position += 1
        while depth > 0 and position % 2 == 0:
            depth, position = depth - 1, position // 2
    if unresolved > 1e-3 * mass and stop - start > 1e-6 * stop:
        points[count - 1, 1] = np.inf
    return count
