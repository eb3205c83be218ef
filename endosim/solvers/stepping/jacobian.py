"""The approximate Jacobian J of the implicit step, and solves with I − c·J.

J holds removal, first-order transport, linear reactions, and every column for time and the
well-mixed amounts but fusion's and fission's. Each column conserves what the model conserves,
ledger included, so a step does too, however rough J is.
"""

from collections.abc import Callable

import numpy as np

from endosim.native.function import Array
from endosim.solvers.dynamics import Dynamics, follow_flows
from endosim.solvers.operators.base import Linear
from endosim.solvers.stepping.banded import factorise
from endosim.solvers.well_mixed import TIME


class Jacobian:
    """J at one state. `reach` says how far time and each amount may move in a step."""

    def __init__(self, dynamics: Dynamics, vector: Array, reach: Array) -> None:
        self._dynamics = dynamics
        state = dynamics.view(vector)
        slots = dynamics.load(state)
        self._scalars = scalars = len(state.scalars)
        self._linears = [
            linear for operator in dynamics.operators for linear in operator.linearise(slots, state)
        ]
        # Most amounts act on well-mixed reactions alone, so their columns end with the flows.
        self._short = np.zeros((scalars, scalars + len(state.flows)))
        mixed = dynamics.well_mixed
        if len(mixed.flux_accounts):
            slopes, (by, fluxes) = mixed.slopes.vector(slots), mixed.slope_places.T
            slopes[~np.isfinite(slopes)] = 0
            self._short[by, scalars + mixed.flux_accounts[fluxes]] = slopes
        self._long: dict[int, Array] = {}
        for slot in {slot for op in dynamics.operators for slot in op.inputs if slot < scalars}:
            self._long[slot] = column = self._column(slot, vector, reach[slot])
            self._short[slot] += column[: self._short.shape[1]]
        self._short[:, 1:scalars] = self._short[:, scalars:] @ mixed.changes.T
        for slot, column in self._long.items():
            column[: self._short.shape[1]] = self._short[slot]

    def fastest_rate(self) -> float:
        """About the largest eigenvalue: an explicit step must be shorter than a few over it."""
        decay: dict[int, Array | float] = {}
        for linear in self._linears:
            for dimension, offset, rates in linear.entries:
                if offset == 0:
                    # Upwinding has eigenvalues up to twice its diagonal.
                    loss = np.abs(rates) * (2 if dimension else 1)
                    decay[linear.population] = decay.get(linear.population, 0.0) + loss
        mixed: Array = self._short[1:, 1 : self._scalars]
        if len(mixed) > 1 and np.isfinite(mixed).all():
            mixed = np.linalg.eigvals(mixed)
        return float(max([np.abs(mixed).max(initial=0), *map(np.max, decay.values())]))

    def solver(self, scale: float) -> Callable[[Array], None]:
        """A function that overwrites b with (I − scale·J)⁻¹ b, by Woodbury's identity."""
        by_population = self._population_solver(scale)
        short = scale * self._short
        long = {slot: scale * column for slot, column in self._long.items()}
        head = short.shape[1]
        for slot, column in long.items():
            by_population(column)
            short[slot] = column[:head]
        if not short.any() and not long:
            return by_population
        coupling = np.linalg.inv(np.eye(self._scalars) - short[:, : self._scalars].T)

        def solve(b: Array) -> None:
            by_population(b)
            scalars = coupling @ b[: self._scalars]
            b[:head] += scalars @ short
            for slot, column in long.items():
                b[head:] += scalars[slot] * column[head:]

        return solve

    def _population_solver(self, scale: float) -> Callable[[Array], None]:
        """Inverts the populations' columns as a product of factors, one for each direction."""
        dynamics = self._dynamics
        factors = []
        for domain in dynamics.domains:
            for group in _by_direction([x for x in self._linears if x.population == domain.number]):
                entries = [entry for linear in group for entry in linear.entries]
                factors.append((domain.number, factorise(entries, domain.grid.shape, scale), group))

        def solve(b: Array) -> None:
            state = dynamics.view(b)
            booked = state._replace(flows=np.zeros_like(state.flows))
            for population, invert, group in factors:
                invert(state.populations[population])
                moved = scale * state.populations[population]
                for linear in group:
                    linear.book(moved, booked)
            state.flows[:] += booked.flows
            follow_flows(dynamics.well_mixed.changes, booked.flows, state.scalars)

        return solve

    def _column(self, slot: int, vector: Array, reach: float) -> Array:
        """A wide difference: a narrow one would magnify round-off, which does not conserve."""
        dynamics = self._dynamics
        state, slots = dynamics.view(vector), dynamics.slots
        value, shift = slots[slot], 1e-3 * reach
        column = np.zeros(dynamics.size)
        if value + shift == value or (slot == TIME and value + shift > dynamics.window[1]):
            return column
        change = dynamics.view(column)
        for slots[slot] in (value + shift, value):
            column *= -1
            for operator in dynamics.operators:
                if slot in operator.inputs:
                    operator.add(slots, state, change)
        column /= -shift
        return column


def _by_direction(linears: list[Linear]) -> list[list[Linear]]:
    """Groups that can each be solved at once. Removal joins the first, along contents."""
    groups: dict[tuple[int, ...], list[Linear]] = {}
    for linear in linears:
        direction = tuple(sorted({dimension for dimension, offset, _ in linear.entries if offset}))
        groups.setdefault(direction, []).append(linear)
    removal = groups.pop((), [])
    ordered = [groups[direction] for direction in sorted(groups)]
    return [removal + ordered[0], *ordered[1:]] if ordered else [removal] * bool(removal)
