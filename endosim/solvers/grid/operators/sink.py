"""Members that leave a population."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array, Indices
from endosim.solvers.grid import problem
from endosim.solvers.grid.array_routines import MINUS_ONE, ONE, adding_sum, copying
from endosim.solvers.grid.elements.embedding import ElementPlacement
from endosim.solvers.grid.operators.interface import Edge, Linear, Operator, Setting, State
from endosim.solvers.grid.operators.rate import Rate
from endosim.solvers.grid.projection.fields import Tracked
from endosim.solvers.grid.projection.remapping import Placement


class Sink(Operator):
    """d(state)/dt = −rate · state, with what the members carry booked in the term's accounts."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        self._term = term
        self._grid = setting.domains[term.population].grid
        self._rate = Rate(term.label, term.rate, setting.domains[term.population], setting.slots)
        self.inputs = self._rate.inputs

    def bind(self, slots: Array, state: State, change: State) -> Call:
        members = state.populations[self._term.population]
        rates, update = self._track(slots, members)
        return in_order([*update, self._draining(rates, ONE, members, change, True)])

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        rates, update = self._track(slots, state.populations[self._term.population])
        diagonal = -rates
        update = update and [*update, copying(rates, diagonal, MINUS_ONE)]
        book = partial(self._draining, rates)
        yield Linear(self._term.population, [(0, 0, diagonal)], update, book)

    def check(self, slots: Array, state: State) -> None:
        self._rate.check(slots, state.populations[self._term.population])

    def _track(self, slots: Array, members: Array) -> Tracked:
        return self._rate.track_rows(slots, members)

    def _draining(
        self, rates: Array, scale: Array, members: Array, change: State, remove: bool = False
    ) -> Call:
        own, flows = change.populations[self._term.population], change.flows[self._term.accounts]
        return partial(
            _drain, _Outflow(rates, scale, members), self._grid.geometry, remove, own, flows
        )


class Transfer(Sink):
    """A sink whose members join another population. One that would not fit there stays."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        super().__init__(term, setting)
        assert term.destination is not None
        target = setting.domains[term.destination.population]
        self._target = target.number
        kind = ElementPlacement if target.grid.element_axes else Placement
        self._placement = placement = kind(self._grid, target.grid, term.destination)
        axes = range(len(target.grid.axes))
        self._held = setting.add_edges([Edge(term.label, target.number, i, "upper") for i in axes])
        self._stuck = [placement.positions[axis] * placement.past_end(axis) for axis in axes]

    def bind(self, slots: Array, state: State, change: State) -> Call:
        calls = [super().bind(slots, state, change)]
        if not self._placement.fits.all():
            members = state.populations[self._term.population]
            (rates, update), held = self._rate.track_rows(slots, members), change.held[self._held]
            trying = np.empty_like(rates[0])
            calls += [*update, partial(np.multiply, rates[0], members[0], trying)]
            calls += [adding_sum(stuck, trying, held[i:]) for i, stuck in enumerate(self._stuck)]
        return in_order(calls)

    def _track(self, slots: Array, members: Array) -> Tracked:
        (rates, update), fits = self._rate.track_rows(slots, members), self._placement.fits
        fitting = rates * fits
        return fitting, update and [*update, partial(np.multiply, rates, fits, fitting)]

    def _draining(
        self, rates: Array, scale: Array, members: Array, change: State, remove: bool = False
    ) -> Call:
        target, matrix = change.populations[self._target].reshape(-1), self._placement.matrix

        def arrive() -> None:
            target[:] += matrix @ (scale * rates * members).ravel()

        return in_order([super()._draining(rates, scale, members, change, remove), arrive])


class _Outflow(NamedTuple):
    """The flow scale[0]·rates·members, of members (row, height, width) at rates (row or 1, …)."""

    rates: Array
    scale: Array
    members: Array


@routine
def _drain(
    outflow: _Outflow,
    geometry: tuple[Array, Array, Indices],
    remove: bool,
    change: Array,
    flows: Array,
) -> None:
    """Adds to `flows` how much of each coordinate the outflow carries.

    With `remove`, it also subtracts rates·members from `change`.
    """
    (rates, scale, members), (first, second, rows) = outflow, geometry
    for row in range(members.shape[0]):
        own = rates[min(row, len(rates) - 1)]
        for j in range(members.shape[1]):
            total = by_first = 0.0
            for i in range(members.shape[2]):
                leaving = own[j, i] * members[row, j, i]
                total, by_first = total + leaving, by_first + leaving * first[i]
            for i in range(members.shape[2] if remove else 0):
                change[row, j, i] -= own[j, i] * members[row, j, i]
            for coordinate in range(len(rows)):
                if rows[coordinate] == row:
                    flows[coordinate] += scale[0] * (
                        total if row else total * second[j] if coordinate else by_first
                    )
