"""What each kind of jump does to the members and the ledger."""

import math

from endosim.native.function import Array, call_into
from endosim.native.inner import inlined, inner
from endosim.solvers.grid.problem import LawKind
from endosim.solvers.stochastic import draws, tables
from endosim.solvers.stochastic.bookkeeping import book, hold
from endosim.solvers.stochastic.slots import fail
from endosim.solvers.stochastic.state import Jumps, Ledger, Members, Point, Stream
from endosim.solvers.stochastic.sum_trees import append, drop
from endosim.solvers.stochastic.tables import BAD_LAW, BAD_SHARE, Row

_FINITE_LAWS = int(LawKind.FIXED), int(LawKind.UNIFORM)
_ROUND_OFF = 1 + 1e-12


@inner
def _draw(jumps: Jumps, stream: Stream, point: Point, law: Row) -> float:
    """A value of a law at the state in the slots, or NaN if its arguments are impossible."""
    value = math.nan
    for _ in range(2):
        call_into(point.address, law.arguments, point.slots, jumps.arguments)
        value = draws.draw(stream, law.kind, jumps.arguments[0], jumps.arguments[1])
        if not math.isnan(value):
            break
        # An amount that has strayed below 0 counts as 0.
        for amount in range(len(point.start_amounts)):
            if point.start_amounts[amount] >= 0:
                point.slots[1 + amount] = max(point.slots[1 + amount], 0.0)
    return value


@inlined
def _book_member(ledger: Ledger, account: int, population: Row, row: Array) -> None:
    """Books a member's coordinates, in one account for each from `account` on."""
    for c in range(population.width if account >= 0 else 0):
        book(ledger, account + c, row[c])


@inner
def create(
    jumps: Jumps, stream: Stream, point: Point, ledger: Ledger, members: Members, term: Row
) -> int:
    """Adds a source's new member. One from a density has its coordinates in the slots."""
    population = members.populations[term.population]
    member = append(members, population)
    row, max_size = members.rows[term.population, member], population.max_size
    for c in range(population.width):
        x = point.slots[population.slot + c]
        if term.paving < 0:
            x = _draw(jumps, stream, point, jumps.laws[term.laws + c])
        if not math.isfinite(x):
            fail(point, BAD_LAW, term.number, float(c))
        if c == 0 and x > max_size:
            hold(ledger, term.number, c, 1, x - max_size)
            x = max_size
        if point.discrete[population.slot + c]:
            x = draws.rounded(stream, x)
        row[c] = point.slots[population.slot + c] = x
    for paving in range(term.paving, term.pavings_end):
        if jumps.overhangs[paving]:
            hold(ledger, term.number, 0, 1, jumps.overhangs[paving] * max_size)
    _book_member(ledger, term.account, population, row)
    return member


@inlined
def is_blocked(
    jumps: Jumps, point: Point, ledger: Ledger, members: Members, term: Row, sign: float
) -> bool:
    """Whether the jump would take the members in the slots below 0 or past max_size."""
    if term.kind == tables.REACTION:
        population = members.populations[term.population]
        for c in range(population.width):
            if point.slots[population.slot + c] + sign * jumps.changes[term.number, c] < 0:
                hold(ledger, term.number, c, 0, abs(jumps.changes[term.number, c]))
                return True
    elif term.target >= 0 and not term.removes:
        population, target = members.populations[term.population], members.populations[term.target]
        has_size = population.width and jumps.destinations[term.number, 0] == 0
        size = point.slots[population.slot] if has_size else 0.0
        if term.kind == tables.MERGE and target.width:
            size += point.slots[target.partner_slot]
        if size > target.max_size * _ROUND_OFF:
            hold(ledger, term.number, 0, 1, size)
            return True
    return False


@inner
def react(
    jumps: Jumps, ledger: Ledger, members: Members, term: Row, member: int, sign: float
) -> None:
    """Runs one reaction in a member, backwards if `sign` is -1, unless a reactant is lacking."""
    row, width = members.rows[term.population, member], members.populations[term.population].width
    for c in range(width):
        if row[c] + sign * jumps.changes[term.number, c] < 0:
            return
    for c in range(width):
        row[c] += sign * jumps.changes[term.number, c]
    book(ledger, term.account, sign)


@inlined
def check_molecules(point: Point, ledger: Ledger, term: Row, sign: float) -> None:
    """Fails if the reaction that has just run took well-mixed molecules that were not there."""
    for entry in range(ledger.entries[term.account], ledger.entries[term.account + 1]):
        amount, change = ledger.effects[entry].amount, sign * ledger.effects[entry].change
        is_overdrawn = ledger.amounts[amount] < 0 and change < 0 and point.discrete[1 + amount]
        if is_overdrawn and ledger.negative_since[amount] == math.inf:
            fail(point, tables.OVERDRAWN, term.number, float(amount))


@inner
def draw_share(jumps: Jumps, stream: Stream, point: Point, term: Row) -> float:
    """A daughter's share in a fission, from its law truncated to [0, 1] by rejection."""
    law = jumps.laws[term.laws]
    for _ in range(1_000_000):
        share = _draw(jumps, stream, point, law)
        is_past_one = law.kind in _FINITE_LAWS and max(jumps.arguments[0], jumps.arguments[1]) > 1
        if is_past_one or math.isnan(share):
            break
        if share <= 1:
            return share
    fail(point, BAD_SHARE, term.number, 0.0)
    return 0.5


@inner
def split_off(
    stream: Stream, point: Point, members: Members, population: Row, member: int, share: float
) -> int:
    """Moves a share of a member into a new one. Discrete species are split binomially."""
    rows, daughter = members.rows[population.number], append(members, population)
    for c in range(population.width):
        whole, is_discrete = rows[member, c], point.discrete[population.slot + c]
        part = draws.binomial(stream, whole, share) if is_discrete else share * whole
        rows[daughter, c], rows[member, c] = part, whole - part
    return daughter


@inlined
def depart(
    jumps: Jumps, ledger: Ledger, members: Members, term: Row, member: int, taker: int
) -> int:
    """Removes a member, and adds its contents to the target's member `taker`, unless that is -1.

    Returns the taker's number afterwards, or -1 if there is none left.
    """
    population, row = members.populations[term.population], members.rows[term.population, member]
    _book_member(ledger, term.account, population, row)
    for c in range(population.width if taker >= 0 else 0):
        members.rows[term.target, taker, jumps.destinations[term.number, c]] += row[c]
    drop(members, population, member)
    if taker < 0:
        return -1
    if term.target == term.population and taker == members.counts[term.population]:
        taker = member
    target, row = members.populations[term.target], members.rows[term.target, taker]
    if row[0] > target.max_size:
        if row[0] <= target.max_size * _ROUND_OFF:
            row[0] = target.max_size
        elif term.removes:
            _book_member(ledger, term.removed, target, row)
            drop(members, target, taker)
            return -1
    return taker
