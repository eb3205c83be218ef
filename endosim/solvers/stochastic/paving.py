"""Draws members from a density, by rejection under boxes that are known to cover it."""

import math

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.mixed import evaluate
from endosim.solvers.stochastic.state import BAD_RATE, BOXES, NO_INTEGRAL, State, fail

_TINY, _HUGE = 1e-40, 1e40
_FEW_BOXES = 1024
"""For a shape that changes, and so is paved again and again."""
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
    low, high = lower[2 * c], lower[2 * c + 1]
    middle = math.sqrt(low * high) if high > 4 * low else (low + high) / 2
    if low == 0:
        middle = high / 3 if high < _HUGE else 1.0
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
            width = high / box[2 * c] if box[2 * c] else 3.0
            widest, most = c if width > most else widest, max(most, width)
            gap = least if used == 1 << c else _halve(s, paving, one, other, c)
            best, least = c if gap < least else best, min(least, gap)
            box[2 * c + 1] = high
    _halve(s, paving, one, other, widest if best < 0 else best)


@inner
def _trim(s: State, paving: int, box: Array, c: int, end: int) -> None:
    """Moves the lower (0) or upper (1) end of a box inwards, over where the shape is 0."""
    moved, other = 2 * c + end, 2 * c + 1 - end
    kept, outer, within = box[other], box[moved], box[other]
    for _ in range(24):
        box[other] = middle = math.sqrt(max(outer, _TINY) * max(within, _TINY))
        _measure(s, paving, box)
        outer, within = (middle, within) if box[_BOUND] == 0 else (outer, middle)
    box[other], box[moved] = kept, outer


@inner
def _cover(s: State, paving: int, low: float, high: float, wanted: float, limit: int) -> int:
    """Cuts boxes, from `low` to `high` in the first coordinate, until their gap is as wanted."""
    shape, boxes = s.pavings[paving], s.boxes[paving]
    for c in range(s.stamp):
        boxes[0, 2 * c], boxes[0, 2 * c + 1] = 0.0, _HUGE if shape.used >> c & 1 else 0.0
    if shape.used & 1:
        boxes[0, 0], boxes[0, 1] = low, min(high, _HUGE)
    # Twice over, since one coordinate's range may follow from another's.
    for turn in range(4 * s.stamp):
        if shape.used >> (turn // 2 % s.stamp) & 1:
            _trim(s, paving, boxes[0], turn // 2 % s.stamp, turn % 2)
    _measure(s, paving, boxes[0])
    count = 1
    while count < limit:
        total = gap = largest = 0.0
        for box in range(count):
            total, gap = total + boxes[box, _MASS], gap + boxes[box, _GAP]
            largest = max(largest, boxes[box, _GAP])
        if (gap <= wanted * total and total < math.inf) or largest == 0:
            break
        for box in range(count):
            if boxes[box, _GAP] >= largest / 4 and count < limit:
                _refine(s, paving, box, count)
                count += 1
    s.work += count
    return count


@inner
def pave(s: State, paving: int) -> None:
    """Covers a density's shape, for all states in the envelope."""
    shape, boxes = s.pavings[paving], s.boxes[paving]
    kind, is_start = s.populations[s.terms[shape.term].population], shape.term >= s.starts
    beyond = 0.0
    if shape.used & 1 and kind.max_size < math.inf:
        count = _cover(s, paving, kind.max_size, 2 * kind.max_size, 0.3, _FEW_BOXES // 8)
        beyond = _integral(s, paving, count)
    limit = BOXES if shape.is_fixed else _FEW_BOXES
    count = _cover(s, paving, 0.0, kind.max_size, 1e-4 if is_start else 0.3, limit)
    integral = _integral(s, paving, count) if is_start or beyond > 0 else 0.0
    total = remote = 0.0
    for box in range(count):
        own, is_remote = boxes[box, _MASS], False
        for c in range(kind.width):
            s.slots[kind.slot + c] = middle = (boxes[box, 2 * c] + boxes[box, 2 * c + 1]) / 2
            is_remote |= middle > 1e-5 * _HUGE or 0 < middle < 1e5 * _TINY
        if not own < math.inf and math.isnan(evaluate(s, shape.function)):
            fail(s, BAD_RATE, shape.term, math.nan)
        total, remote = total + own, remote + own * is_remote
        boxes[box, _MASS] = total
    if shape.is_fixed and not remote <= 1e-3 * total < math.inf:
        fail(s, NO_INTEGRAL, shape.term, total)
    s.box_counts[paving], s.masses[paving], s.integrals[paving] = count, total, integral
    s.overhangs[paving] = beyond / integral if integral > 0 else 0.0


@inner
def _integral(s: State, paving: int, count: int) -> float:
    """Of the shape's size, by Gauss's rule of 3 points a side in each box."""
    shape = s.pavings[paving]
    kind = s.populations[s.terms[shape.term].population]
    points, integral = 1, 0.0
    for c in range(kind.width):
        points *= 3 if shape.used >> c & 1 else 1
    for number in range(count):
        box = s.boxes[paving, number]
        for point in range(points if 0 < box[_MASS] < math.inf else 0):
            weight, digits = 1.0, point
            for c in range(kind.width):
                s.slots[kind.slot + c] = 0.0
                if shape.used >> c & 1:
                    half = (box[2 * c + 1] - box[2 * c]) / 2
                    s.slots[kind.slot + c] = box[2 * c] + half * (1 + _POINTS[digits % 3])
                    weight, digits = weight * half * _WEIGHTS[digits % 3], digits // 3
            density = evaluate(s, shape.function)
            integral += weight * abs(density) if math.isfinite(density) else 0.0
    return integral


@inner
def mass(s: State, number: int) -> float:
    """What lies under the boxes of a term's density, which is the product of its shapes."""
    product = 1.0
    for paving in range(s.terms[number].paving, s.terms[number].pavings_end):
        product = product * s.masses[paving] if product and s.masses[paving] else 0.0
    return product


@inner
def propose(s: State, number: int) -> float:
    """Puts a point under the boxes of a term's density in the slots. Returns the bound there."""
    term, bound = s.terms[number], 1.0
    kind = s.populations[term.population]
    for c in range(kind.width):
        s.slots[kind.slot + c] = 0.0
    for paving in range(term.paving, term.pavings_end):
        boxes, low, high = s.boxes[paving], 0, s.box_counts[paving] - 1
        level = uniform(s) * s.masses[paving]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if boxes[middle, _MASS] < level else (low, middle)
        for c in range(kind.width):
            if s.pavings[paving].used >> c & 1:
                start = boxes[low, 2 * c]
                s.slots[kind.slot + c] = start + uniform(s) * (boxes[low, 2 * c + 1] - start)
        bound *= boxes[low, _BOUND]
    return bound
