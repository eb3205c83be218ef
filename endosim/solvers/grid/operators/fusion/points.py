"""How a line of cells lies in the points that `fourier` transforms.

The line is a polynomial in x, and four neighbours make a point, with y = x⁴. Modulo xᵐ − i, a real
product has its first m coefficients in the real parts and the rest in the imaginary ones.
"""

import math

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.native.lanes import LANES, Index, Memory, staged


def empty(*shape: int) -> Array:
    """Each point is a whole line of the cache."""
    length = 2 * LANES * math.prod(shape)
    spare = np.empty(length + 2 * LANES)
    skipped = -(spare.ctypes.data // 8) % (2 * LANES)
    return spare[skipped : skipped + length].reshape(*shape, 2 * LANES)


@inner
def load(cells: Array, length: int, points: Array) -> None:
    whole = min(len(cells) // LANES, length)
    clear(points, length)
    _copy_reals(cells, whole, points)
    for i in range(LANES * whole, min(len(cells), LANES * length)):
        points[whole, i - LANES * whole] = cells[i]


@inner
def unload(points: Array, length: int, used: int, scale: float, noise: float, out: Array) -> None:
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
def clear(points: Array, length: int) -> None:
    for k in range(length):
        for lane in range(2 * LANES):
            points[k, lane] = 0.0


@staged
def copy(source: Memory, stride: Index, length: Index, out: Memory, out_stride: Index) -> None:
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
