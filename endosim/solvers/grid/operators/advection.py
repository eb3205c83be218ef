"""Second-order upwind advection along the straight lines of a grid.

The density is reconstructed linearly in each cell, with the limited slope of van Leer (1974, J.
Comput. Phys. 14, 361). Arrays over a bundle of parallel lines are flat, in the order (cell, line).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from endosim.native.calls import Call, routine
from endosim.native.function import Array
from endosim.native.inner import inner, summing_inner

# Neighbouring lines along the second axis are short and far apart in memory, so many go at once.
_BUNDLE = 32


class _Direction(NamedTuple):
    """One step along a line, in cells of a flattened grid of this width."""

    width: int
    right: int
    up: int


def advection(speeds: Array, members: Array, right: int, up: int, change: Array) -> Call:
    """change += −∂(speeds·members) along each line of steps (right, up).

    `speeds` is (height, width), in steps per unit time. The others are (row, height, width).
    """
    height, width = speeds.shape
    work = np.zeros((5, _BUNDLE + (max(height, width) if right else height * _BUNDLE)))
    rows = len(members), height * width
    shaped = speeds.ravel(), members.reshape(rows), change.reshape(rows)
    return partial(_advect, *shaped, _Direction(width, right, up), work, np.empty((4, _BUNDLE)))


def hopping(speeds: Array, members: Array, right: int, up: int, change: Array) -> Call:
    """As `advection`, but of first order: members hop to the next node at their own speed."""
    rows, stride = (len(members), speeds.size), up * speeds.shape[1] + right
    return partial(_hop, speeds.ravel(), members.reshape(rows), stride, change.reshape(rows))


@routine
def _hop(speeds: Array, members: Array, stride: int, change: Array) -> None:
    for row in range(len(members)):
        for cell in range(len(speeds)):
            target = cell + stride if speeds[cell] > 0 else cell - stride
            if 0 <= target < len(speeds):
                flow = abs(speeds[cell]) * members[row, cell]
                change[row, cell] -= flow
                change[row, target] += flow


@routine
def _advect(
    speeds: Array, members: Array, change: Array, direction: _Direction, work: Array, sums: Array
) -> None:
    width, right, up = direction
    height, stride = len(speeds) // width, up * width + right
    along, flux = work[1], work[4, _BUNDLE:]
    for row in range(len(members)):
        for j in range(height):
            # A line starts at each cell that no step leads to.
            starts = width if not 0 <= j - up < height else right
            for i in range(0, starts, 1 if right else _BUNDLE):
                lines = 1 if right else min(_BUNDLE, width - i)
                cells = width - i if right else height
                cells = min(cells, height - j if up > 0 else j + 1 if up < 0 else cells)
                first, counts = j * width + i, work[0, : cells * lines]
                _gather(members[row], first, stride, cells, lines, counts)
                if _is_empty(counts):
                    continue
                _gather(speeds, first, stride, cells, lines, along)
                _face_fluxes(counts, along, lines, work[2], work[3], flux)
                _match_totals(counts, along, lines, sums, flux)
                _scatter(work[4, _BUNDLE - lines :], first, stride, cells, lines, change[row])


@inner
def _gather(values: Array, first: int, stride: int, cells: int, lines: int, out: Array) -> None:
    """out[k·lines + l] is cell k of line l."""
    if lines == 1:
        for k in range(cells):
            out[k] = values[np.uint64(first + k * stride)]
        return
    for k in range(cells):
        source, target = values[first + k * stride :], out[k * lines :]
        for line in range(lines):
            target[line] = source[line]


@inner
def _is_empty(counts: Array) -> bool:
    found = False
    for k in range(len(counts)):
        found |= counts[k] != 0
    return not found


@inner
def _scatter(flux: Array, first: int, stride: int, cells: int, lines: int, change: Array) -> None:
    """change[cell k] += flux[k] − flux[k + 1], where flux[k] is on the face below cell k."""
    if lines == 1:
        for k in range(cells):
            change[np.uint64(first + k * stride)] += flux[k] - flux[k + 1]
        return
    for k in range(cells):
        below, above, out = flux[k * lines :], flux[(k + 1) * lines :], change[first + k * stride :]
        for line in range(lines):
            out[line] += below[line] - above[line]


@inner
def _van_leer(left: float, right: float) -> float:
    """Half of van Leer's slope: ab / (a + b) for differences a and b of one sign, else 0."""
    return max(left * right, 0.0) / (left + right if left * right > 0 else 1.0)


