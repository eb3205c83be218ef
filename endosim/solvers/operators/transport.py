"""Members that move along the axes: growth, and reactions on contents that have an axis."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from endosim.native.function import Array
from endosim.native.kernel import kernel
from endosim.solvers import problem
from endosim.solvers.fields import weighted_sum
from endosim.solvers.operators.advection import advect
from endosim.solvers.operators.base import FLAT, Edge, Linear, Operator, Setting, State
from endosim.solvers.operators.rate import Rate

# The directions in which members move, as steps along the first and the second axis.
_TRACKS = np.array([(1, 0), (0, 1), (1, 1), (1, -1)])


class Transport(Operator):
    """All drifts of one population, as one net speed along each track.

    No member leaves the grid: at an end, the drifts that push outwards slow down until the net
    speed is 0, and the ledger books only what they really do.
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
        self._moves = _in_steps(self._changes, [axis.step for axis in domain.grid.axes])
        self._tracks = np.flatnonzero(self._moves.any(axis=0)).tolist()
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
        members, out = (
            state.populations[self._domain.number],
            change.populations[self._domain.number],
        )
        rates, refused, speeds = self._motion(slots, members)
        for track in self._tracks:
            advect(speeds[track], members, *_TRACKS[track], out)
        self._book(range(len(rates)), rates, members, change)
        held = change.held[self._held].reshape(len(rates), -1, 2)
        _add_held(refused, self._changes, members[0], held)

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        """First-order upwinding. A drift along both axes conserves only if they stay together."""
        rates, _, speeds = self._motion(slots, state.populations[self._domain.number])
        together = self._changes.all(axis=1).any()
        for tracks in [self._tracks] if together else [[track] for track in self._tracks]:
            entries = []
            for track in tracks:
                (right, up), width = _TRACKS[track], speeds.shape[2]
                dimension, step = (FLAT, up * width + right) if together else (2 - track, 1)
                ahead, back = np.maximum(speeds[track], 0), np.maximum(-speeds[track], 0)
                entries += [(dimension, step, ahead), (dimension, -step, back)]
                entries.append((dimension, 0, -ahead - back))
            drifts = np.flatnonzero(self._moves[:, tracks].any(axis=1)).tolist()
            yield Linear(self._domain.number, entries, partial(self._book, drifts, rates))

    def check(self, slots: Array, state: State) -> None:
        for rate in self._rates:
            rate.check(slots, state.populations[self._domain.number])

    def _book(self, drifts: Sequence[int], rates: Array, members: Array, change: State) -> None:
        for drift in drifts:
            change.flows[self._terms[drift].account] += weighted_sum(rates[drift], members[0])

    def _motion(self, slots: Array, members: Array) -> tuple[Array, Array, Array]:
        """The rates that act and those refused, (drift, cell…), and speeds (track, cell…)."""
        if self._fixed is not None:
            return self._fixed
        rates = np.array([rate.at(slots, members) for rate in self._rates])
        motion = rates, np.zeros_like(rates), np.empty((len(_TRACKS), *rates.shape[1:]))
        _confine(self._moves, *motion)
        if all(rate.is_fixed for rate in self._rates):
            self._fixed = motion
        return motion


def _in_steps(changes: Array, steps: list[float]) -> Array:
    """(drift, track): the steps that one unit of each drift makes along each of `_TRACKS`.

    A reaction between two contents goes along a diagonal if the grid has one in its direction.
    Axis by axis, a fast one would smear out the sum that it keeps in each member.
    """
    moves = np.zeros((len(changes), len(_TRACKS)))
    moves[:, : len(steps)] = changes[:, : len(steps)] / steps
    for move in moves:
        right, up = move[:2]
        if right and abs(abs(up / right) - 1) < 1e-13:
            move[:] = 0
            move[2 if up * right > 0 else 3] = right
    return moves


@kernel
def _confine(moves: Array, rates: Array, refused: Array, speeds: Array) -> None:
    drifts, height, width = rates.shape
    for j in range(height):
        for i in range(0, width, 1 if j == 0 or j == height - 1 else max(width - 1, 1)):
            # In a corner, slowing for one track can turn another outwards; at last, stop.
            for attempt in range(4):
                if not _slow_down(moves, rates, refused, j, i, attempt == 3):
                    break
    speeds[:] = 0
    for track in range(len(_TRACKS)):
        for drift in range(drifts):
            for j in range(height if moves[drift, track] else 0):
                for i in range(width):
                    speeds[track, j, i] += moves[drift, track] * rates[drift, j, i]


@kernel
def _slow_down(moves: Array, rates: Array, refused: Array, j: int, i: int, stop: bool) -> bool:
    """Slows the drifts that push one cell's members off the grid. Returns whether any did."""
    drifts, height, width = rates.shape
    slowed = False
    for track in range(len(_TRACKS)):
        for sign in (-1, 1):
            right, up = sign * _TRACKS[track, 0], sign * _TRACKS[track, 1]
            if 0 <= i + right < width and 0 <= j + up < height:
                continue
            leaving = entering = 0.0
            for drift in range(drifts):
                push = sign * moves[drift, track] * rates[drift, j, i]
                leaving, entering = leaving + max(push, 0.0), entering - min(push, 0.0)
            if leaving <= entering * (1 + 1e-15):
                continue
            slowed = True
            for drift in range(drifts):
                push = sign * moves[drift, track] * rates[drift, j, i]
                kept = 0.0 if stop else entering / leaving if push > 0 else 1.0
                refused[drift, j, i] += (1 - kept) * rates[drift, j, i]
                rates[drift, j, i] *= kept
    return slowed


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
