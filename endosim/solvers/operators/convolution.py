"""The gain from fusion with a factored kernel, as zero-padded FFTs over the occupied cells.

A line of cells is a polynomial in x, and four neighbours make a point of `fourier`, with y = x⁴.
Modulo xᵐ − i, a real product has its first m coefficients in the real parts and the rest in the
imaginary ones. So lines need no padding; only the second axis is padded.
"""

import math
from functools import cache
from itertools import product

import numpy as np

from endosim.native.function import Array, Indices
from endosim.native.inner import inner, summing_inner
from endosim.native.lanes import LANES, Index, Memory, staged
from endosim.native.tape import Call, Tape, routine
from endosim.native.threads import in_phases, spare_cores
from endosim.solvers.operators import fourier

_NOISE = 6 * float(np.finfo(float).eps)
"""The round-off in a cell of a ∗ b stays below this times the Euclidean norms of a and b."""
_CELLS_PER_THREAD = 100_000
"""With fewer, waking a thread costs about as much as it saves."""
# The rest of a step runs on one thread, so more would gain little.
_MOST_THREADS = 4
# A plan's entries. The lengths of the transforms, along lines and across them, count points.
_LINES_IN, _LINES_OUT, _CELLS_OUT, _LENGTH, _PADDED = range(5)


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
    rows, height, width = out.shape
    start = 0 if second is first else rows * len(first)
    planes = start + rows * len(second)
    wide, tall = fourier.fast_length(-(-width // LANES)), fourier.fast_length(2 * height - 1)
    table = fourier.roots_up_to(max(wide, tall))
    # An odd distance between lines keeps a column from falling into one set of the cache.
    lines = _points(planes + rows * (height == 1), height, wide | 1)
    plan, noise = np.empty(5, dtype=np.int64), np.empty(rows)
    terms = start, coefficients, products
    parts = planes * height * width // _CELLS_PER_THREAD if height > 1 else 1
    parts = min(parts, spare_cores(), _MOST_THREADS) if parts > 1 else 1
    shares = [(plan, table, lines, part, parts) for part in range(parts)]
    phases = [
        [_transform_lines.bind(*share, first, second) for share in shares],
        [
            _multiply_columns.bind(*share, *terms, _points(planes + rows, tall | 1))
            for share in shares
        ],
        [_restore_lines.bind(*share, noise, out) for share in shares],
    ]
    planning = _plan.bind(first, second, *terms, np.empty(planes), noise, plan)
    return Tape([planning, *in_phases(phases)])


def _points(*shape: int) -> Array:
    """Each point is a whole line of the cache."""
    length = 2 * LANES * math.prod(shape)
    spare = np.empty(length + 2 * LANES)
    skipped = -(spare.ctypes.data // 8) % (2 * LANES)
    return spare[skipped : skipped + length].reshape(*shape, 2 * LANES)


@routine
def _plan(
    first: Array,
    second: Array,
    start: int,
    coefficients: Array,
    products: Indices,
    norms: Array,
    noise: Array,
    plan: Indices,
) -> None:
    """Finds the extents that the phases work on, and each row's round-off.

    A plane is one row of one term. Those of the second side begin at `start`, which is 0 if the
    two sides are the same.
    """
    height, width = other_height, other_width = _occupied(first, norms)
    if start:
        other_height, other_width = _occupied(second, norms[start:])
    tall, rows = height + other_height - 1, len(noise)
    plan[_LINES_IN], plan[_LINES_OUT] = max(height, other_height), min(tall, first.shape[2])
    plan[_LENGTH] = fourier.fast_length(-(-max(width, other_width) // LANES))
    plan[_PADDED], plan[_CELLS_OUT] = fourier.fast_length(tall), width + other_width - 1
    for row in range(rows):
        noise[row] = 0.0
    for k in range(coefficients.shape[0]):
        for m in range(coefficients.shape[1]):
            for entry in range(len(products) if coefficients[k, m] else 0):
                one, other = k * rows + products[entry, 1], start + m * rows + products[entry, 2]
                weight = abs(coefficients[k, m]) * products[entry, 3]
                noise[products[entry, 0]] += _NOISE * weight * norms[one] * norms[other]


@routine
def _transform_lines(
    plan: Indices, table: Array, lines: Array, part: int, parts: int, first: Array, second: Array
) -> None:
    rows, height, length = first.shape[1], plan[_LINES_IN], plan[_LENGTH]
    for plane in range(len(lines) - rows * (lines.shape[1] == 1)):
        term, row = plane // rows, plane % rows
        cells = first[term, row] if term < len(first) else second[term - len(first), row]
        for j in range(height * part // parts, height * (part + 1) // parts):
            _load(cells[j], length, lines[plane, j])
            fourier.forward(lines[plane, j], length, table)


@routine
def _multiply_columns(
    plan: Indices,
    table: Array,
    lines: Array,
    part: int,
    parts: int,
    start: int,
    coefficients: Array,
    products: Indices,
    columns: Array,
) -> None:
    """Leaves the products in the last planes of `lines`. A column stays in the cache throughout."""
    height, length, padded = plan[_LINES_IN], plan[_LENGTH], plan[_PADDED]
    rows, stride = products[-1, 0] + 1, lines.shape[2]
    roots = table[fourier.odd_factor(length) // 2, length:]
    if lines.shape[1] == 1:
        spectra = lines.reshape((len(lines), stride, 2 * LANES))
        _multiply(spectra, start, coefficients, products, roots, 1, length)
        return
    for i in range(length * part // parts, length * (part + 1) // parts):
        for plane in range(len(lines)):
            _copy(lines[plane, 0, i], stride, height, columns[plane], 1)
            _clear(columns[plane, height:], padded - height)
            fourier.forward(columns[plane], padded, table)
        _multiply(columns, start, coefficients, products, roots[i:], 0, padded)
        for row in range(-rows, 0):
            fourier.backward(columns[row], padded, table)
            _copy(columns[row], 1, plan[_LINES_OUT], lines[row, 0, i], stride)


@routine
def _restore_lines(
    plan: Indices, table: Array, lines: Array, part: int, parts: int, noise: Array, out: Array
) -> None:
    (rows, height, _), length = out.shape, plan[_LENGTH]
    scale = 1 / (length * plan[_PADDED])
    for row in range(rows):
        for j in range(height * part // parts, height * (part + 1) // parts):
            line, used = lines[row - rows, j], plan[_CELLS_OUT] * (j < plan[_LINES_OUT])
            if used:
                fourier.backward(line, length, table)
            _unload(line, length, used, scale, noise[row], out[row, j])


@summing_inner
def _occupied(values: Array, norms: Array) -> tuple[int, int]:
    """The height and width outside which all is below round-off. It fills in the planes' norms."""
    terms, rows, lines, cells = values.shape
    height = width = 1
    for number in range(terms * rows):
        plane, squares = values[number // rows, number % rows], 0.0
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


@inner
def _multiply(
    spectra: Array,
    start: int,
    coefficients: Array,
    products: Indices,
    roots: Array,
    stride: int,
    length: int,
) -> None:
    """Sums the products into the last planes. With equal sides, a pair counts both ways."""
    rows = products[-1, 0] + 1
    totals = len(spectra) - rows
    for row in range(rows):
        _clear(spectra[totals + row], length)
    for k in range(coefficients.shape[0]):
        for m in range(coefficients.shape[1]):
            for entry in range(len(products)):
                one, other = k * rows + products[entry, 1], start + m * rows + products[entry, 2]
                weight = coefficients[k, m] if one <= other else 0.0
                weight += coefficients[m, k] if start == 0 and one < other else 0.0
                if weight != 0:
                    total, weight = totals + products[entry, 0], weight * products[entry, 3]
                    fourier.add_products(
                        spectra[one], spectra[other], weight, roots, stride, length, spectra[total]
                    )


@inner
def _load(cells: Array, length: int, points: Array) -> None:
    whole = min(len(cells) // LANES, length)
    _clear(points, length)
    _copy_reals(cells, whole, points)
    for i in range(LANES * whole, min(len(cells), LANES * length)):
        points[whole, i - LANES * whole] = cells[i]


@inner
def _unload(points: Array, length: int, used: int, scale: float, noise: float, out: Array) -> None:
    """The first `used` cells are the real parts and then the imaginary ones; the rest are 0."""
    used = min(used, len(out))
    whole = used // LANES
    _copy_part(points, 0, min(whole, length), out)
    _copy_part(points, 1, whole - length, out[LANES * length :])
    for i in range(LANES * whole, used):
        out[i] = points[whole % length, i % LANES + LANES * (whole // length)]
    signal, rest = out[:used], out[used:]
    for i in range(len(signal)):
        signal[i] = 0.0 if abs(signal[i] * scale) < noise else signal[i] * scale
    for i in range(len(rest)):
        rest[i] = 0.0


@inner
def _clear(points: Array, length: int) -> None:
    for k in range(length):
        for lane in range(2 * LANES):
            points[k, lane] = 0.0


@staged
def _copy(source: Memory, stride: Index, length: Index, out: Memory, out_stride: Index) -> None:
    for k in length:
        out[k * out_stride] = source[k * stride]


@staged
def _copy_reals(cells: Memory, length: Index, points: Memory) -> None:
    for k in length:
        points.put_reals(k * 2, cells.reals(k))


@staged
def _copy_part(points: Memory, part: int, length: Index, cells: Memory) -> None:
    for k in length:
        cells.put_reals(k, points.reals(k * 2 + part))
