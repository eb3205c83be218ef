"""Finds where switch functions change sign along one slot, by sampling and bisection."""

import numpy as np

from endosim.native.function import Array, Indices, call
from endosim.native.inner import inner
from endosim.native.jit import compiled

MARGIN = 1e-12
"""A point this far from a root, relative to its position, is safely on one side of it."""

_UNDEFINED = 2


@compiled
def find_roots(address: int, switches: Indices, slots: Array, slot: int, samples: Array) -> Array:
    """The sorted places between the first and last of `samples` where a switch changes sign.

    `switches` are function numbers. Both sides of each root join the samples for the switches
    that follow. `slots[slot]` is overwritten.
    """
    roots = np.empty(0)
    for number in switches:
        found = np.empty(len(samples))
        found = found[: _sign_changes(address, number, slots, slot, samples, found)]
        sides = np.empty(2 * len(found))
        for i in range(len(found)):
            sides[2 * i] = max(found[i] * (1 - MARGIN), samples[0])
            sides[2 * i + 1] = min(found[i] * (1 + MARGIN), samples[-1])
        roots, samples = merged(roots, found), merged(samples, sides)
    return roots


@compiled
def merged(one: Array, other: Array) -> Array:
    """The union of two sorted arrays."""
    union = np.empty(len(one) + len(other))
    i = j = count = 0
    while i < len(one) or j < len(other):
        if j == len(other) or (i < len(one) and one[i] <= other[j]):
            value, i = one[i], i + 1
        else:
            value, j = other[j], j + 1
        if count == 0 or value > union[count - 1]:
            union[count] = value
            count += 1
    return union[:count]


@inner
def _sign(address: int, number: int, slots: Array, slot: int, x: float) -> int:
    slots[slot] = x
    value = call(address, number, slots)
    return 1 if value > 0 else -1 if value < 0 else 0 if value == 0 else _UNDEFINED


@inner
def _sign_changes(
    address: int, number: int, slots: Array, slot: int, samples: Array, roots: Array
) -> int:
    """Fills the start of `roots`, and returns their count."""
    count = 0
    before = _sign(address, number, slots, slot, samples[0])
    for i in range(1, len(samples)):
        after = _sign(address, number, slots, slot, samples[i])
        if after != before:
            low, high = samples[i - 1], samples[i]
            for _ in range(80):
                middle = 0.5 * (low + high)
                if _sign(address, number, slots, slot, middle) == before:
                    low = middle
                else:
                    high = middle
            roots[count] = low if before == 0 or before == _UNDEFINED else high
            count += 1
        before = after
    return count
