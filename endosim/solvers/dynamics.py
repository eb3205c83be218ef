"""A problem on its grids, as one system of ordinary differential equations."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from endosim.native.function import Array, Indices
from endosim.native.kernel import kernel
from endosim.solvers import problem
from endosim.solvers.fields import SampledSum
from endosim.solvers.memory import keep_freed_memory
from endosim.solvers.ode import flux_rates
from endosim.solvers.operators.base import Domain, Operator, Setting, State
from endosim.solvers.operators.exchange import Exchange
from endosim.solvers.operators.merge import Absorption, Merge
from endosim.solvers.operators.sink import Sink, Transfer
from endosim.solvers.operators.source import Source
from endosim.solvers.operators.split import Split
from endosim.solvers.operators.transport import Transport
from endosim.solvers.well_mixed import TIME


class Dynamics:
    """The vector holds time, the amounts, the ledger's flows, the edges, then each population."""

    def __init__(
        self, compiled: problem.Problem, domains: Sequence[Domain], slots: Array, rtol: float
    ) -> None:
        keep_freed_memory()
        self.well_mixed = compiled.well_mixed
        self.domains = domains
        self.slots = slots = slots.copy()
        self.window = (0.0, np.inf)
        """Rates are evaluated within these times."""
        setting = Setting(domains, slots, rtol)
        self._start = [Source(term, setting) for term in compiled.start]
        self.operators = _operators(compiled.terms, setting)
        self.edges = setting.edges
        self._sums = [
            (total.slot, domain.number, SampledSum(total.summand, domain.grid, has_size, slots))
            for total in compiled.sums
            for domain in [domains[total.population]]
            for has_size in [domain.population.has_size]
        ]
        self._nonnegative = {total.slot for total in compiled.sums if total.is_nonnegative}
        lengths = [self.well_mixed.amounts.stop, len(self.well_mixed.labels), len(self.edges)]
        ends = list(accumulate([*lengths, *(domain.grid.size for domain in domains)], initial=0))
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._blocks = [(self._parts[3 + d.number], d.grid.shape) for d in domains]
        self.size = ends[-1]
        self.evaluations = 0
        self._views: dict[int, tuple[Array, State]] = {}
        mixed = self.well_mixed
        self._fluxes = mixed.fluxes.code.address, mixed.fluxes.number, mixed.flux_accounts

    def keep_views(self, *vectors: Array) -> None:
        """Spares `view` its work for these vectors, which on a small grid rivals the sums'."""
        self._views = {id(vector): (vector, self.view(vector)) for vector in vectors}

    def view(self, vector: Array) -> State:
        if kept := self._views.get(id(vector)):
            return kept[1]
        scalars, flows, held = self._parts[:3]
        blocks = [vector[part].reshape(shape) for part, shape in self._blocks]
        return State(vector[scalars], vector[flows], vector[held], blocks)

    def start(self) -> Array:
        """The vector at time 0, before any event."""
        vector = np.zeros(self.size)
        state = self.view(vector)
        state.scalars[:] = self.slots[: len(state.scalars)]
        for source in self._start:
            source.check(self.slots, state)
            source.add(self.slots, state, state)
        return vector

    def load(self, state: State) -> Array:
        """The slots for a state."""
        slots = self.slots
        _load(state.scalars, *self.window, slots)
        for slot, population, total in self._sums:
            slots[slot] = total(slots, state.populations[population])
            # A step may overshoot a population that dies out, where a power would have no value.
            if slots[slot] < 0 and slot in self._nonnegative:
                slots[slot] = 0.0
        return slots

    def derivative(self, vector: Array, out: Array) -> None:
        self.evaluations += 1
        state, change = self.view(vector), self.view(out)
        slots = self.load(state)
        out.fill(0.0)
        for operator in self.operators:
            operator.add(slots, state, change)
        _finish(*self._fluxes, slots, self.well_mixed.changes, change.flows, change.scalars)

    def check(self, vector: Array, noise: Array) -> None:
        """Raises if a rate is impossible. An amount no more than `noise` below 0 counts as 0."""
        state = self.view(vector)
        slots = self.load(state)
        amounts = slots[self.well_mixed.amounts]
        if min(amounts, default=0) < 0:
            amounts[(amounts < 0) & (amounts >= -noise)] = 0
        if len(self.well_mixed.flux_accounts):
            self.well_mixed.check_fluxes(slots)
        for operator in self.operators:
            operator.check(slots, state)


def _operators(terms: Sequence[problem.Term], setting: Setting) -> list[Operator]:
    operators: list[Operator] = []
    drifts: dict[tuple[int, bool], list[problem.Drift]] = {}
    for term in terms:
        match term:
            case problem.Source():
                operators.append(Source(term, setting))
            case problem.Sink():
                operators.append((Transfer if term.destination else Sink)(term, setting))
            case problem.Merge():
                within = term.destination.population == term.population
                operators.append((Merge if within else Absorption)(term, setting))
            case problem.Split():
                operators.append(Split(term, setting))
            case problem.Drift():
                on_axes = any(term.changes[: setting.domains[term.population].population.axes])
                drifts.setdefault((term.population, on_axes), []).append(term)
    for (_, on_axes), group in drifts.items():
        operators.append((Transport if on_axes else Exchange)(group, setting))
    return operators


@kernel
def _load(scalars: Array, earliest: float, latest: float, slots: Array) -> None:
    for slot in range(len(scalars)):
        slots[slot] = scalars[slot]
    slots[TIME] = min(max(scalars[TIME], earliest), latest)


@kernel
def _finish(
    address: int,
    number: int,
    accounts: Indices,
    slots: Array,
    changes: Array,
    flows: Array,
    scalars: Array,
) -> None:
    """Adds the well-mixed fluxes, and lets the amounts follow from the flows."""
    rates = np.empty(len(accounts))
    flux_rates(address, number, slots, len(changes), rates)
    for flux in range(len(accounts)):
        flows[accounts[flux]] += rates[flux]
    scalars[TIME] = 1.0
    follow_flows(changes, flows, scalars)


@kernel
def follow_flows(changes: Array, flows: Array, scalars: Array) -> None:
    """Adds to the amounts what `flows` do to them."""
    for amount in range(changes.shape[0]):
        for account in range(changes.shape[1]):
            scalars[1 + amount] += changes[amount, account] * flows[account]
