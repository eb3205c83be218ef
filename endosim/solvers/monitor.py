"""Watches a run for what makes its numbers doubtful: the ends of axes, and negative amounts."""

import numpy as np

from endosim.native.function import Array
from endosim.solvers.dynamics import Dynamics
from endosim.solvers.operators.base import Edge
from endosim.solvers.well_mixed import TIME

MATTERS = 1e-3
"""An edge matters once it has held back this share of all that passed through its population."""


class Monitor:
    """`shares` gives, for each edge, what it has held back over what there has been."""

    def __init__(self, dynamics: Dynamics, rtol: float) -> None:
        self._dynamics = dynamics
        self._noise = max(10 * rtol, 1e-9)
        domains = dynamics.domains
        starts = np.cumsum([0, *(domain.grid.coordinates for domain in domains)])
        self._places = [slice(*starts[i : i + 2]) for i in range(len(domains))]
        self._totals, self._peaks = np.zeros((2, starts[-1]))
        self._turnover = np.zeros((starts[-1], len(dynamics.well_mixed.labels)))
        for domain in domains:
            for coordinate, accounts in enumerate(domain.population.accounts):
                self._turnover[starts[domain.number] + coordinate, accounts] = 0.5
        self._measured = np.array(
            [starts[edge.population] + edge.coordinate for edge in dynamics.edges], dtype=np.int64
        )
        self.shares = np.zeros(len(dynamics.edges))
        self._since = np.full(len(dynamics.edges), np.inf)
        self._previous = np.zeros(1 + len(dynamics.well_mixed.names))
        self._may_warn = dynamics.slots[dynamics.well_mixed.amounts] >= 0
        self._negative: dict[int, str] = {}

    def totals(self, vector: Array) -> Array:
        """Each coordinate's total, population after population."""
        self._totals[:] = 0
        populations = self._dynamics.view(vector).populations
        for domain, members in zip(self._dynamics.domains, populations, strict=True):
            domain.grid.add_totals(members, self._totals[self._places[domain.number]])
        return self._totals

    def observe(self, vector: Array, derivative: Array, peak_amounts: Array) -> None:
        state = self._dynamics.view(vector)
        np.maximum(self._peaks, self.totals(vector), out=self._peaks)
        if state.held.any():
            passed = (self._peaks + self._turnover @ np.abs(state.flows))[self._measured]
            self.shares = state.held / np.maximum(passed + state.held, 1e-300)
            self._since[(self.shares > MATTERS) & (self._since == np.inf)] = vector[TIME]
        below = (state.scalars[1:] < -self._noise * peak_amounts) & self._may_warn
        for amount in np.flatnonzero(below).tolist():
            if amount not in self._negative:
                ends = np.array([state.scalars, self._previous])
                time = float(np.interp(0, ends[:, 1 + amount], ends[:, TIME]))
                flows = self._dynamics.view(derivative).flows
                self._negative[amount] = self._dynamics.well_mixed.went_negative(
                    amount, time, flows
                )
        self._previous[:] = state.scalars

    def warnings(self) -> tuple[str, ...]:
        found = list(self._negative.values())
        for edge, share, since in zip(self._dynamics.edges, self.shares, self._since, strict=True):
            if share > MATTERS and not edge.intended:
                found.append(self._explain(edge, share, since))
        return tuple(dict.fromkeys(found))

    def _explain(self, edge: Edge, share: float, since: float) -> str:
        domain = self._dynamics.domains[edge.population]
        name = domain.population.coordinates[edge.coordinate]
        extent = f"From about t = {since:.3g} on, this affects {100 * share:.3g}% of the total."
        if edge.kind == "lower" and edge.coordinate == 0 and domain.population.has_size:
            return (
                f"{edge.label} shrinks members to size 0, where they stay. {extent} Give it a rate "
                f"that vanishes with {name}, or remove small members."
            )
        if edge.kind == "lower":
            return (
                f"{edge.label} goes on taking {name} from members that have none, which would put "
                f"it below 0. {extent} Give it a rate that vanishes with {name}."
            )
        upper = domain.grid.axes[edge.coordinate].upper
        if edge.coordinate == 0 and domain.ends_at_max_size:
            bound, remedy = f"max_size = {upper:g}", f"Raise max_size of {domain.population.name!r}"
            if edge.kind == "fusion":
                remedy += (
                    ', or say what happens there with oversize="block" or oversize="remove". '
                    "If no max_size is enough, the rate makes sizes grow without bound (gelation)"
                )
        else:
            bound = f"the grid's upper bound, {upper:g}"
            remedy = "Raise upper= in its es.Axis, or leave it out to have it chosen"
        happening = {
            "fusion": f"blocks the fusions that would take {name} past",
            "arrival": f"has members cut off because {name} is past",
            "upper": f"is stopped where it would take {name} past",
        }[edge.kind]
        return f"{edge.label} {happening} {bound}. {extent} {remedy}."
