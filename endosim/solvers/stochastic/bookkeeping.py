"""Entries in the ledger."""

from endosim.native.inner import inner
from endosim.solvers.stochastic.state import Ledger


@inner
def book(ledger: Ledger, account: int, flow: float) -> None:
    """Adds a flow to its account, and changes the well-mixed amounts by it."""
    ledger.flows[account] += flow
    for entry in range(ledger.entries[account], ledger.entries[account + 1]):
        ledger.amounts[ledger.effects[entry].amount] += ledger.effects[entry].change * flow


@inner
def hold(ledger: Ledger, term: int, coordinate: int, end: int, amount: float) -> None:
    """Notes an amount that a term could not move past the lower (0) or upper (1) end of an axis."""
    ledger.held[term, coordinate, end] += amount
    ledger.held_since[term] = min(ledger.held_since[term], ledger.clock.time)
