"""Fusion as a sum over all pairs of cells, for small grids and for kernels of high rank.

`matrix` is the kernel (height, width, height, width), or (1, width, 1, width) if it does not depend
on the second axis.
"""

import numpy as np
from scipy import fft

from endosim.native.function import Array, Indices
from endosim.native.jit import compiled, compiled_sums
from endosim.solvers.grid.operators.fusion.pairs import Loss, outcomes


@compiled_sums
def add_loss(matrix: Array, loss: Loss) -> None:
    """The loss term. If κ ignores the second axis, partners are first summed along that."""
    counts, limits, rates, held = loss
    height, width = counts.shape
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
                landing = limits.last_weight * line[reach] * partners[other, reach]
                if not flat or other == height - 1:
                    total, within = total + inside + outside, within + inside + landing
                if other == height - 1 - j or (not flat and other < height - j):
                    both += inside + landing
            fusing, first, second = outcomes(limits, total, within, both)
            rates[j, i] += fusing
            held[0] += counts[j, i] * first * i
            held[1] += counts[j, i] * second * j


@compiled
def gain(matrix: Array, members: Array, products: Indices, out: Array) -> None:
    """Σ κ(x, y) · members(x) · members(y) over the ordered pairs that land on each node."""
    _, height, width = members.shape
    out[:] = 0.0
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


def layered_gain(matrix: Array, members: Array, out: Array) -> None:
    """`gain` for a kernel of the first axis alone, with an FFT along the second."""
    height = members.shape[1]
    padded = fft.next_fast_len(2 * height - 1, real=True)
    spectra = np.ascontiguousarray(fft.rfft(members[0].T, padded))
    out[0] = fft.irfft(_by_frequency(matrix[0, :, 0], spectra), padded).T[:height]


@compiled
def _by_frequency(matrix: Array, spectra: Array) -> Array:
    out = np.zeros_like(spectra)
    for i in range(len(spectra)):
        for k in range(min(i + 1, len(spectra) - i)):
            weight = matrix[i, k] * (1 if k == i else 2)
            for frequency in range(spectra.shape[1] if weight != 0 else 0):
                out[i + k, frequency] += weight * (spectra[i, frequency] * spectra[k, frequency])
    return out
