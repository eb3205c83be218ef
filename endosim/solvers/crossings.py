"""Locates where a step first crosses a threshold: a level at which a rate jumps, bends or peaks.

Step control notices a rate that has jumped, but not one that has jumped and come back.
"""

from typing import NamedTuple

import numpy as np

from endosim.native.function import Array, Function, call_into
from endosim.native.inner import inner
from endosim.native.jit import compiled_in_place
from endosim.solvers.differences import value_at

NO_CROSSING = 2.0
# The samples next to the ends show a threshold that turns round early or late in the step.
_SAMPLES = np.array([0.0, 1e-3, 0.23, 0.48, 0.74, 1 - 1e-3, 1.0])
_BISECTIONS = 60
_TRISECTIONS = 40
_ROUND_OFF = 1e-15


class Thresholds(NamedTuple):
    """A model's generated thresholds, and room to evaluate them along a path."""

    address: int
    number: int
    slots: Array
    moving: Array
    """The first of `slots`, which a path gives."""
    values: Array
    samples: Array
    """(sample, threshold)."""

    @classmethod
    def of(cls, function: Function, slots: Array, moving: int) -> "Thresholds":
        own, samples = slots.copy(), np.empty((len(_SAMPLES), function.outputs))
        address, values = function.code.address, np.empty(function.outputs)
        return cls(address, function.number, own, own[:moving], values, samples)


@compiled_in_place
def first_crossing(thresholds: Thresholds, path: Array, order: int, blur: Array) -> float:
    """The share of a step just past the first change of sign, or `NO_CROSSING`.

    `path` holds the backward differences of the slots. A threshold that hovers about 0, within
    what the slots' errors `blur` can make of it, does not count.
    """
    samples, first = thresholds.samples, NO_CROSSING
    for sample in range(len(_SAMPLES)):
        _value(thresholds, path, order, _SAMPLES[sample], np.int64(0))
        for which in range(samples.shape[1]):
            samples[sample, which] = thresholds.values[which]
    for which in range(samples.shape[1]):
        low, high = 0.0, _beyond(thresholds, path, order, which)
        if high == NO_CROSSING:
            continue
        largest = 0.0
        for sample in range(len(_SAMPLES)):
            largest = max(largest, abs(samples[sample, which]))
        if largest < _doubt(thresholds, path[0], blur, 1.0, which):
            continue
        # A rate may round otherwise than its threshold, and must be on the far side too.
        clear = _doubt(thresholds, path[0], path[0, : len(blur)], _ROUND_OFF, which)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            value = _value(thresholds, path, order, middle, which)
            if _differ(value, samples[0, which]) and not abs(value) < clear:
                high = middle
            else:
                low = middle
        first = min(first, high)
    return first


@inner
def _differ(one: float, other: float) -> bool:
    """Whether their signs do. 0 has its own, as x > 0 is not x >= 0."""
    return (one > 0) != (other > 0) or (one < 0) != (other < 0)


@inner
def _value(thresholds: Thresholds, path: Array, order: int, share: float, which: int) -> float:
    value_at(path, order, share, thresholds.moving)
    call_into(thresholds.address, thresholds.number, thresholds.slots, thresholds.values)
    return thresholds.values[which]


@inner
def _beyond(thresholds: Thresholds, path: Array, order: int, which: int) -> float:
    """An early share at which a threshold has changed sign: a sample, or the bottom of a dip."""
    samples, start = thresholds.samples, thresholds.samples[0, which]
    for sample in range(1, len(_SAMPLES)):
        if _differ(samples[sample, which], start):
            return _SAMPLES[sample]
        if sample < 2:
            continue
        before, here = abs(samples[sample - 2, which]), abs(samples[sample - 1, which])
        after = abs(samples[sample, which])
        if before > here <= after and max(before, after) > 1.01 * here:
            low, high = _SAMPLES[sample - 2], _SAMPLES[sample]
            for _ in range(_TRISECTIONS):
                early, late = (2 * low + high) / 3, (low + 2 * high) / 3
                value = _value(thresholds, path, order, early, which)
                if _differ(value, start):
                    return early
                if start * (value - _value(thresholds, path, order, late, which)) < 0:
                    high = late
                else:
                    low = early
    return NO_CROSSING


@inner
def _doubt(thresholds: Thresholds, start: Array, errors: Array, scale: float, which: int) -> float:
    """How far a threshold may be off, if the slots are off by `scale` times `errors`."""
    address, number, slots, _, values, samples = thresholds
    doubt = 0.0
    for slot in range(len(errors)):
        slots[slot] = start[slot]
    for slot in range(len(errors)):
        if errors[slot] != 0:
            slots[slot] += scale * errors[slot]
            call_into(address, number, slots, values)
            doubt += abs(values[which] - samples[0, which])
            slots[slot] = start[slot]
    return doubt
