"""Members that move along the axes: growth, and reactions on contents that have an axis."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from endosim.native.function import Array
from endosim.native.kernel import kernel
from endosim.solvers import problem
from endosim.solvers.fields import weighted_sum
from endosim.solvers.operators.base import Edge, Linear, Operator, Setting, State
from endosim.solvers.operators.rate import Rate


class Transport(Operator):
    """All drifts of one population, as one net velocity along each axis.

    No member leaves the grid: at an end, the drifts that push outwards slow down until the net
    velocity is 0, and the ledger books only what they really do.
    """

    def __init__(self, terms: Sequence[problem.Drift], setting: Setting) -> None:
        self._terms = terms
        self._domain = domain = setting.domains[terms[0].population]
        axes = len(domain.grid.axes)
        self._rates = [
            Rate(term.label, term.rate[0][1] if term.rate else (), domain, setting.slots, True)
            for term in terms
        ]
        self._changes = np.zeros((len(terms), 2))
        self._changes[:, :axes] = [term.changes[:axes] for term in terms]
        self._axes = np.flatnonzero(self._changes.any(axis=0)).tolist()
        self._held = setting.add_edges(
            [
                Edge(term.label, domain.number, axis, side)
                for term in terms
                for axis in range(axes)
                for side in ("lower", "upper")
            ]
        )
        self._fixed: tuple[Array, Array, Array] | None = None
        self.inputs = set().union(*(rate.inputs for rate in self._rates))

    def add(self, slots: Array, state: State, change: State) -> None:
        grid, members = self._domain.grid, state.populations[self._domain.number]
        rates, refused, velocities = self._motion(slots, members)
        for axis in self._axes:
            out = change.populations[self._domain.number]
            _advect(velocities[axis], members, axis, grid.axes[axis].step, out)
        self._book(range(len(rates)), rates, members, change)
        held = change.held[self._held].reshape(len(rates), -1, 2)
        _add_held(refused, self._changes, members[0], held)

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        """First-order upwinding. A drift along both axes conserves only if they stay together."""
        rates, _, velocities = self._motion(slots, state.populations[self._domain.number])
        together = self._changes.all(axis=1).any()
        for axes in [self._axes] if together else [[axis] for axis in self._axes]:
            entries = []
            for axis in axes:
                speeds = velocities[axis] / self._domain.grid.axes[axis].step
                up, down = np.maximum(speeds, 0), np.maximum(-speeds, 0)
                entries += [(2 - axis, 1, up), (2 - axis, -1, down), (2 - axis, 0, -up - down)]
            drifts = np.flatnonzero(self._changes[:, axes].any(axis=1)).tolist()
            yield Linear(self._domain.number, entries, partial(self._book, drifts, rates))

    def check(self, slots: Array, state: State) -> None:
        for rate in self._rates:
            rate.check(slots, state.populations[self._domain.number])

    def _book(self, drifts: Sequence[int], rates: Array, members: Array, change: State) -> None:
        for drift in drifts:
            change.flows[self._terms[drift].account] += weighted_sum(rates[drift], members[0])

    def _motion(self, slots: Array, members: Array) -> tuple[Array, Array, Array]:
        """The rates that act and those refused, (drift, cell…), and velocities (axis, cell…)."""
        if self._fixed is not None:
            return self._fixed
        rates = np.array([rate.at(slots, members) for rate in self._rates])
        motion = rates, np.zeros_like(rates), np.empty((2, *rates.shape[1:]))
        _confine(self._changes, *motion)
        if all(rate.is_fixed for rate in self._rates):
            self._fixed = motion
        return motion


@kernel
def _confine(changes: Array, rates: Array, refused: Array, velocities: Array) -> None:
    drifts, height, width = rates.shape
    for j in range(height):
        for i in range(width):
            outward = (
                -1.0 if i == 0 else 1.0 if i == width - 1 else 0.0,
                -1.0 if j == 0 else 1.0 if j == height - 1 else 0.0,
            )
            # In a corner, slowing for one axis can turn the other outwards; at last, stop.
            for attempt in range(8 if outward[0] or outward[1] else 0):
                axis = attempt % 2
                leaving = entering = 0.0
                for drift in range(drifts):
                    push = outward[axis] * changes[drift, axis] * rates[drift, j, i]
                    leaving, entering = leaving + max(push, 0.0), entering - min(push, 0.0)
                if leaving <= entering * (1 + 1e-14):
                    continue
                for drift in range(drifts):
                    push = outward[axis] * changes[drift, axis] * rates[drift, j, i]
                    kept = 0.0 if attempt >= 6 else entering / leaving if push > 0 else 1.0
                    refused[drift, j, i] += (1 - kept) * rates[drift, j, i]
                    rates[drift, j, i] *= kept
            for axis in range(2):
                velocity = 0.0
                for drift in range(drifts):
                    velocity += changes[drift, axis] * rates[drift, j, i]
                velocities[axis, j, i] = 0.0 if velocity * outward[axis] > 0 else velocity


@kernel
def _add_held(refused: Array, changes: Array, counts: Array, held: Array) -> None:
    """held[drift, axis, end] += the refused outward flow through that end."""
    for drift in range(held.shape[0]):
        for axis in range(held.shape[1]):
            for end in range(2):
                for k in range(counts.shape[axis]):
                    j, i = (k, -end) if axis == 0 else (-end, k)
                    push = (2 * end - 1) * changes[drift, axis] * refused[drift, j, i]
                    held[drift, axis, end] += max(push, 0.0) * counts[j, i]


@kernel
def _advect(velocities: Array, members: Array, axis: int, step: float, change: Array) -> None:
    """Adds −∂(velocity · members)/∂x along one axis, line by line."""
    rows, height, width = members.shape
    cells = width if axis == 0 else height
    counts, speeds, work = np.empty(cells), np.empty(cells), np.empty((3, cells))
    for row in range(rows):
        for line in range(height if axis == 0 else width):
            occupied = False
            for k in range(cells):
                j, i = (line, k) if axis == 0 else (k, line)
                counts[k], speeds[k] = members[row, j, i], velocities[j, i] / step
                occupied |= counts[k] * speeds[k] != 0
            if not occupied:
                continue
            _face_fluxes(counts, speeds, work[0], work[1], work[2])
            for k in range(cells):
                j, i = (line, k) if axis == 0 else (k, line)
                change[row, j, i] += (work[2, k - 1] if k else 0.0) - work[2, k]


@kernel
def _van_leer(left: float, right: float) -> float:
    """Half the limited slope."""
    return left * right / (left + right) if left * right > 0 else 0.0


@kernel
def _face_fluxes(counts: Array, speeds: Array, density: Array, slope: Array, flux: Array) -> None:
    """flux[k] = members per unit time from node k to k + 1, by upwinding with van Leer slopes.

    The fluxes in each direction are then made to add up to Σ speed·count over the nodes that move
    that way. So a total follows its reaction exactly on any axis, and the order stays 2.
    """
    last = len(counts) - 1
    for k in range(last + 1):
        density[k] = max(counts[k], 0.0) * (2 if k == 0 or k == last else 1)
    for k in range(1, last):
        slope[k] = _van_leer(density[k] - density[k - 1], density[k + 1] - density[k])
    up = down = wanted_up = wanted_down = 0.0
    for k in range(last):
        speed = 0.5 * (speeds[k] + speeds[k + 1])
        upwind = k if speed > 0 else k + 1
        if 0 < upwind < last:
            flux[k] = speed * (density[upwind] + (slope[upwind] if speed > 0 else -slope[upwind]))
        else:
            # Members piled on an end node leave at that node's own speed, not at the face's.
            smooth = 2 * _van_leer(density[k], density[k + 1]) * abs(speed)
            flux[k] = np.sign(speed) * max(smooth, 0.5 * abs(speeds[upwind]) * density[upwind])
        up, down = up + max(flux[k], 0.0), down - min(flux[k], 0.0)
        wanted_up += max(speeds[k], 0.0) * max(counts[k], 0.0)
        wanted_down -= min(speeds[k + 1], 0.0) * max(counts[k + 1], 0.0)
    # Too much flux is scaled down; too little is made up with first-order flux.
    scale_up = wanted_up / up if up > wanted_up else 1.0
    scale_down = wanted_down / down if down > wanted_down else 1.0
    rest_up = 1 - up / wanted_up if up < wanted_up else 0.0
    rest_down = 1 - down / wanted_down if down < wanted_down else 0.0
    for k in range(last):
        flux[k] *= scale_up if flux[k] > 0 else scale_down
        flux[k] += max(speeds[k], 0.0) * counts[k] * (rest_up if counts[k] > 0 else 1.0)
        below = counts[k + 1]
        flux[k] += min(speeds[k + 1], 0.0) * below * (rest_down if below > 0 else 1.0)
    flux[last] = 0.0
