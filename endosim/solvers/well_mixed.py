"""The part of a compiled model that every solver shares: amounts, the ledger and events.

Slot 0 holds time; the amounts follow, and then the parameters.
"""

import math
from dataclasses import dataclass

import numpy as np

from endosim.errors import ModelError
from endosim.native.function import Array, Function, Indices, call_into
from endosim.native.inner import inner
from endosim.solvers.facts import NegativeAmount

TIME = 0


@dataclass(frozen=True)
class Reset:
    """At `time`, the amounts numbered `amounts` take new `values`."""

    label: str
    time: Function
    values: Function
    amounts: Indices
    accounts: Indices

    def apply(self, slots: Array, amounts: Array, flows: Array) -> None:
        """Sets `amounts` from the state in `slots`, and books the change in `flows`."""
        values = self.values.vector(slots)
        if not np.isfinite(values).all():
            raise ModelError(
                f"{self.label} sets an amount to a value that is not a finite real number. "
                "Check its formula."
            )
        flows[self.accounts] += values - amounts[self.amounts]
        amounts[self.amounts] = values


@dataclass(frozen=True, eq=False)
class WellMixed:
    """d(amounts)/dt = changes @ d(flows)/dt, where `flows` has one entry for each account."""

    names: tuple[str, ...]
    labels: tuple[str, ...]
    """The process behind each account."""
    changes: Array
    initial: Function
    fluxes: Function
    flux_accounts: Indices
    slopes: Function
    """The fluxes' derivatives that are not 0, by time and by the amounts."""
    slope_places: Indices
    """(slope, 2): the slot and the flux of each."""
    resets: tuple[Reset, ...]
    time_switches: Indices
    """The numbers of functions that change sign where a rate jumps or peaks in time."""
    thresholds: Function
    """Values that change sign where a rate jumps or peaks with the amounts or the aggregates."""

    @property
    def amounts(self) -> slice:
        """Their slots."""
        return slice(1, 1 + len(self.names))

    def initial_slots(self, count: int, parameters: Array) -> Array:
        slots = np.zeros(count)
        slots[self.amounts.stop :][: len(parameters)] = parameters
        slots[self.amounts] = self.initial.vector(slots)
        for number in _not_finite(slots[self.amounts]):
            raise ModelError(
                f"the initial value of {self.names[number]} is not a finite real number with "
                "these parameter values. Check its formula."
            )
        return slots

    def check_fluxes(self, slots: Array) -> None:
        """Raises if a well-mixed rate has no finite value in this state."""
        for flux in _not_finite(self.fluxes.vector(slots)):
            raise ModelError(
                f"the rate of {self.labels[self.flux_accounts[flux]]} is not a finite real number "
                f"at {self.describe(slots)}. Guard its formula with sp.Piecewise or sp.Max."
            )

    def describe(self, slots: Array) -> str:
        """The time and the first few amounts, for a message."""
        values = zip(("t", *self.names[:6]), slots, strict=False)
        return ", ".join(f"{name} = {value:.6g}" for name, value in values)

    def went_negative(self, amount: int, time: float, flow_rates: Array) -> NegativeAmount:
        """The fact that an amount falls below 0 while the accounts flow at these rates."""
        taking = np.flatnonzero(self.changes[amount] * flow_rates < 0)
        takers = dict.fromkeys(self.labels[account] for account in taking)
        return NegativeAmount(self.names[amount], float(time), tuple(takers))


@inner
def flux_rates(
    address: int, number: int, slots: Array, amounts: int, clipped: Array, out: Array
) -> None:
    """The well-mixed rates. An amount that strays below 0 counts as 0 where it would give NaN."""
    call_into(address, number, slots, out)
    total = 0.0
    for flux in range(len(out)):
        total += out[flux]
    if total != total:
        for slot in range(len(slots)):
            clipped[slot] = max(slots[slot], 0.0) if 1 <= slot <= amounts else slots[slot]
        call_into(address, number, clipped, out)


def _not_finite(values: Array) -> list[int]:
    return [place for place, value in enumerate(values.tolist()) if not math.isfinite(value)]
