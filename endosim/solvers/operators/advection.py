"""Second-order upwind advection along the straight lines of a grid."""

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner, summing_inner
from endosim.native.tape import Call, routine


def advection(speeds: Array, members: Array, right: int, up: int, change: Array) -> Call:
    """Adds −∂(speed · members) along each line of steps (right, up), at speeds in steps."""
    return _advect.bind(speeds, members, right, up, np.empty((5, max(speeds.shape))), change)


@routine
def _advect(speeds: Array, members: Array, right: int, up: int, work: Array, change: Array) -> None:
    rows, height, width = members.shape
    cell_speeds, stride = speeds.reshape(height * width), up * width + right
    for row in range(rows):
        cell_counts, cell_changes = (
            members[row].reshape(height * width),
            change[row].reshape(height * width),
        )
        for j in range(height):
            # A line starts at each cell that no step leads to.
            for i in range(width if not 0 <= j - up < height else right):
                cells = width - i if right else height
                cells = min(cells, height - j if up > 0 else j + 1 if up < 0 else cells)
                counts, along, first = work[0, :cells], work[1, :cells], j * width + i
                moving = 0.0
                for k in range(cells):
                    cell = np.uint64(first + k * stride)
                    counts[k], along[k] = cell_counts[cell], cell_speeds[cell]
                    moving += abs(counts[k] * along[k])
                if moving == 0:
                    continue
                _face_fluxes(counts, along, work[2], work[3], work[4])
                entering = 0.0
                for k in range(cells):
                    cell_changes[np.uint64(first + k * stride)] += entering - work[4, k]
                    entering = work[4, k]


@inner
def _van_leer(left: float, right: float) -> float:
    """Half the limited slope."""
    return max(left * right, 0.0) / (left + right if left * right > 0 else 1.0)


@summing_inner
def _face_fluxes(counts: Array, speeds: Array, density: Array, slope: Array, flux: Array) -> None:
    """flux[k] = members per unit time from node k to k + 1, by upwinding with van Leer slopes.

    The fluxes in each direction are then made to add up to Σ speed·count over the nodes that move
    that way. So a total follows its reaction exactly on any axis, and the order stays 2.
    """
    last = len(counts) - 1
    for k in range(last + 1):
        density[k] = max(counts[k], 0.0)
    density[0], density[last] = 2 * density[0], 2 * density[last]
    slope[0] = slope[last] = 0.0
    for k in range(last - 1):
        slope[k + 1] = _van_leer(density[k + 1] - density[k], density[k + 2] - density[k + 1])
    for k in range(last):
        speed = 0.5 * (speeds[k] + speeds[k + 1])
        flux[k] = max(speed, 0.0) * (density[k] + slope[k])
        flux[k] += min(speed, 0.0) * (density[k + 1] - slope[k + 1])
    # Members piled on an end node leave at that node's own speed, not at the face's.
    for face, end, sign in ((0, 0, 1.0), (last - 1, last, -1.0)):
        speed = sign * 0.5 * (speeds[face] + speeds[face + 1]) if last else 0.0
        if speed > 0:
            smooth = 2 * _van_leer(density[face], density[face + 1]) * speed
            flux[face] = sign * max(smooth, 0.5 * abs(speeds[end]) * density[end])
    up = down = wanted_up = wanted_down = 0.0
    for k in range(last):
        up, down = up + max(flux[k], 0.0), down - min(flux[k], 0.0)
        wanted_up += max(speeds[k], 0.0) * max(counts[k], 0.0)
        wanted_down -= min(speeds[k + 1], 0.0) * max(counts[k + 1], 0.0)
    # Too much flux is scaled down; too little is made up with first-order flux.
    scale_up = wanted_up / up if up > wanted_up else 1.0
    scale_down = wanted_down / down if down > wanted_down else 1.0
    rest_up = 1 - up / wanted_up if up < wanted_up else 0.0
    rest_down = 1 - down / wanted_down if down < wanted_down else 0.0
    for k in range(last):
        here, there = counts[k], counts[k + 1]
        flux[k] = (
            scale_up * max(flux[k], 0.0)
            + scale_down * min(flux[k], 0.0)
            + max(speeds[k], 0.0) * (rest_up * max(here, 0.0) + min(here, 0.0))
            + min(speeds[k + 1], 0.0) * (rest_down * max(there, 0.0) + min(there, 0.0))
        )
    flux[last] = 0.0
