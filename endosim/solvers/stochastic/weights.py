"""Keeps each member's weights: the factors, or their bounds, by which it is picked for a jump.

A weight that also reads the well-mixed state or a partner holds while those stay within the
envelope. Only when one leaves it are all members weighed again.
"""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics, drift, sum_trees, window
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.mixed import evaluate
from endosim.solvers.stochastic.paving import pave
from endosim.solvers.stochastic.state import BAD_SUM, State, fail

MOST_SLACK = 0.25


@inner
def _enclose(s: State, population: int, member: int) -> None:
    """Puts the member's coordinates in the slots, and their range over the window in the box."""
    kind, row, cubic = s.populations[population], s.members[population, member], s.values
    for c in range(kind.width):
        s.slots[kind.slot + c] = low = high = row[c]
        if s.is_open and kind.drifts_end > kind.drifts:
            drift.trace(s, population, member, c, cubic)
            low, high = cubics.extremes(cubic, s.window_end - s.time)
            end = math.inf if c else kind.max_size
            low, high = min(max(low, 0.0), end), min(max(high, 0.0), end)
        s.envelope[kind.slot + c, 0], s.envelope[kind.slot + c, 1] = low, high


@inner
def _weight(s: State, tree: int) -> float:
    row = s.trees[tree]
    if row.tape >= 0:
        bound = magnitudes(s, row.tape, row.tape_end, s.envelope)[1]
        return bound if bound < math.inf else math.inf
    value = evaluate(s, row.function)
    if row.term >= 0:
        return abs(value) if math.isfinite(value) else math.inf
    if not math.isfinite(value):
        fail(s, BAD_SUM, row.population, value)
    return value


@inner
def place(s: State, population: int, member: int) -> None:
    """Makes a new or changed member take part in the run."""
    kind = s.populations[population]
    if s.is_open:
        window.join(s, population, member)
    if kind.trees_end > kind.trees or kind.is_partner:
        _enclose(s, population, member)
        for c in range(kind.width if kind.is_partner else 0):
            own, all_of_them = s.envelope[kind.slot + c], s.envelope[kind.partner_slot + c]
            if own[0] < all_of_them[0] or own[1] > all_of_them[1]:
                s.is_stale = 1
        for tree in range(kind.trees, kind.trees_end):
            sum_trees.set_weight(s, tree, member, _weight(s, tree))


@inner
def drop(s: State, population: int, member: int) -> None:
    """Removes a settled member. The last one takes its number."""
    kind = s.populations[population]
    s.counts[population] = last = s.counts[population] - 1
    for column in range(s.columns):
        s.members[population, member, column] = s.members[population, last, column]
    for tree in range(kind.trees, kind.trees_end):
        sum_trees.set_weight(s, tree, member, sum_trees.weight(s, tree, last))
        sum_trees.set_weight(s, tree, last, 0.0)


@inner
def keep_within_envelope(s: State) -> None:
    """Moves the envelope if the stride's box or a member has left it."""
    for number in range(len(s.watched)):
        slot = s.watched[number]
        if s.box[slot, 0] < s.envelope[slot, 0] or s.box[slot, 1] > s.envelope[slot, 1]:
            s.is_stale = 1
    if not s.is_stale:
        return
    for number in range(len(s.watched)):
        slot = s.watched[number]
        low, high = s.box[slot, 0], s.box[slot, 1]
        below, above = abs(low), abs(high)
        if slot == 0:
            below, above = 0.0, s.duration / 4
        s.envelope[slot, 0], s.envelope[slot, 1] = low - s.slack * below, high + s.slack * above
    s.envelope[0, 1] = min(s.envelope[0, 1], s.latest)
    for population in range(len(s.populations)):
        if s.populations[population].is_partner:
            _enclose_partners(s, population)
    for population in range(len(s.populations)):
        _weigh_all(s, population)
    for paving in range(len(s.pavings)):
        if not s.pavings[paving].is_fixed:
            pave(s, paving)
    s.slack, s.is_stale, s.surplus = min(1.5 * s.slack, MOST_SLACK), 0, 0


@inner
def _enclose_partners(s: State, population: int) -> None:
    kind, envelope = s.populations[population], s.envelope
    for c in range(kind.width):
        envelope[kind.partner_slot + c, 0], envelope[kind.partner_slot + c, 1] = 1e100, 0.0
    for member in range(s.counts[population]):
        _enclose(s, population, member)
        for c in range(kind.width):
            own, partners = envelope[kind.slot + c], envelope[kind.partner_slot + c]
            partners[0] = min(partners[0], own[0] / (1 + s.slack))
            high = min(own[1] * (1 + s.slack), math.inf if c else kind.max_size)
            partners[1] = max(partners[1], high, own[1])


@inner
def _weigh_all(s: State, population: int) -> None:
    kind, count, leaves = s.populations[population], s.counts[population], s.nodes.shape[1] // 2
    for tree in range(kind.trees, kind.trees_end):
        if s.trees[tree].tape >= 0:
            for member in range(count):
                _enclose(s, population, member)
                s.nodes[tree, leaves + member] = _weight(s, tree)
            sum_trees.add_up(s, tree, count)
            s.work += count
