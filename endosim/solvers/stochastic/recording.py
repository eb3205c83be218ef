"""Copies a run's state into its output."""

from endosim.native.inner import inner
from endosim.solvers.stochastic.state import Ledger, Members, Output


@inner
def record_start(output: Output, ledger: Ledger, members: Members) -> None:
    """The amounts, then each population's total of each coordinate."""
    initial, column = output.initial[output.run], len(ledger.amounts)
    for amount in range(column):
        initial[amount] = ledger.amounts[amount]
    for population in range(len(members.counts)):
        width = members.populations[population].width
        for member in range(members.counts[population]):
            for c in range(width):
                initial[column + c] += members.rows[population, member, c]
        column += width


@inner
def has_room(output: Output, members: Members) -> bool:
    """Whether the log can take all members once more."""
    for population in range(len(members.counts)):
        if output.logged[population] + members.counts[population] > output.log.shape[1]:
            return False
    return True


@inner
def record(output: Output, ledger: Ledger, members: Members, frame: int) -> None:
    """The amounts, flows and members at the output time numbered `frame`."""
    for amount in range(len(ledger.amounts)):
        output.amounts[output.run, frame, amount] = ledger.amounts[amount]
    for account in range(len(ledger.flows)):
        output.flows[output.run, frame, account] = ledger.flows[account]
    for population in range(len(members.counts)):
        output.counts[population, output.run, frame] = count = members.counts[population]
        first = output.logged[population]
        for member in range(count):
            for c in range(members.populations[population].width):
                output.log[population, first + member, c] = members.rows[population, member, c]
        output.logged[population] += count


@inner
def end_run(output: Output, ledger: Ledger) -> None:
    for amount in range(len(ledger.amounts)):
        output.negative_since[output.run, amount] = ledger.negative_since[amount]
    output.run += 1
