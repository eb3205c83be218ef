"""The gain from fusion with a factored kernel, as zero-padded FFTs over the occupied cells.

The FFTs are rocket-fft's, which compiled code can call. They are pruned: lines that hold only
padding are not transformed, nor are those that would land past the grid. A *plane* is one row of
one term, (height, width).
"""

import math
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import rocket_fft

from endosim.native.calls import Call
from endosim.native.function import Array, Indices
from endosim.native.inner import summing_inner
from endosim.native.jit import compiled_sums
from endosim.native.threads import spare_cores
from endosim.solvers.grid.array_routines import clearing, flat

_NOISE = 6 * float(np.finfo(float).eps)
"""The round-off in a cell of a ∗ b stays below this times the Euclidean norms of a and b."""
_CELLS_PER_THREAD = 100_000
"""With fewer, waking a thread costs about as much as it saves."""
# The rest of a step runs on one thread, so more would gain little.
_MOST_THREADS = 4
_COLUMNS_PER_THREAD = 32
"""This many columns stay in the cache while they are transformed, multiplied and restored."""
_ACROSS, _ALONG = np.array([[1], [2]])


class _Products(NamedTuple):
    """Which planes are convolved with which, into which row, and with what weight."""

    coefficients: Array
    rows: Indices
    """The entries of `row_products`."""
    start: int
    """The number of the second side's first plane, which is 0 if the two sides are the same."""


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


def convolution(
    first: Array, second: Array, coefficients: Array, products: Indices, out: Array
) -> Call:
    """Sets `out` to Σ coefficients[k, l] · first[k] ∗ second[l], cut where the arrays end.

    The inputs are (term, row, height, width), and `out` is (row, height, width). What cannot be
    told from the round-off of the FFT is exactly 0, so empty cells stay empty.
    """
    if not coefficients.size:
        return clearing(out)
    rows, height, width = out.shape
    start = 0 if second is first else rows * len(first)
    cells = (start + rows * len(second)) * height * width
    threads = cells // _CELLS_PER_THREAD if height > 1 else 1
    threads = min(threads, spare_cores(), _MOST_THREADS) if threads > 1 else 1
    sides = (side.reshape(-1, height, width) for side in map(flat, (first, second)))
    plane_height = height if height > 1 else None
    return partial(
        _convolve, *sides, _Products(coefficients, products, start), plane_height, threads, out
    )


