"""Members that leave a population."""

from collections.abc import Iterator

import numpy as np

from endosim.native.function import Array
from endosim.solvers import problem
from endosim.solvers.fields import weighted_sum
from endosim.solvers.operators.base import Edge, Linear, Operator, Setting, State
from endosim.solvers.operators.placement import Placement
from endosim.solvers.operators.rate import Rate


class Sink(Operator):
    """d(state)/dt = −rate · state, with what the members carry booked in the term's accounts."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        self._term = term
        self._grid = setting.domains[term.population].grid
        self._rate = Rate(term.label, term.rate, setting.domains[term.population], setting.slots)
        self._leaving = np.empty(self._grid.shape)
        self.inputs = self._rate.inputs

    def add(self, slots: Array, state: State, change: State) -> None:
        members = state.populations[self._term.population]
        self._book(self._rates(slots, members), members, change)
        change.populations[self._term.population][...] -= self._leaving

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        rates = self._rates(slots, state.populations[self._term.population])
        yield Linear(
            self._term.population, [(0, 0, -rates)], lambda x, out: self._book(rates, x, out)
        )

    def check(self, slots: Array, state: State) -> None:
        self._rate.check(slots, state.populations[self._term.population])

    def _rates(self, slots: Array, members: Array) -> Array:
        return self._rate.at(slots, members)

    def _book(self, rates: Array, members: Array, change: State) -> None:
        np.multiply(rates, members, out=self._leaving)
        self._grid.add_totals(self._leaving, change.flows[self._term.accounts])


class Transfer(Sink):
    """A sink whose members join another population. One that would not fit there stays."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        super().__init__(term, setting)
        assert term.destination is not None
        target = setting.domains[term.destination.population]
        self._target = target.number
        self._placement = placement = Placement(self._grid, target.grid, term.destination)
        axes = range(len(target.grid.axes))
        self._held = setting.add_edges([Edge(term.label, target.number, i, "upper") for i in axes])
        self._stuck = [placement.positions[axis] * placement.past_end(axis) for axis in axes]

    def add(self, slots: Array, state: State, change: State) -> None:
        super().add(slots, state, change)
        if not self._placement.fits.all():
            members = state.populations[self._term.population]
            trying = self._rate.at(slots, members) * members[0]
            change.held[self._held] += [weighted_sum(stuck, trying) for stuck in self._stuck]

    def _rates(self, slots: Array, members: Array) -> Array:
        return self._rate.at(slots, members) * self._placement.fits

    def _book(self, rates: Array, members: Array, change: State) -> None:
        super()._book(rates, members, change)
        target = change.populations[self._target]
        target += (self._placement.matrix @ self._leaving.ravel()).reshape(target.shape)
