"""Which pairs may fuse, and how fast each member is lost to them.

A pair lands on the node whose indices are the sums of its own. It is allowed with the weight
w₀·w₁, where each w is 1 on the grid and 0 past it, except that w₀ is `last_weight` on the last
node. With `remove`, a pair that is past the first axis fuses as well, whatever its contents.
"""

from typing import NamedTuple

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.native.tape import Call, routine


class Limits(NamedTuple):
    last_weight: float
    remove: bool


def along_lines(factors: Array, members: Array) -> Array:
    """(term, height or 1, width): factors with a value in each cell of a line."""
    if factors.shape[3] == members.shape[2]:
        return factors[:, 0]
    return factors[:, 0].repeat(members.shape[2], axis=2)


def adding_loss(
    own: Array,
    coefficients: Array,
    partners: Array,
    counts: Array,
    limits: Limits,
    rates: Array,
    held: Array,
) -> Call:
    """rates += Σ own[k] · coefficients[k, l] · (the sum of partners[l, 0] that a cell may join).

    `own` is (term, height or 1, width). `partners` may have cells past the grid's ends. `held`
    gains what the pairs refused at each axis's end would have carried, in cells.
    """
    work = np.empty((4, partners.shape[3]))
    return _add_loss.bind(own, coefficients, partners, counts, *limits, work, rates, held)


@routine
def _add_loss(
    own: Array,
    coefficients: Array,
    partners: Array,
    counts: Array,
    last_weight: float,
    remove: bool,
    work: Array,
    rates: Array,
    held: Array,
) -> None:
    height, width = counts.shape
    stacked, within, past = work[0], work[1, :width], work[2, :width]
    both = within if partners.shape[2] == 1 else work[3, :width]
    for term in range(len(own)):
        for j in range(partners.shape[2]):
            _stack(coefficients[term], partners, j, stacked)
        total, by_first, by_second = _reachable(stacked, last_weight, within), 0.0, 0.0
        for i in range(width):
            past[i] = total - within[i]
        for j in range(height - 1, -1, -1):
            if partners.shape[2] > 1:
                _stack(coefficients[term], partners, height - 1 - j, stacked)
                _reachable(stacked, last_weight, both)
            factors, refused = own[term, min(j, own.shape[1] - 1)], 0.0
            for i in range(width):
                rates[j, i] += factors[i] * (both[i] + remove * past[i])
                by_first += factors[i] * counts[j, i] * past[i] * np.int32(i)
                refused += factors[i] * counts[j, i] * (within[i] - both[i])
            by_second += refused * j
        held[0] += 0.0 if remove else by_first
        held[1] += by_second


@inner
def _stack(weights: Array, partners: Array, j: int, stacked: Array) -> None:
    """Adds line j of the weighted partners to the sum of those below it."""
    for i in range(0 if j else len(stacked)):
        stacked[i] = 0.0
    for term in range(len(weights)):
        weight, line = weights[term], partners[term, 0, j]
        for i in range(len(stacked) if weight else 0):
            stacked[i] += weight * line[i]


@inner
def _reachable(line: Array, last_weight: float, out: Array) -> float:
    """out[i] = the partners in `line` with which node i may fuse. Returns the sum of all."""
    running, one, last = 0.0, np.uint64(1), np.uint64(len(out) - 1)
    # Two cells at a time, as each sum has to wait for the one before.
    for pair in range(len(out) // 2):
        i = np.uint64(2 * pair)
        out[last - i] = running + last_weight * line[i]
        out[last - i - one] = running + (line[i] + last_weight * line[i + one])
        running += line[i] + line[i + one]
    if len(out) % 2:
        out[0] = running + last_weight * line[last]
    for cell in range(len(out) // 2 * 2, len(line)):
        running += line[cell]
    return running
