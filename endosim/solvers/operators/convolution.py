"""The gain from fusion with a factored kernel, as zero-padded FFTs over the occupied cells."""

import math
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from endosim.native.function import Array, Indices
from endosim.native.kernel import kernel, summing_kernel

Spectrum = NDArray[np.complex128]
_EPSILON = float(np.finfo(float).eps)


@cache
def row_products(rows: tuple[tuple[int, ...], ...]) -> Indices:
    """Entries (row, first row, second row, weight) of (a + b)^α = Σ weight · a^β b^(α−β)."""
    number = {powers: row for row, powers in enumerate(rows)}
    return np.array(
        [
            (
                row,
                number[part],
                number[tuple(n - k for n, k in zip(powers, part, strict=True))],
                math.prod(map(math.comb, powers, part)),
            )
            for powers, row in number.items()
            for part in product(*(range(power + 1) for power in powers))
        ],
        dtype=np.int64,
    )


def convolve(first: Array, second: Array, coefficients: Array, products: Indices) -> Array:
    """Σ coefficients[k, l] · first[k] ∗ second[l], for arrays (term, row, height, width).

    The result is (row, height, width) again, cut where the arrays end. What cannot be told from
    the round-off of the FFT is exactly 0, so empty cells stay empty.
    """
    rows, height, width = second.shape[1:]
    out = np.zeros((rows, height, width))
    reach = _occupied(first)
    other_reach = reach if second is first else _occupied(second)
    if not reach[0] or not other_reach[0]:
        return out
    tall, wide = reach[0] + other_reach[0] - 1, reach[1] + other_reach[1] - 1
    padded = fft.next_fast_len(tall), fft.next_fast_len(wide, real=True)
    spectra = _forward(first, reach, padded)
    others = spectra if second is first else _forward(second, other_reach, padded)
    combined = np.empty(spectra.shape[1:], dtype=np.complex128)
    sizes = _combine(spectra, others, coefficients, products, combined)
    if padded[0] > 1:
        combined = fft.ifft(combined, axis=1, overwrite_x=True)[:, : min(tall, height)]
    noise = sizes * (2 * _EPSILON / (padded[0] * padded[1]))
    _keep_signal(fft.irfft(combined, padded[1]), min(wide, width), noise, out)
    return out


def _forward(values: Array, reach: tuple[int, int], padded: tuple[int, int]) -> Spectrum:
    # The lines that padding adds are 0, so the first pass leaves them out.
    spectra = fft.rfft(values[..., : reach[0], : reach[1]], padded[1])
    return fft.fft(spectra, padded[0], axis=2, overwrite_x=True) if padded[0] > 1 else spectra


@kernel
def _occupied(values: Array) -> tuple[int, int]:
    """The height and width outside which all is below round-off."""
    height = width = 0
    for term in range(values.shape[0]):
        for row in range(values.shape[1]):
            plane = values[term, row]
            least = 1e-20 * _absolute_sum(plane.ravel())
            for j in range(plane.shape[0] - 1, -1, -1):
                for i in range(plane.shape[1] - 1, width - 1 if j < height else -1, -1):
                    if not abs(plane[j, i]) <= least:
                        height, width = max(height, j + 1), max(width, i + 1)
                        break
    return height, width


@summing_kernel
def _absolute_sum(values: Array) -> float:
    total = 0.0
    for value in values:
        total += abs(value)
    return total


@summing_kernel
def _combine(
    first: Spectrum, second: Spectrum, coefficients: Array, products: Indices, out: Spectrum
) -> Array:
    """Multiplies the spectra. Returns for each row the sum of the sizes of its terms."""
    sizes = np.zeros(len(out))
    out[:] = 0
    for k in range(len(first)):
        for l in range(len(second)):  # noqa: E741
            if coefficients[k, l] == 0:
                continue
            for entry in range(len(products)):
                row, weight = products[entry, 0], coefficients[k, l] * products[entry, 3]
                one, other = first[k, products[entry, 1]], second[l, products[entry, 2]]
                size = 0.0
                for j in range(out.shape[1]):
                    for i in range(out.shape[2]):
                        term = one[j, i] * other[j, i]
                        out[row, j, i] += complex(weight * term.real, weight * term.imag)
                        size += abs(term.real) + abs(term.imag)
                sizes[row] += abs(weight) * size
    return sizes


@kernel
def _keep_signal(values: Array, width: int, noise: Array, out: Array) -> None:
    for row in range(values.shape[0]):
        for j in range(values.shape[1]):
            for i in range(width):
                value = values[row, j, i]
                out[row, j, i] = 0.0 if abs(value) < noise[row] else value
