"""What each kind of jump does to the members, the amounts and the ledger."""

import math

from endosim.native.function import call_into
from endosim.native.inner import inner
from endosim.solvers.grid.problem import LawKind
from endosim.solvers.stochastic import draws, tables, window
from endosim.solvers.stochastic.mixed import book
from endosim.solvers.stochastic.state import BAD_LAW, BAD_SHARE, State, fail, hold
from endosim.solvers.stochastic.weights import drop, place

_BOUNDED = int(LawKind.FIXED), int(LawKind.UNIFORM)
_ROUND_OFF = 1 + 1e-12


@inner
def _draw(s: State, law: int) -> float:
    """From a law, at the state in the slots. Its arguments are left in `values`."""
    value = math.nan
    for _ in range(2):
        call_into(s.address, s.laws[law].arguments, s.slots, s.values)
        value = draws.draw(s, s.laws[law].kind, s.values[0], s.values[1])
        if not math.isnan(value):
            break
        # An amount that has strayed below 0 counts as 0.
        for amount in range(len(s.amounts)):
            if s.start_amounts[amount] >= 0:
                s.slots[1 + amount] = max(s.slots[1 + amount], 0.0)
    return value


@inner
def _carry(s: State, account: int, population: int, member: int) -> None:
    """Books what a member holds."""
    for c in range(s.populations[population].width if account >= 0 else 0):
        book(s, account + c, s.members[population, member, c])


@inner
def _append(s: State, population: int) -> int:
    member = s.counts[population]
    s.counts[population] += 1
    for c in range(s.populations[population].width):
        s.members[population, member, c] = 0.0
    return member


@inner
def create(s: State, number: int) -> int:
    """Adds a source's new member. One from a density has its coordinates in the slots."""
    term = s.terms[number]
    kind, member = s.populations[term.population], _append(s, term.population)
    for c in range(kind.width):
        x = s.slots[kind.slot + c] if term.paving >= 0 else _draw(s, term.laws + c)
        if not math.isfinite(x):
            fail(s, BAD_LAW, number, float(c))
        if c == 0 and x > kind.max_size:
            hold(s, number, c, 1, x - kind.max_size)
            x = kind.max_size
        if s.discrete[kind.slot + c]:
            x = draws.rounded(s, x)
        s.members[term.population, member, c] = s.slots[kind.slot + c] = x
    for paving in range(term.paving, term.pavings_end):
        if s.overhangs[paving]:
            hold(s, number, 0, 1, s.overhangs[paving] * kind.max_size)
    _carry(s, term.account, term.population, member)
    return member


@inner
def is_blocked(s: State, number: int, sign: float) -> bool:
    """Whether the jump would take the members in the slots below 0 or past max_size."""
    term = s.terms[number]
    if term.kind == tables.REACTION:
        kind = s.populations[term.population]
        for c in range(kind.width):
            if s.slots[kind.slot + c] + sign * s.changes[number, c] < 0:
                hold(s, number, c, 0, abs(s.changes[number, c]))
                return True
    elif term.target >= 0 and not term.removes:
        kind, target = s.populations[term.population], s.populations[term.target]
        size = s.slots[kind.slot] if kind.width and s.destinations[number, 0] == 0 else 0.0
        if term.kind == tables.MERGE and target.width:
            size += s.slots[target.partner_slot]
        if size > target.max_size * _ROUND_OFF:
            hold(s, number, 0, 1, size)
            return True
    return False


@inner
def fire(s: State, number: int, sign: float) -> None:
    """Carries out a jump of the chosen members. A negative `sign` runs a reaction backwards."""
    term = s.terms[number]
    population, member = term.population, s.chosen
    if term.kind == tables.FLUX:
        book(s, term.account, sign)
        return
    if term.kind == tables.SOURCE:
        member = create(s, number)
    else:
        # Settling a member overwrites the slots, which the share may read.
        share = _share(s, number) if term.kind == tables.SPLIT else 0.0
        if s.is_open:
            window.leave(s, population, member)
        if term.kind == tables.REACTION:
            _react(s, number, sign)
        elif term.kind == tables.SPLIT:
            place(s, population, _split_off(s, population, member, share))
        else:
            population, member = term.target, _depart(s, number)
    if member >= 0:
        place(s, population, member)


@inner
def _react(s: State, number: int, sign: float) -> None:
    population = s.terms[number].population
    row, width = s.members[population, s.chosen], s.populations[population].width
    for c in range(width):
        if row[c] + sign * s.changes[number, c] < 0:
            return
    for c in range(width):
        row[c] += sign * s.changes[number, c]
    book(s, s.terms[number].account, sign)


@inner
def _share(s: State, number: int) -> float:
    law = s.terms[number].laws
    for _ in range(1_000_000):
        share = _draw(s, law)
        is_past_one = s.laws[law].kind in _BOUNDED and max(s.values[0], s.values[1]) > 1
        if is_past_one or math.isnan(share):
            break
        if share <= 1:
            return share
    fail(s, BAD_SHARE, number, 0.0)
    return 0.5


@inner
def _split_off(s: State, population: int, member: int, share: float) -> int:
    kind, daughter = s.populations[population], _append(s, population)
    for c in range(kind.width):
        whole = s.members[population, member, c]
        part = draws.binomial(s, whole, share) if s.discrete[kind.slot + c] else share * whole
        s.members[population, daughter, c], s.members[population, member, c] = part, whole - part
    return daughter


@inner
def _depart(s: State, number: int) -> int:
    """The chosen member leaves. Returns the member of the target that takes it in, if any."""
    term = s.terms[number]
    population, target, member, taker = term.population, term.target, s.chosen, -1
    if term.kind == tables.TRANSFER:
        taker = _append(s, target)
    elif term.kind == tables.MERGE:
        taker = s.partner
        if s.is_open:
            window.leave(s, target, taker)
    _carry(s, term.account, population, member)
    for c in range(s.populations[population].width if taker >= 0 else 0):
        s.members[target, taker, s.destinations[number, c]] += s.members[population, member, c]
    drop(s, population, member)
    if target == population and taker == s.counts[population]:
        taker = member
    if taker >= 0 and s.members[target, taker, 0] > s.populations[target].max_size:
        if s.members[target, taker, 0] <= s.populations[target].max_size * _ROUND_OFF:
            s.members[target, taker, 0] = s.populations[target].max_size
        elif term.removes:
            _carry(s, term.removed, target, taker)
            drop(s, target, taker)
            return -1
    return taker
