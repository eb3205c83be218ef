"""Finds where switch functions change sign along one slot."""

from collections.abc import Sequence

import numpy as np

from endosim.native.function import Array, Function, call
from endosim.native.kernel import kernel

MARGIN = 1e-12
"""A point this far from a root, relative to its position, is safely on one side of it."""


def find_roots(switches: Sequence[Function], slots: Array, slot: int, samples: Array) -> Array:
    """The sorted places between the first and last of `samples` where a switch changes sign.

    Both sides of each root join the samples for the switches that follow.
    """
    roots = np.empty(0)
    for switch in switches:
        found = _sign_changes(switch.code.address, switch.number, slots.copy(), slot, samples)
        if len(found):
            roots = np.union1d(roots, found)
            sides = np.concatenate([found * (1 - MARGIN), found * (1 + MARGIN)])
            samples = np.union1d(samples, sides.clip(samples[0], samples[-1]))
    return roots


@kernel
def _sign(address: int, number: int, slots: Array, slot: int, x: float) -> int:
    slots[slot] = x
    value = call(address, number, slots)
    return 1 if value > 0 else -1 if value < 0 else 0 if value == 0 else 2


@kernel
def _sign_changes(address: int, number: int, slots: Array, slot: int, samples: Array) -> Array:
    roots = np.empty(len(samples))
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
            roots[count] = low if before == 0 or before == 2 else high
            count += 1
        before = after
    return roots[:count]
