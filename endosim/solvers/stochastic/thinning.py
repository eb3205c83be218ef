"""Chooses jumps: candidates come at a bound of each rate, and pass with the chance rate / bound.

A bound is a sum of channels, each a factor times the weights of one or two members, so no step
goes over all members or all pairs.
"""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic import drift, paving, sum_trees, tables
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.jumps import is_blocked
from endosim.solvers.stochastic.mixed import evaluate
from endosim.solvers.stochastic.state import BAD_RATE, NO_BOUND, State, fail

_AUDITED = 16


@inner
def total_bound(s: State) -> float:
    """The rate of candidates over the stride. It is infinite if a channel has no bound."""
    total = 0.0
    for number in range(len(s.channels)):
        channel = s.channels[number]
        term = s.terms[channel.term]
        if term.kind == tables.FLUX or term.kind == tables.SOURCE:
            weight = s.scale * paving.mass(s, channel.term)
        else:
            weight = sum_trees.total(s, channel.first, term.population)
        if term.kind == tables.MERGE:
            within = term.target == term.population
            others = sum_trees.total(s, channel.second, term.target)
            if others == 0 or (within and _is_alone(s, number)):
                weight = 0.0
            elif weight:
                weight *= others / (s.scale * (1 + within))
        factor = 0.0
        if weight and channel.tape >= 0:
            factor = magnitudes(s, channel.tape, channel.tape_end, s.box)[1]
        elif weight:
            factor = abs(evaluate(s, channel.factor))
        s.factors[number] = factor
        s.propensities[number] = factor * weight if factor else 0.0
        total += s.propensities[number]
    return total if total < math.inf else math.inf


@inner
def _is_alone(s: State, number: int) -> bool:
    """Whether the last member chosen has all the weight, and so would only ever meet itself."""
    channel = s.channels[number]
    population = s.terms[channel.term].population
    member = s.chosen if s.chosen < s.counts[population] else 0
    for tree in (channel.first, channel.second):
        if sum_trees.weight(s, tree, member) != sum_trees.total(s, tree, population):
            return False
    return True


@inner
def pick_channel(s: State, total: float) -> int:
    rest, found = uniform(s) * total, 0
    for number in range(len(s.channels)):
        if s.propensities[number] > 0:
            found, rest = number, rest - s.propensities[number]
            if rest < 0:
                break
    return found


@inner
def _rate(s: State, number: int) -> float:
    """A jump's rate at the point in the slots, checked."""
    term = s.terms[number]
    rate = evaluate(s, term.rate)
    if not math.isfinite(rate):
        fail(s, BAD_RATE, number, rate)
        return 0.0
    s.peak_rates[number] = max(s.peak_rates[number], rate)
    if rate >= 0 or term.kind <= tables.REACTION:
        return rate
    # An amount that a jump has overdrawn gets a warning of its own.
    for amount in range(len(s.amounts)):
        if s.slots[1 + amount] < 0 <= s.start_amounts[amount]:
            return 0.0
    if rate < -(100 * s.rtol if s.drifts or s.has_windows else 1e-12) * s.peak_rates[number]:
        fail(s, BAD_RATE, number, rate)
    return 0.0


@inner
def _locate_chosen(s: State, number: int, time: float) -> None:
    term = s.terms[number]
    drift.locate(s, term.population, s.chosen, time, s.populations[term.population].slot)
    if term.kind == tables.MERGE:
        drift.locate(s, term.target, s.partner, time, s.populations[term.target].partner_slot)


@inner
def try_candidate(s: State, picked: int, time: float) -> float:
    """Chooses the members. Returns the jump's sign, or 0 if it does not happen."""
    channel = s.channels[picked]
    number = channel.term
    term = s.terms[number]
    if term.kind == tables.FLUX or term.kind == tables.SOURCE:
        bound = s.factors[picked] * (1.0 if term.paving < 0 else paving.propose(s, number))
    else:
        s.chosen = sum_trees.pick(s, channel.first, term.population)
        if term.kind == tables.MERGE:
            s.partner = sum_trees.pick(s, channel.second, term.target)
            if term.target == term.population and s.partner == s.chosen:
                return 0.0
        _locate_chosen(s, number, time)
        bound = 0.0
        for other in range(term.channels, term.channels_end):
            if s.factors[other]:
                first = sum_trees.weight(s, s.channels[other].first, s.chosen)
                second = sum_trees.weight(s, s.channels[other].second, s.partner)
                bound += s.factors[other] * first * second
    rate = _rate(s, number)
    if abs(rate) > bound * (1 + 1e-6) + 1e-12 * s.peak_rates[number]:
        fail(s, NO_BOUND, number, rate)
    if abs(rate) < bound and uniform(s) * bound >= abs(rate):
        return 0.0
    sign = 1.0 if rate > 0 else -1.0
    return 0.0 if is_blocked(s, number, sign) else sign


@inner
def audit(s: State, all_members: bool) -> None:
    """Checks the rates of some or all members: one that is negative but small is seldom drawn."""
    for number in range(s.jumps, s.starts):
        term = s.terms[number]
        if term.kind == tables.FLUX or term.kind == tables.SOURCE:
            if term.paving < 0:
                _rate(s, number)
            continue
        count = s.counts[term.population]
        others = s.counts[term.target] if term.kind == tables.MERGE else 1
        if others > (term.kind == tables.MERGE and term.target == term.population):
            for member in range(0, count, 1 if all_members else 1 + count // _AUDITED):
                s.chosen, s.partner = member, (member + 1) % others
                _locate_chosen(s, number, s.time)
                _rate(s, number)


@inner
def unbounded_term(s: State) -> int:
    for number in range(len(s.channels)):
        if not s.propensities[number] < 1e300 / len(s.channels):
            return s.channels[number].term
    return -1
