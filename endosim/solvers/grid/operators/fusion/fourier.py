"""An FFT made for products of polynomials.

NumPy's and SciPy's cannot be called from compiled code, and sort their output, which a product
does not need. This one works on four lanes at once, and is several times faster for that use.

A line of n points is a polynomial in y, taken modulo yⁿ − i. Each pass splits a remainder modulo
yᵐ − w into those modulo the factors of yᵐ − w, until only the values at the n roots are left.
"""

import math
from functools import lru_cache

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.native.lanes import LANES, Index, Lanes, Memory, Reals, staged

_ODD_FACTORS = (1, 3, 5, 7)


@inner
def fast_length(length: int) -> int:
    """The least length that is as large, and is 1, 3, 5 or 7 times a power of 2."""
    unit = 1
    while 8 * unit < length:
        unit *= 2
    return -(-length // unit) * unit


def roots_up_to(length: int) -> Array:
    """Entry [p // 2, n + k] is the k-th root of yⁿ − i, for each fast n with the odd factor p."""
    return _roots(1 << max(length - 1, 8).bit_length())


@lru_cache(maxsize=8)
def _roots(most: int) -> Array:
    table = np.zeros((len(_ODD_FACTORS), 2 * most), dtype=complex)
    for row, odd in zip(table, _ODD_FACTORS, strict=True):
        turns = (0.25 + np.arange(odd)) / odd
        while len(turns) <= most:
            row[len(turns) : 2 * len(turns)] = np.exp(2j * np.pi * (turns - turns.round()))
            turns = (turns[:, None] / 2 + [0, 0.5]).ravel()
    return table


@inner
def odd_factor(length: int) -> int:
    while length % 2 == 0:
        length //= 2
    return length


@inner
def forward(points: Array, length: int, table: Array) -> None:
    """Turns the coefficients in `points` (point, 2·LANES) into the values at the roots."""
    blocks = odd_factor(length)
    roots, span = table[blocks // 2], length // blocks
    if blocks == 3:
        _pass(points, roots, 1, span, 3, False)
    elif blocks == 5:
        _pass(points, roots, 1, span, 5, False)
    elif blocks == 7:
        _pass(points, roots, 1, span, 7, False)
    if _is_twice_a_square(span):
        _pass(points, roots, blocks, span // 2, 2, False)
        blocks, span = 2 * blocks, span // 2
    while span > 1:
        _pass(points, roots, blocks, span // 4, 4, False)
        blocks, span = 4 * blocks, span // 4


@inner
def backward(points: Array, length: int, table: Array) -> None:
    """Undoes `forward`, but for a factor of `length`."""
    odd = odd_factor(length)
    roots, blocks, span = table[odd // 2], length, 1
    while blocks >= 4 * odd:
        _pass(points, roots, blocks // 4, span, 4, True)
        blocks, span = blocks // 4, 4 * span
    if blocks > odd:
        _pass(points, roots, odd, span, 2, True)
        span *= 2
    if odd == 3:
        _pass(points, roots, 1, span, 3, True)
    elif odd == 5:
        _pass(points, roots, 1, span, 5, True)
    elif odd == 7:
        _pass(points, roots, 1, span, 7, True)


@staged
def add_products(
    one: Memory,
    other: Memory,
    weight: Reals,
    roots: Memory,
    stride: Index,
    length: Index,
    out: Memory,
) -> None:
    """out += weight·one·other, where point k is a polynomial modulo x⁴ − roots[stride·k]."""
    for k in length:
        first, second = one[k], other[k] * weight
        wrapped, total = second * roots.spread(stride * k), out[k]
        for power in range(LANES):
            shifted = wrapped.shuffled(second, range(LANES - power, 2 * LANES - power))
            total = total.plus_product(first.shuffled(first, [power] * LANES), shifted)
        out[k] = total


@inner
def _is_twice_a_square(power_of_two: int) -> bool:
    return power_of_two & 0x2AAAAAAAAAAAAAAA != 0


@staged
def _pass(
    points: Memory, roots: Memory, blocks: Index, span: Index, radix: int, undo: bool
) -> None:
    """Splits each of `blocks` remainders into `radix` of `span` points, or joins them again."""
    for block in blocks:
        root = roots.spread((blocks + block) * radix)
        powers = [root.conjugate() if undo else root]
        while len(powers) < radix - 1:
            powers.append(powers[len(powers) // 2] * powers[(len(powers) - 1) // 2])
        for offset in span:
            places = [(block * radix + part) * span + offset for part in range(radix)]
            # The roots of a block of four are listed as those of two blocks of two.
            remainders = [places[k] for k in ((0, 2, 1, 3) if radix == 4 else range(radix))]
            values = [points[place] for place in (remainders if undo else places)]
            if undo:
                values = _small_transform([values[-k] for k in range(radix)])
            values[1:] = [value * power for value, power in zip(values[1:], powers, strict=True)]
            if not undo:
                values = _small_transform(values)
            for place, value in zip(places if undo else remainders, values, strict=True):
                points[place] = value


def _small_transform(values: list[Lanes]) -> list[Lanes]:
    """Entry k is Σ values[m]·exp(2πi·km/p), where the length p is 2, 4 or odd."""
    count = len(values)
    if count == 2:
        return [values[0] + values[1], values[0] - values[1]]
    if count == 4:
        (a, b), (c, d) = _small_transform(values[::2]), _small_transform(values[1::2])
        return [a + c, b + d.times_i(), a - c, b - d.times_i()]
    half = range(1, count // 2 + 1)
    sums = [values[m] + values[-m] for m in half]
    differences = [values[m] - values[-m] for m in half]
    out = [sum(sums, values[0])] * count
    for k in half:
        angles = [2 * math.pi * ((k * m + half[-1]) % count - half[-1]) / count for m in half]
        even = sum((x * math.cos(angle) for x, angle in zip(sums, angles, strict=True)), values[0])
        sines = [x * math.sin(angle) for x, angle in zip(differences, angles, strict=True)]
        odd = sum(sines[1:], sines[0]).times_i()
        out[k], out[-k] = even + odd, even - odd
    return out
