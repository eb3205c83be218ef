"""Draws members from a density, by rejection under boxes that are known to cover it."""

import math

import numpy as np

from endosim.native.function import Array
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.mixed import evaluate
from endosim.solvers.stochastic.shared import inner
from endosim.solvers.stochastic.state import BAD_RATE, BOXES, NO_INTEGRAL, State, fail

_TINY, _HUGE = 1e-40, 1e40
_BOUND, _GAP, _MASS = -3, -2, -1
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@inner
def _measure(s: State, paving: int, box: Array) -> float:
    """Sets a box's bound, the mass under that, and the gap: how much may be in excess."""
    shape = s.pavings[paving]
    kind = s.populations[s.terms[shape.term].population]
    volume, is_speck = 1.0, False
    for c in range(kind.width):
        s.envelope[kind.slot + c, 0], s.envelope[kind.slot + c, 1] = box[2 * c], box[2 * c + 1]
        if shape.used >> c & 1:
            volume *= box[2 * c + 1] - box[2 * c]
            is_speck |= box[2 * c + 1] - box[2 * c] <= max(10 * _TINY, 1e-13 * box[2 * c])
    least, most = magnitudes(s, shape.tape, shape.tape_end, s.envelope)
    if not most < math.inf:
        # A pole that has an integral holds next to nothing in the last speck around it.
        least, most = 0.0, 0.0 if is_speck else math.inf
    box[_BOUND], box[_MASS] = most, most * volume if most else 0.0
    box[_GAP] = min((most - least) * volume, 1e300) if most > least else 0.0
    return box[_GAP]


@inner
def _halve(s: State, paving: int, one: int, other: int, c: int) -> float:
    """Cuts a box in two along a coordinate, and returns the gap that is left."""
    lower, upper = s.boxes[paving, one], s.boxes[paving, other]
    for column in range(len(lower)):
        upper[column] = lower[column]
    low, high = max(lower[2 * c], _TINY), lower[2 * c + 1]
    middle = math.sqrt(low * high) if high > 4 * low else (lower[2 * c] + high) / 2
    lower[2 * c + 1] = upper[2 * c] = middle
    return _measure(s, paving, lower) + _measure(s, paving, upper)


@inner
def _refine(s: State, paving: int, one: int, other: int) -> None:
    """Cuts where it helps most or, if no cut helps yet, where the box is widest."""
    box, used = s.boxes[paving, one], s.pavings[paving].used
    best, least, widest, most = -1, 0.9 * box[_GAP], 0, -1.0
    for c in range(s.stamp):
        if used >> c & 1:
            high = box[2 * c + 1]
            width = high / max(box[2 * c], _TINY)
            widest, most = c if width > most else widest, max(most, width)
            gap = least if used == 1 << c else _halve(s, paving, one, other, c)
            best, least = c if gap < least else best, min(least, gap)
            box[2 * c + 1] = high
    _halve(s, paving, one, other, widest if best < 0 else best)


@inner
def pave(s: State, paving: int) -> None:
    """Covers a density's shape for all states in the envelope. A start gets its integral too."""
    shape, boxes = s.pavings[paving], s.boxes[paving]
    kind = s.populations[s.terms[shape.term].population]
    for c in range(kind.width):
        end = _HUGE if c else min(kind.max_size, _HUGE)
        boxes[0, 2 * c], boxes[0, 2 * c + 1] = 0.0, end if shape.used >> c & 1 else 0.0
    _measure(s, paving, boxes[0])
    is_start = shape.term >= s.starts
    wanted, limit = 1e-4 if is_start else 0.3, BOXES if shape.is_fixed else BOXES // 8
    count = 1
    while count < limit:
        mass = gap = largest = 0.0
        for box in range(count):
            mass, gap = mass + boxes[box, _MASS], gap + boxes[box, _GAP]
            largest = max(largest, boxes[box, _GAP])
        if (gap <= wanted * mass and mass < math.inf) or largest == 0:
            break
        for box in range(count):
            if boxes[box, _GAP] >= largest / 4 and count < limit:
                _refine(s, paving, box, count)
                count += 1
    s.work += count
    mass = remote = integral = 0.0
    for box in range(count):
        own = boxes[box, _MASS]
        is_remote = False
        for c in range(kind.width):
            s.slots[kind.slot + c] = middle = (boxes[box, 2 * c] + boxes[box, 2 * c + 1]) / 2
            is_remote |= middle > 1e-5 * _HUGE or 0 < middle < 1e5 * _TINY
        if not own < math.inf and math.isnan(evaluate(s, shape.function)):
            fail(s, BAD_RATE, shape.term, math.nan)
        mass, remote = mass + own, remote + own * is_remote
        boxes[box, _MASS] = mass
        if is_start and 0 < own < math.inf:
            integral += own / boxes[box, _BOUND] * _mean(s, paving, boxes[box])
    if shape.is_fixed and not remote <= 1e-3 * mass < math.inf:
        fail(s, NO_INTEGRAL, shape.term, mass)
    s.box_counts[paving], s.integrals[paving] = count, integral if is_start else mass


@inner
def _mean(s: State, paving: int, box: Array) -> float:
    """The shape's mean over a box, by Gauss's rule of three points along each coordinate."""
    shape = s.pavings[paving]
    kind = s.populations[s.terms[shape.term].population]
    points, mean = 1, 0.0
    for c in range(kind.width):
        points *= 3 if shape.used >> c & 1 else 1
    for point in range(points):
        weight, digits = 1.0, point
        for c in range(kind.width):
            if shape.used >> c & 1:
                share = (1 + _POINTS[digits % 3]) / 2
                s.slots[kind.slot + c] = box[2 * c] + share * (box[2 * c + 1] - box[2 * c])
                weight, digits = weight * _WEIGHTS[digits % 3] / 2, digits // 3
        mean += weight * abs(evaluate(s, shape.function))
        density = evaluate(s, s.terms[shape.term].rate)
        if not density >= -1e-12 * box[_BOUND]:
            fail(s, BAD_RATE, shape.term, density)
    return mean


@inner
def propose(s: State, paving: int) -> float:
    """Puts a point under the boxes in the slots, and returns the bound there."""
    boxes, kind = s.boxes[paving], s.populations[s.terms[s.pavings[paving].term].population]
    low, high = 0, s.box_counts[paving] - 1
    mass = uniform(s) * boxes[high, _MASS]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if boxes[middle, _MASS] < mass else (low, middle)
    for c in range(kind.width):
        start = boxes[low, 2 * c]
        s.slots[kind.slot + c] = start + uniform(s) * (boxes[low, 2 * c + 1] - start)
    return boxes[low, _BOUND]
