"""The gain from fusion with a factored kernel, as zero-padded FFTs over the occupied cells.

Lines along the first axis are transformed as `points`, which need no padding. The columns of the
result are padded, and are transformed, multiplied and transformed back one at a time.
"""

import math
from functools import cache, partial
from itertools import product

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array, Indices
from endosim.native.inner import inner, summing_inner
from endosim.native.lanes import LANES
from endosim.native.threads import in_phases, spare_cores
from endosim.solvers.grid.array_routines import clearing
from endosim.solvers.grid.operators.fusion import fourier, points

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
    if not coefficients.size:
        return clearing(out)
    rows, height, width = out.shape
    start = 0 if second is first else rows * len(first)
    planes = start + rows * len(second)
    wide, tall = fourier.fast_length(-(-width // LANES)), fourier.fast_length(2 * height - 1)
    table = fourier.roots_up_to(max(wide, tall))
    # An odd distance between lines keeps a column from falling into one set of the cache.
    lines = points.empty(planes + rows * (height == 1), height, wide | 1)
    plan, noise = np.empty(5, dtype=np.int64), np.empty(rows)
    terms = start, coefficients, products
    parts = planes * height * width // _CELLS_PER_THREAD if height > 1 else 1
    parts = min(parts, spare_cores(), _MOST_THREADS) if parts > 1 else 1
    shares = [(plan, table, lines, part, parts) for part in range(parts)]
    phases = [
        [partial(_transform_lines, *share, first, second) for share in shares],
        [
            partial(_multiply_columns, *share, *terms, points.empty(planes + rows, tall | 1))
            for share in shares
        ],
        [partial(_restore_lines, *share, noise, out) for share in shares],
    ]
    planning = partial(_plan, first, second, *terms, np.empty(planes), noise, plan)
    return in_order([planning, *in_phases(phases)])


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
            points.load(cells[j], length, lines[plane, j])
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
            points.copy(lines[plane, 0, i], stride, height, columns[plane], 1)
            points.clear(columns[plane, height:], padded - height)
            fourier.forward(columns[plane], padded, table)
        _multiply(columns, start, coefficients, products, roots[i:], 0, padded)
        for row in range(-rows, 0):
            fourier.backward(columns[row], padded, table)
            points.copy(columns[row], 1, plan[_LINES_OUT], lines[row, 0, i], stride)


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
            points.unload(line, length, used, scale, noise[row], out[row, j])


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
        points.clear(spectra[totals + row], length)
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
