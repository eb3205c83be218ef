"""The gain from fusion with a factored kernel, as zero-padded FFTs over the occupied cells."""

import math
from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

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
    reach = _occupied(first)
    other_reach = reach if second is first else _occupied(second)
    if not reach[0] or not other_reach[0]:
        return np.zeros((rows, height, width))
    tall, wide = reach[0] + other_reach[0] - 1, reach[1] + other_reach[1] - 1
    padded = _fast_lengths(tall, wide)
    spectra = _forward(first, reach, padded)
    others = spectra if second is first else _forward(second, other_reach, padded)
    combined, sizes = spectra[0], np.zeros(rows)
    _combine(_as_real(spectra), _as_real(others), coefficients, products, sizes)
    if padded[0] > 1:
        combined = np.fft.ifft(combined, axis=1, out=combined)[:, : min(tall, height)]
    noise = 2 * _EPSILON / (padded[0] * padded[1])
    out = (np.empty if tall >= height and wide >= width else np.zeros)((rows, height, width))
    _keep_signal(np.fft.irfft(combined, padded[1]), min(wide, width), noise, sizes, out)
    return out


@lru_cache(maxsize=4096)
def _fast_lengths(height: int, width: int) -> tuple[int, int]:
    """Few lengths, so that the FFT's plans are reused as the occupied part grows."""

    def fast(length: int) -> int:
        unit = 1 << max(length.bit_length() - 4, 0)
        return unit * next_fast_len(-(-length // unit), real=True)

    return fast(height), fast(width)


def _forward(values: Array, reach: tuple[int, int], padded: tuple[int, int]) -> Spectrum:
    # The lines that padding adds are 0, so the first pass leaves them out.
    lines = np.empty((*values.shape[:2], reach[0], padded[1]))
    lines[..., reach[1] :] = 0
    lines[..., : reach[1]] = values[..., : reach[0], : reach[1]]
    spectra = np.empty((*values.shape[:2], padded[0], padded[1] // 2 + 1), dtype=np.complex128)
    np.fft.rfft(lines, out=spectra[:, :, : reach[0]])
    if padded[0] > 1:
        spectra[:, :, reach[0] :] = 0
        np.fft.fft(spectra, axis=2, out=spectra)
    return spectra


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


def _as_real(spectra: Spectrum) -> Array:
    """Each row as one line of real and imaginary parts, over which a loop vectorises."""
    return spectra.view(np.float64).reshape(*spectra.shape[:-2], -1)


@summing_kernel
def _combine(
    first: Array, second: Array, coefficients: Array, products: Indices, sizes: Array
) -> None:
    """Multiplies the spectra into first[0]. `sizes` gains the sizes of each row's terms."""
    # In blocks, so that each spectrum is read from memory once however many terms use it.
    totals = np.zeros((len(sizes), 1024))
    for start in range(0, first.shape[2], 1024):
        for k in range(len(first)):
            for m in range(len(second)):
                for entry in range(len(products) if coefficients[k, m] else 0):
                    row, weight = products[entry, 0], coefficients[k, m] * products[entry, 3]
                    one = first[k, products[entry, 1], start : start + 1024]
                    other = second[m, products[entry, 2], start : start + 1024]
                    total, size = totals[row], 0.0
                    for i in range(len(one) // 2):
                        real = one[2 * i] * other[2 * i] - one[2 * i + 1] * other[2 * i + 1]
                        imaginary = one[2 * i] * other[2 * i + 1] + one[2 * i + 1] * other[2 * i]
                        total[2 * i] += weight * real
                        total[2 * i + 1] += weight * imaginary
                        size += abs(real) + abs(imaginary)
                    sizes[row] += abs(weight) * size
        for row in range(len(sizes)):
            out, total = first[0, row, start : start + 1024], totals[row]
            for i in range(len(out)):
                out[i], total[i] = total[i], 0.0


@kernel
def _keep_signal(values: Array, width: int, noise: float, sizes: Array, out: Array) -> None:
    for row in range(values.shape[0]):
        for j in range(values.shape[1]):
            for i in range(width):
                value = values[row, j, i]
                out[row, j, i] = 0.0 if abs(value) < noise * sizes[row] else value
