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
    out = np.zeros((rows, height, width))
    reach = _occupied(first)
    other_reach = reach if second is first else _occupied(second)
    if not reach[0] or not other_reach[0]:
        return out
    tall, wide = reach[0] + other_reach[0] - 1, reach[1] + other_reach[1] - 1
    padded = _fast_lengths(tall, wide)
    spectra = _forward(first, reach, padded)
    others = spectra if second is first else _forward(second, other_reach, padded)
    combined = np.empty(spectra.shape[1:], dtype=np.complex128)
    sizes = np.zeros(rows)
    _combine(spectra, others, coefficients, products, combined, sizes)
    if padded[0] > 1:
        combined = np.fft.ifft(combined, axis=1, out=combined)[:, : min(tall, height)]
    noise = 2 * _EPSILON / (padded[0] * padded[1])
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
    lines = np.zeros((*values.shape[:2], reach[0], padded[1]))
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


@summing_kernel
def _combine(
    first: Spectrum,
    second: Spectrum,
    coefficients: Array,
    products: Indices,
    out: Spectrum,
    sizes: Array,
) -> None:
    """Multiplies the spectra. `sizes` gains, for each row, the sum of the sizes of its terms."""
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


@kernel
def _keep_signal(values: Array, width: int, noise: float, sizes: Array, out: Array) -> None:
    for row in range(values.shape[0]):
        for j in range(values.shape[1]):
            for i in range(width):
                value = values[row, j, i]
                out[row, j, i] = 0.0 if abs(value) < noise * sizes[row] else value
