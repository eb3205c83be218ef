"""The start of a run: its stream, its amounts and its members."""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic import draws, jumps, mixed, paving, weights
from endosim.solvers.stochastic.state import BAD_RATE, NO_INTEGRAL, State, fail

_PROBES = 100


@inner
def _reset(s: State) -> None:
    """Leaves nothing of the last run, so that a run is the same on whichever thread."""
    for word in range(4):
        s.stream[word] = s.seeds[s.run, word]
    s.time = s.earliest = s.latest = s.milestone_time = s.milestone_span = s.window_end = 0.0
    s.work = s.is_open = s.crawl = s.surplus = s.doublings = s.gaps = s.chosen = 0
    s.milestone, s.is_stale, s.slack = 1 << 18, 1, weights.MOST_SLACK
    s.window_length = s.stride_length = 1e-3 * s.duration
    for account in range(len(s.flows)):
        s.flows[account] = 0.0
    for term in range(len(s.terms)):
        s.peak_rates[term] = 0.0
    for population in range(len(s.counts)):
        while s.counts[population]:
            weights.drop(s, population, s.counts[population] - 1)
        for c in range(s.stamp):
            s.typical[population, c] = 0.0
    for amount in range(len(s.amounts)):
        pooled = s.start_amounts[amount] * s.scale
        s.amounts[amount] = draws.rounded(s, pooled) if s.discrete[1 + amount] else pooled
        s.out_initial[s.run, amount] = s.amounts[amount]
        s.peak_amounts[amount] = abs(s.start_amounts[amount])
    mixed.set_time(s, 0.0)


@inner
def begin(s: State) -> bool:
    """Sets up a run, unless there is no room for its members."""
    _reset(s)
    for number in range(len(s.pavings)):
        if s.pavings[number].is_fixed and not s.box_counts[number]:
            paving.pave(s, number)
    for number in range(s.starts, len(s.terms)):
        term = s.terms[number]
        count = _density_count(s, number) if term.paving >= 0 else mixed.evaluate(s, term.rate)
        if s.fault or not 0 <= count < math.inf:
            fail(s, BAD_RATE, number, count)
            return True
        s.needed = s.counts[term.population] + draws.rounded(s, count * s.scale)
        if s.needed > s.members.shape[1]:
            return False
        while s.counts[term.population] < s.needed and not s.fault:
            if term.paving < 0 or _is_under_density(s, number):
                weights.place(s, term.population, jumps.create(s, number))
    column = len(s.amounts)
    for population in range(len(s.counts)):
        width = s.populations[population].width
        for member in range(s.counts[population]):
            for c in range(width):
                s.out_initial[s.run, column + c] += s.members[population, member, c]
        column, s.work = column + width, s.work + s.counts[population]
    s.hazard, s.stop = draws.exponential(s), 0
    return True


@inner
def _is_under_density(s: State, number: int) -> bool:
    """Proposes a member, which is left in the slots."""
    bound = paving.propose(s, number)
    density = mixed.evaluate(s, s.terms[number].rate)
    if not density >= -1e-12 * bound:
        fail(s, BAD_RATE, number, density)
    return draws.uniform(s) * bound < density


@inner
def _density_count(s: State, number: int) -> float:
    """The integral of a density; or, if its boxes are too coarse for that, an unbiased guess."""
    mass, integral, is_resolved = paving.mass(s, number), 1.0, True
    if s.fault or mass == 0:
        return 0.0
    for shape in range(s.terms[number].paving, s.terms[number].pavings_end):
        integral *= s.integrals[shape]
        is_resolved &= s.integrals[shape] > 0.6 * s.masses[shape]
    # Even a run with no members tries a few points, to find where the density is negative.
    hits = tries = 0
    while tries < _PROBES or (not is_resolved and tries < min(10 * mass * s.scale, 1e7)):
        hits, tries = hits + _is_under_density(s, number), tries + 1
    if not is_resolved and integral < 1e-4 * mass:
        fail(s, NO_INTEGRAL, number, mass)
    return integral if is_resolved else mass * hits / tries
