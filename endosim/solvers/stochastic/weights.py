"""Keeps each member's weights: its factor in the bound of a rate, by which it is picked for a jump.

A weight that also reads the well-mixed state or a partner is its largest value within the
envelope. Only when the state or a partner leaves the envelope are all members weighed again.
"""

import math

from endosim.native.function import Array
from endosim.native.inner import inlined, inner
from endosim.solvers.stochastic import cubics, drift, sum_trees
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.paving import pave
from endosim.solvers.stochastic.slots import evaluate, fail
from endosim.solvers.stochastic.state import Envelope, Members, MemberStep, Pavings, Point
from endosim.solvers.stochastic.tables import BAD_SUM, Row

MOST_SLACK = 0.25


@inner
def _enclose(
    envelope: Envelope, step: MemberStep, point: Point, population: Row, row: Array
) -> None:
    """Puts the member's coordinates in the slots, and their range over the step in the envelope."""
    for c in range(population.width):
        slot = population.slot + c
        point.slots[slot] = low = high = row[c]
        if step.is_open and population.drifts_end > population.drifts:
            drift.trace(step, population, row, c, envelope.cubic)
            low, high = cubics.extremes(envelope.cubic, step.end - step.clock.time)
            end = math.inf if c else population.max_size
            low, high = min(max(low, 0.0), end), min(max(high, 0.0), end)
        envelope.box[slot, 0], envelope.box[slot, 1] = low, high


@inner
def _weight(envelope: Envelope, point: Point, tree: Row) -> float:
    """In one tree, of the member that was enclosed last."""
    if tree.operations >= 0:
        bound = magnitudes(envelope.intervals, tree, envelope.box)[1]
        return bound if bound < math.inf else math.inf
    value = evaluate(point, tree.function)
    if tree.term >= 0:
        return abs(value) if math.isfinite(value) else math.inf
    if not math.isfinite(value):
        fail(point, BAD_SUM, tree.population, value)
    return value


@inlined
def weigh(
    envelope: Envelope,
    step: MemberStep,
    point: Point,
    members: Members,
    population: Row,
    member: int,
) -> None:
    """Sets the weights of a new or changed member."""
    if population.trees_end > population.trees or population.is_partner:
        _enclose(envelope, step, point, population, members.rows[population.number, member])
        for c in range(population.width if population.is_partner else 0):
            own, partners = (
                envelope.box[population.slot + c],
                envelope.box[population.partner_slot + c],
            )
            if own[0] < partners[0] or own[1] > partners[1]:
                envelope.is_stale = 1
        for tree in range(population.trees, population.trees_end):
            weight = _weight(envelope, point, members.trees[tree])
            sum_trees.set_weight(members, tree, member, weight)


@inner
def tighten(envelope: Envelope, step: MemberStep) -> None:
    """Asks for a narrower envelope and a shorter step of the members, and so for closer bounds."""
    envelope.slack, envelope.is_stale = max(envelope.slack / 4, 1e-30), 1
    if step.is_open:
        step.next_length, step.must_close = min(step.next_length, step.end - step.clock.time) / 4, 1


@inner
def renewal_cost(members: Members, pavings: Pavings) -> int:
    """What moving the envelope costs, in rejected candidates."""
    cost = 32 + sum_trees.count_all(members)
    for number in range(len(pavings.shapes)):
        cost += 0 if pavings.shapes[number].is_fixed else 4 * pavings.counts[number]
    return cost


@inner
def keep_within_envelope(
    envelope: Envelope,
    step: MemberStep,
    point: Point,
    members: Members,
    pavings: Pavings,
    box: Array,
) -> None:
    """Moves the envelope if `box` or a member has left it, and renews the weights and pavings."""
    for number in range(len(envelope.watched)):
        slot = envelope.watched[number]
        if box[slot, 0] < envelope.box[slot, 0] or box[slot, 1] > envelope.box[slot, 1]:
            envelope.is_stale = 1
    if not envelope.is_stale:
        return
    for number in range(len(envelope.watched)):
        slot = envelope.watched[number]
        low, high = box[slot, 0], box[slot, 1]
        below, above = abs(low), abs(high)
        if slot == 0:
            below, above = 0.0, step.clock.duration / 4
        envelope.box[slot, 0] = low - envelope.slack * below
        envelope.box[slot, 1] = high + envelope.slack * above
    envelope.box[0, 1] = min(envelope.box[0, 1], point.latest)
    for number in range(len(members.counts)):
        if members.populations[number].is_partner:
            _enclose_partners(envelope, step, point, members, members.populations[number])
    for number in range(len(members.counts)):
        _weigh_all(envelope, step, point, members, members.populations[number])
    for paving in range(len(pavings.shapes)):
        if not pavings.shapes[paving].is_fixed:
            step.clock.work += pave(pavings, point, paving)
    envelope.slack = min(1.5 * envelope.slack, MOST_SLACK)
    envelope.is_stale = envelope.surplus = 0


@inner
def _enclose_partners(
    envelope: Envelope, step: MemberStep, point: Point, members: Members, population: Row
) -> None:
    """Makes the envelope's slots for a partner cover every member of the population."""
    box, widening = envelope.box, 1 + envelope.slack
    for c in range(population.width):
        box[population.partner_slot + c, 0], box[population.partner_slot + c, 1] = 1e100, 0.0
    for member in range(members.counts[population.number]):
        _enclose(envelope, step, point, population, members.rows[population.number, member])
        for c in range(population.width):
            own, partners = box[population.slot + c], box[population.partner_slot + c]
            partners[0] = min(partners[0], own[0] / widening)
            high = min(own[1] * widening, math.inf if c else population.max_size)
            partners[1] = max(partners[1], high, own[1])


@inner
def _weigh_all(
    envelope: Envelope, step: MemberStep, point: Point, members: Members, population: Row
) -> None:
    count, leaves = members.counts[population.number], members.nodes.shape[1] // 2
    for tree in range(population.trees, population.trees_end):
        if members.trees[tree].operations >= 0:
            for member in range(count):
                _enclose(envelope, step, point, population, members.rows[population.number, member])
                members.nodes[tree, leaves + member] = _weight(envelope, point, members.trees[tree])
            sum_trees.add_up(members, tree, count)
            step.clock.work += count