@compiled_sums
def _convolve(
    first: Array,
    second: Array,
    products: _Products,
    plane_height: int | None,
    threads: int,
    out: Array,
) -> None:
    """`plane_height` is None for single lines. Numba then compiles no transform of columns."""
    rows, start = len(out), products.start
    norms = np.empty(start + len(second))
    height, width = other_height, other_width = _occupied(first, norms)
    if start:
        other_height, other_width = _occupied(second, norms[start:])
    tall, wide = height + other_height - 1, width + other_width - 1
    lines_in, lines_out = max(height, other_height), min(tall, out.shape[1])
    padded_tall = np.int64(rocket_fft.good_size(tall, True))
    padded_wide = 2 * np.int64(rocket_fft.good_size((wide + 1) // 2, True))

    lines = np.empty((len(norms), max(lines_in, lines_out), padded_wide))
    for plane in range(len(lines)):
        cells = first[plane] if plane < start else second[plane - start]
        for j in range(lines_in):
            _copy_padded(cells[j, : max(width, other_width)], lines[plane, j])
    spectra = np.empty((len(lines), lines.shape[1], padded_wide // 2 + 1), np.complex128)
    rocket_fft.r2c(lines[:, :lines_in], spectra[:, :lines_in], _ALONG, True, 1.0, threads)
    if plane_height is None:
        sums = np.empty((rows, 1, spectra.shape[2]), np.complex128)
        _multiply(spectra, products, sums)
    else:
        sums = spectra
        _convolve_columns(spectra, lines_in, padded_tall, products, threads)
    rocket_fft.c2r(sums[:rows, :lines_out], lines[:rows, :lines_out], _ALONG, False, 1.0, threads)

    scale = 1 / (padded_tall * padded_wide)
    for row in range(rows):
        noise = _round_off(products, norms, row)
        for j in range(out.shape[1]):
            found = lines[row, j, : min(wide, out.shape[2])] if j < lines_out else lines[0, 0, :0]
            for i in range(len(found)):
                found[i] = 0.0 if abs(found[i] * scale) < noise else found[i] * scale
            _copy_padded(found, out[row, j])


@compiled_sums
def _convolve_columns(
    spectra: Array, used: int, length: int, products: _Products, threads: int
) -> None:
    """Convolves the first `used` lines of `spectra` (plane, line, frequency) across the lines.

    Columns are padded to `length`. The sums, times that length, overwrite the first planes.
    """
    (planes, lines, frequencies), rows = spectra.shape, products.rows[-1, 0] + 1
    block = _COLUMNS_PER_THREAD * threads if length > 1 else frequencies
    for left in range(0, frequencies, block):
        count = min(block, frequencies - left)
        columns = np.empty((planes, length, count), np.complex128)
        sums = np.empty((rows, length, count), np.complex128)
        for plane in range(planes):
            for j in range(length):
                values = spectra[plane, min(j, used - 1), left : left + count * (j < used)]
                _copy_padded(values, columns[plane, j])
        if length > 1:
            rocket_fft.c2c(columns, columns, _ACROSS, True, 1.0, threads)
        _multiply(columns, products, sums)
        if length > 1:
            rocket_fft.c2c(sums, sums, _ACROSS, False, 1.0, threads)
        for row in range(rows):
            for j in range(min(lines, length)):
                _copy_padded(sums[row, j], spectra[row, j, left : left + count])


@summing_inner
def _multiply(spectra: Array, products: _Products, out: Array) -> None:
    """out[row] = Σ weight·spectra[one]·spectra[other].

    If the two sides are the same, the two orders of a pair of planes are multiplied once.
    """
    (coefficients, entries, start), rows = products, len(out)
    for row in range(rows):
        for j in range(out.shape[1]):
            _copy_padded(out[row, j, :0], out[row, j])
    for k in range(coefficients.shape[0]):
        for m in range(coefficients.shape[1]):
            for entry in range(len(entries)):
                one, other = k * rows + entries[entry, 1], start + m * rows + entries[entry, 2]
                weight = coefficients[k, m] if one <= other else 0.0
                weight += coefficients[m, k] if start == 0 and one < other else 0.0
                weight *= entries[entry, 3]
                for j in range(out.shape[1] if weight else 0):
                    a, b, total = spectra[one, j], spectra[other, j], out[entries[entry, 0], j]
                    for i in range(len(total)):
                        term = a[i] * b[i]
                        total[i] += complex(weight * term.real, weight * term.imag)


@summing_inner
def _round_off(products: _Products, norms: Array, row: int) -> float:
    """A bound on the error in any cell of one row of the result."""
    coefficients, entries, start = products
    rows, total = entries[-1, 0] + 1, 0.0
    for k in range(coefficients.shape[0]):
        for m in range(coefficients.shape[1]):
            for entry in range(len(entries)):
                if coefficients[k, m] and entries[entry, 0] == row:
                    one, other = k * rows + entries[entry, 1], start + m * rows + entries[entry, 2]
                    weight = abs(coefficients[k, m]) * entries[entry, 3]
                    total += _NOISE * weight * norms[one] * norms[other]
    return total


@summing_inner
def _copy_padded(values: Array, out: Array) -> None:
    """Copies `values` to the start of `out`, and sets the rest to 0."""
    for i in range(len(values)):
        out[i] = values[i]
    rest = out[len(values) :]
    for i in range(len(rest)):
        rest[i] = 0


@summing_inner
def _occupied(values: Array, norms: Array) -> tuple[int, int]:
    """The height and width outside which all planes are below round-off. Sets their `norms`."""
    planes, lines, cells = values.shape
    height = width = 1
    for number in range(planes):
        plane, squares = values[number], 0.0
        for j in range(lines):
            for i in range(cells):
                squares += plane[j, i] * plane[j, i]
        norms[number] = math.sqrt(squares) if squares < np.inf else np.nan
        least = 1e-20 * norms[number]
        for j in range(lines - 1, -1, -1):
            for i in range(cells - 1, width - 1 if j < height else -1, -1):
                if not abs(plane[j, i]) <= least:
                    height, width = max(height, j + 1), max(width, i + 1)
                    break
    return height, width
