"""Interval arithmetic: the range of an expression while each slot stays within a range.

This is the natural interval extension (Moore, Kearfott and Cloud 2009, Introduction to Interval
Analysis), without outward rounding. Unlike sampling, it cannot miss a peak. mpmath's intervals
do not compile.

A condition is [0, 1] where it may go either way. NaN means that there is no value anywhere.
"""

import math

import numpy as np

from endosim.native.function import Array, call_into
from endosim.native.inner import inner
from endosim.solvers.stochastic import tables as op
from endosim.solvers.stochastic.state import Intervals

Interval = tuple[float, float]


@inner
def magnitudes(intervals: Intervals, expression: op.Row, box: Array) -> Interval:
    """Encloses the absolute value of an expression, given by its operations, within `box`."""
    registers = intervals.registers
    low = high = 0.0
    for number in range(expression.operations, expression.operations_end):
        step = intervals.operations[number]
        code = step.code
        if code == op.CONSTANT:
            low = high = step.value
        elif code == op.SLOT:
            low, high = box[step.first, 0], box[step.first, 1]
        else:
            a, b = registers[step.first, 0], registers[step.first, 1]
            c, d = registers[step.second, 0], registers[step.second, 1]
            if code == op.ADD:
                low = -math.inf if min(a, c) == -math.inf else a + c
                high = math.inf if max(b, d) == math.inf else b + d
            elif code == op.MULTIPLY:
                low, high = _hull(_times(a, c), _times(a, d), _times(b, c), _times(b, d))
            elif code == op.POWER:
                low, high = _power(a, b, c, d)
            elif code == op.ABS:
                low, high = max(a, -b, 0.0), max(-a, b)
            elif code == op.MAX:
                low, high = max(a, c), max(b, d)
            elif code == op.MIN:
                low, high = min(a, c), min(b, d)
            elif code == op.SINE:
                low, high = _sine(a, b)
            elif code == op.CURVE:
                low, high = _curve(intervals, step, a, b)
            elif code == op.BELOW:
                low, high = 1.0 * (b < c), 1.0 * (a < d)
            elif code == op.EQUAL:
                low, high = 1.0 * (a == b == c == d), 1.0 * (a <= d and c <= b)
            else:
                surely, maybe = registers[step.third, 0], registers[step.third, 1]
                low, high = (a, b) if surely else _hull(a, b, c, d) if maybe else (c, d)
        registers[number, 0], registers[number, 1] = low, high
    return max(low, -high, 0.0), max(-low, high)


@inner
def _times(x: float, y: float) -> float:
    """A product in which 0 times inf or NaN is 0."""
    return 0.0 if x == 0 or y == 0 else x * y


@inner
def _hull(a: float, b: float, c: float, d: float) -> Interval:
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


@inner
def _power(a: float, b: float, c: float, d: float) -> Interval:
    if c == d and c == np.floor(c) and a < 0:
        if c % 2 == 0:
            a, b = max(-b, 0.0), max(-a, b)
        elif c < 0 <= b:
            return -math.inf, math.inf
    elif b < 0:
        return math.nan, math.nan
    elif a <= 0:
        a = 0.0
    one, other = math.pow(a, c), math.pow(abs(b) if b == 0 else b, c)
    if c == d:
        return min(one, other), max(one, other)
    return _hull(one, other, math.pow(a, d), math.pow(b, d))


@inner
def _sine(a: float, b: float) -> Interval:
    if not b - a < 2 * math.pi:
        return -1.0, 1.0
    first, last = a / (2 * math.pi), b / (2 * math.pi)
    one, other = math.sin(a), math.sin(b)
    low = -1.0 if np.floor(last + 0.25) > np.floor(first + 0.25) else min(one, other)
    high = 1.0 if np.floor(last - 0.25) > np.floor(first - 0.25) else max(one, other)
    return low, high


@inner
def _curve(intervals: Intervals, step: op.Row, a: float, b: float) -> Interval:
    """The range of function `third`, defined from `low` to `high`, with one extremum at `value`."""
    point = intervals.argument
    a, b = max(a, step.low), min(b, step.high)
    if not a <= b:
        return math.nan, math.nan
    point[0] = a
    one = call_into(intervals.address, step.third, point, point)
    point[0] = b
    other = turn = call_into(intervals.address, step.third, point, point)
    if a < step.value < b:
        point[0] = step.value
        turn = call_into(intervals.address, step.third, point, point)
    return _hull(one, other, turn, turn)
