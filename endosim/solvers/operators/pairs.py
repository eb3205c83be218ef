"""Which pairs may fuse, and how fast each member is lost to them.

A pair lands on the node whose indices are the sums of its own. It is allowed with the weight
w₀·w₁, where each w is 1 on the grid and 0 past it, except that w₀ is `last_weight` on the last
node. With `remove`, a pair that is past the first axis fuses as well, whatever its contents.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from endosim.native.function import Array, Indices
from endosim.native.kernel import kernel, summing_kernel


class Limits(NamedTuple):
    height: int
    width: int
    last_weight: float
    remove: bool


@kernel
def cumulate(weights: Array, partners: Array, out: Array) -> None:
    """out[j + 1, i + 1] = Σ weights[l] · partners[l, 0] over cells up to (j, i); 0 at its edges."""
    height, width = partners.shape[2:]
    for j in range(height):
        line, before = out[j + 1, 1:], out[j, 1:]
        line[:] = 0
        for term in range(len(weights)):
            weight, counts = weights[term], partners[term, 0, j]
            for i in range(width if weight else 0):
                line[i] += weight * counts[i]
        running = 0.0
        for i in range(width):
            running += line[i]
            line[i] = running + before[i]


@summing_kernel
def add_loss(
    cumulative: Array, own: Array, counts: Array, limits: Limits, rates: Array, held: Array
) -> None:
    """Adds to `rates` the loss of members on the target's own grid, for one term of the kernel.

    `held` gains what the pairs refused at each axis's end would have carried, in cells.
    """
    height, width, last, remove = limits
    total, by_first, by_second = cumulative[-1, -1], 0.0, 0.0
    within, both = np.empty(width), np.empty(width)
    _reachable(cumulative[-1], last, within)
    for j in range(height):
        _reachable(cumulative[height - j], last, both)
        factors, members, out, refused = own[j], counts[j], rates[j], 0.0
        for i in range(width):
            past = total - within[i]
            out[i] += factors[i] * (both[i] + remove * past)
            by_first += factors[i] * members[i] * past * i
            refused += factors[i] * members[i] * (within[i] - both[i])
        by_second += refused * j
    held[0] += 0.0 if remove else by_first
    held[1] += by_second


@kernel
def _reachable(cumulative: Array, last_weight: float, out: Array) -> None:
    """out[i] = the partners along the first axis with which node i may fuse."""
    for i in range(len(out)):
        reach = np.uint64(len(out) - 1 - i)
        ahead = cumulative[reach + np.uint64(1)]
        out[i] = last_weight * ahead + (1 - last_weight) * cumulative[reach]


@kernel
def add_placed_loss(
    cumulative: Array,
    own: Array,
    counts: Array,
    above: tuple[Indices, Indices],
    limits: Limits,
    rates: Array,
    held: Array,
) -> None:
    """As `add_loss`, for members of another grid that count as being on the nodes `above`."""
    height, width, last, remove = limits
    everyone = cumulative[-1]
    for j in range(rates.shape[0]):
        for i in range(rates.shape[1]):
            first, second = above[0][j, i], above[1][j, i]
            allowed, reach = cumulative[height - second], width - first
            within = last * everyone[reach] + (1 - last) * everyone[max(reach - 1, 0)]
            both = last * allowed[reach] + (1 - last) * allowed[max(reach - 1, 0)]
            past = everyone[-1] - within
            rates[j, i] += own[j, i] * (both + past if remove else both)
            held[0] += 0.0 if remove else own[j, i] * counts[j, i] * past * first
            held[1] += own[j, i] * counts[j, i] * (within - both) * second


@summing_kernel
def add_direct_loss(
    matrix: Array, counts: Array, limits: Limits, rates: Array, held: Array
) -> None:
    """The same within one population, by a sum over pairs with the kernel `matrix`.

    `matrix` is (height, width, height, width), or (1, width, 1, width) if it is the same for all
    heights; the partners are then added up along that axis first.
    """
    height, width, last, remove = limits
    flat = matrix.shape[0] < height
    partners = counts.copy()
    for j in range(1, height if flat else 0):
        for i in range(width):
            partners[j, i] += partners[j - 1, i]
    for j in range(height):
        for i in range(width):
            total = within = both = 0.0
            for other in range(height):
                if flat and other != height - 1 and other != height - 1 - j:
                    continue
                line = matrix[0, i, 0] if flat else matrix[j, i, other]
                reach = width - 1 - i
                inside, outside = 0.0, 0.0
                for k in range(reach):
                    inside += line[k] * partners[other, k]
                for k in range(reach, width):
                    outside += line[k] * partners[other, k]
                landing = last * line[reach] * partners[other, reach]
                if not flat or other == height - 1:
                    total, within = total + inside + outside, within + inside + landing
                if other == height - 1 - j or (not flat and other < height - j):
                    both += inside + landing
            rates[j, i] += both + total - within if remove else both
            held[0] += 0.0 if remove else counts[j, i] * (total - within) * i
            held[1] += counts[j, i] * (within - both) * j


@kernel
def net_change(gain: Array, rates: Array, members: Array, last_weight: float) -> Array:
    """Half the gain over ordered pairs, less the loss. It overwrites `gain`."""
    for row in range(gain.shape[0]):
        for j in range(gain.shape[1]):
            gain[row, j, -1] *= last_weight
            for i in range(gain.shape[2]):
                gain[row, j, i] = 0.5 * gain[row, j, i] - rates[j, i] * members[row, j, i]
    return gain


@kernel
def direct_gain(matrix: Array, members: Array, products: Indices) -> Array:
    """Σ κ(x, y) · members(x) · members(y) over the ordered pairs that land on each node."""
    rows, height, width = members.shape
    out = np.zeros((rows, height, width))
    flat = matrix.shape[0] < height
    for entry in range(len(products)):
        target, first = out[products[entry, 0]], members[products[entry, 1]]
        second = members[products[entry, 2]]
        for j in range(height):
            for i in range(width):
                value = products[entry, 3] * first[j, i]
                for other in range(height - j if value != 0 else 0):
                    line = matrix[0, i, 0] if flat else matrix[j, i, other]
                    landing, partners = target[j + other, i:], second[other]
                    for k in range(width - i):
                        landing[k] += value * line[k] * partners[k]
    return out


def layered_gain(matrix: Array, members: Array) -> Array:
    """`direct_gain` for a kernel of the first axis alone, with an FFT along the second."""
    height = members.shape[1]
    padded = fft.next_fast_len(2 * height - 1, real=True)
    spectra = np.ascontiguousarray(fft.rfft(members[0].T, padded))
    gain = fft.irfft(_by_frequency(matrix[0, :, 0], spectra), padded)
    return np.ascontiguousarray(gain.T[None, :height])


@kernel
def _by_frequency(matrix: Array, spectra: Array) -> Array:
    out = np.zeros_like(spectra)
    for i in range(len(spectra)):
        for k in range(min(i + 1, len(spectra) - i)):
            weight = matrix[i, k] * (1 if k == i else 2)
            for frequency in range(spectra.shape[1] if weight != 0 else 0):
                out[i + k, frequency] += weight * (spectra[i, frequency] * spectra[k, frequency])
    return out
