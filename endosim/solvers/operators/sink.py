"""Members that leave a population."""

from collections.abc import Iterator
from functools import partial

from endosim.native.function import Array, Indices
from endosim.native.kernel import summing_kernel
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
        self.inputs = self._rate.inputs

    def add(self, slots: Array, state: State, change: State) -> None:
        members = state.populations[self._term.population]
        self._drain(self._rates(slots, members), members, change, True)

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        rates = self._rates(slots, state.populations[self._term.population])
        yield Linear(self._term.population, [(0, 0, -rates)], partial(self._drain, rates))

    def check(self, slots: Array, state: State) -> None:
        self._rate.check(slots, state.populations[self._term.population])

    def _rates(self, slots: Array, members: Array) -> Array:
        return self._rate.at(slots, members)

    def _drain(self, rates: Array, members: Array, change: State, remove: bool = False) -> None:
        own, flows = change.populations[self._term.population], change.flows[self._term.accounts]
        _drain(rates, members, *self._grid.geometry, remove, own, flows)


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

    def _drain(self, rates: Array, members: Array, change: State, remove: bool = False) -> None:
        super()._drain(rates, members, change, remove)
        target = change.populations[self._target]
        target += (self._placement.matrix @ (rates * members).ravel()).reshape(target.shape)


@summing_kernel
def _drain(
    rates: Array,
    members: Array,
    first: Array,
    second: Array,
    rows: Indices,
    remove: bool,
    change: Array,
    flows: Array,
) -> None:
    """Books what rates·members carry, and with `remove` takes them out, in one pass."""
    for row in range(members.shape[0]):
        for j in range(members.shape[1]):
            total = by_first = 0.0
            for i in range(members.shape[2]):
                leaving = rates[j, i] * members[row, j, i]
                total, by_first = total + leaving, by_first + leaving * first[i]
            for i in range(members.shape[2] if remove else 0):
                change[row, j, i] -= rates[j, i] * members[row, j, i]
            for coordinate in range(len(rows)):
                if rows[coordinate] == row:
                    flows[coordinate] += (
                        total if row else total * second[j] if coordinate else by_first
                    )
