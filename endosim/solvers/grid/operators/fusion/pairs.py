"""The loss term of fusion, n(x)·Σ κ(x, y)·n(y), over the partners y with which x may fuse.

A pair lands on the node whose indices are the sums of its own. It fuses with the weight w₀·w₁,
where each w is 1 on its axis and 0 past the end, except that w₀ is `last_weight` on the last node.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from endosim.native.calls import Call, routine
from endosim.native.function import Array
from endosim.native.inner import inner


class Limits(NamedTuple):
    """What becomes of a pair at the upper end of the first axis."""

    last_weight: float
    remove: bool
    """Whether a pair past that end fuses too, whatever its contents, and is then degraded."""


class Loss(NamedTuple):
    """The members that are lost to fusion, and the arrays to which the results are added."""

    counts: Array
    """(height, width)."""
    limits: Limits
    rates: Array
    """(height, width): the rate at which one member of each cell fuses."""
    held: Array
    """For each axis, the flow that its upper end has blocked, in steps of that axis."""


@inner
def outcomes(limits: Limits, total: float, within: float, both: float) -> tuple[float, ...]:
    """A member's rates of fusing, of being blocked by the first axis, and by the second.

    The arguments are Σ κ(x, y)·n(y) with the weights 1, w₀ and w₀·w₁.
    """
    past = total - within
    return both + limits.remove * past, 0.0 if limits.remove else past, within - both


def along_lines(factors: Array, members: Array) -> Array:
    """Expands factors (term, 1, height or 1, width or 1) to (term, height or 1, width)."""
    if factors.shape[3] == members.shape[2]:
        return factors[:, 0]
    return factors[:, 0].repeat(members.shape[2], axis=2)


def adding_loss(own: Array, coefficients: Array, partners: Array, loss: Loss) -> Call:
    """The loss for κ(x, y) = Σ coefficients[k, l]·u[k](x)·v[l](y), by cumulative sums.

    `own` is u, (term, height or 1, width). `partners` is v·n, (term, row, height, width), of which
    row 0 is read. It may have further cells, past the ends of the axes.
    """
    return partial(_add_loss, own, coefficients, partners, loss, np.empty((3, partners.shape[3])))


@routine
def _add_loss(own: Array, coefficients: Array, partners: Array, loss: Loss, work: Array) -> None:
    counts, limits, rates, held = loss
    height, width = counts.shape
    stacked, within = work[0], work[1, :width]
    both = within if partners.shape[2] == 1 else work[2, :width]
    for term in range(len(own)):
        for j in range(partners.shape[2]):
            _stack(coefficients[term], partners, j, stacked)
        total = _reachable(stacked, limits.last_weight, within)
        for j in range(height - 1, -1, -1):
            if partners.shape[2] > 1:
                _stack(coefficients[term], partners, height - 1 - j, stacked)
                _reachable(stacked, limits.last_weight, both)
            factors, by_first, by_second = own[term, min(j, own.shape[1] - 1)], 0.0, 0.0
            for i in range(width):
                fusing, first, second = outcomes(limits, total, within[i], both[i])
                rates[j, i] += factors[i] * fusing
                by_first += factors[i] * counts[j, i] * first * np.int32(i)
                by_second += factors[i] * counts[j, i] * second
            held[0] += by_first
            held[1] += by_second * j


@inner
def _stack(weights: Array, partners: Array, j: int, stacked: Array) -> None:
    """stacked += Σ weights[l]·partners[l, 0, j], starting from 0 at j = 0."""
    for i in range(0 if j else len(stacked)):
        stacked[i] = 0.0
    for term in range(len(weights)):
        weight, line = weights[term], partners[term, 0, j]
        for i in range(len(stacked) if weight else 0):
            stacked[i] += weight * line[i]


@inner
def _reachable(line: Array, last_weight: float, out: Array) -> float:
    """out[i] = Σ w₀(i + k)·line[k], a reversed cumulative sum. Returns Σ line."""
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