@summing_inner
def _face_fluxes(
    counts: Array, speeds: Array, lines: int, density: Array, slope: Array, flux: Array
) -> None:
    """flux[k] = v⁺·(f[k] + s[k]) + v⁻·(f[k + 1] − s[k + 1]), from node k to the next.

    v is the mean of the two nodes' speeds, f the density and s half its limited slope. The end
    cells are half cells, so there f is twice the count.
    """
    last = len(counts) - lines
    ahead, two_ahead = density[lines:], density[2 * lines :]
    slope_ahead, speed_ahead = slope[lines:], speeds[lines:]
    for k in range(len(counts)):
        density[k] = max(counts[k], 0.0)
    for line in range(lines):
        density[line], density[last + line] = 2 * density[line], 2 * density[last + line]
        slope[line] = slope[last + line] = flux[last + line] = 0.0
    for k in range(last - lines):
        slope_ahead[k] = _van_leer(ahead[k] - density[k], two_ahead[k] - ahead[k])
    for k in range(last):
        speed = 0.5 * (speeds[k] + speed_ahead[k])
        forth, back = density[k] + slope[k], ahead[k] - slope_ahead[k]
        flux[k] = max(speed, 0.0) * forth + min(speed, 0.0) * back
    # Members piled on an end node leave at that node's own speed, not at the face's.
    for line in range(lines if last else 0):
        for face, end, sign in ((line, line, 1.0), (last - lines + line, last + line, -1.0)):
            speed = sign * 0.5 * (speeds[face] + speed_ahead[face])
            if speed > 0:
                smooth = 2 * _van_leer(density[face], ahead[face]) * speed
                flux[face] = sign * max(smooth, 0.5 * abs(speeds[end]) * density[end])


@summing_inner
def _match_totals(counts: Array, speeds: Array, lines: int, sums: Array, flux: Array) -> None:
    """Corrects a line's fluxes, so that those in each direction add up to Σ speed·count.

    The first moment then follows its reaction exactly on any axis, and the order stays 2.
    """
    faces = len(counts) - lines
    there, back = counts[lines:], speeds[lines:]
    if lines == 1:
        up = down = wanted_up = wanted_down = 0.0
        for k in range(faces):
            up, down = up + max(flux[k], 0.0), down + max(-flux[k], 0.0)
            wanted_up += max(speeds[k], 0.0) * max(counts[k], 0.0)
            wanted_down += max(-back[k], 0.0) * max(there[k], 0.0)
        corrections = _correction(up, wanted_up) + _correction(down, wanted_down)
        for k in range(faces):
            flux[k] = _corrected(flux[k], counts[k], there[k], speeds[k], back[k], corrections)
        return
    for line in range(lines):
        sums[0, line] = sums[1, line] = sums[2, line] = sums[3, line] = 0.0
    for start in range(0, faces, lines):
        for line in range(lines):
            at = np.uint64(start + line)
            sums[0, line] += max(flux[at], 0.0)
            sums[1, line] += max(speeds[at], 0.0) * max(counts[at], 0.0)
            sums[2, line] += max(-flux[at], 0.0)
            sums[3, line] += max(-back[at], 0.0) * max(there[at], 0.0)
    for line in range(lines):
        sums[0, line], sums[1, line] = _correction(sums[0, line], sums[1, line])
        sums[2, line], sums[3, line] = _correction(sums[2, line], sums[3, line])
    for start in range(0, faces, lines):
        for line in range(lines):
            at = np.uint64(start + line)
            corrections = sums[0, line], sums[1, line], sums[2, line], sums[3, line]
            flux[at] = _corrected(
                flux[at], counts[at], there[at], speeds[at], back[at], corrections
            )


@inner
def _correction(found: float, wanted: float) -> tuple[float, float]:
    """(a, b) with a·found + b·wanted = wanted: a scales the flux, and b adds first-order flux."""
    return wanted / found if found > wanted else 1.0, 1 - found / wanted if found < wanted else 0.0


@summing_inner
def _corrected(
    flux: float,
    here: float,
    there: float,
    forth: float,
    back: float,
    corrections: tuple[float, ...],
) -> float:
    """One face's flux after `_correction`. A negative count moves by first-order upwinding."""
    scale_up, rest_up, scale_down, rest_down = corrections
    return (
        scale_up * max(flux, 0.0)
        + scale_down * min(flux, 0.0)
        + max(forth, 0.0) * (rest_up * max(here, 0.0) + min(here, 0.0))
        + min(back, 0.0) * (rest_down * max(there, 0.0) + min(there, 0.0))
    )
