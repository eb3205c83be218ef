"""One member between jumps: where it is, how fast it changes, and what it has done so far.

Its row holds its coordinates at the time `stamp`, and for each drift the cubic of the extent
since then. Coordinates and amounts both follow from the extents, so what balances is conserved.
"""

import math

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics
from endosim.solvers.stochastic.mixed import book, evaluate
from endosim.solvers.stochastic.state import BAD_RATE, State, fail, hold


@inner
def locate(s: State, population: int, member: int, time: float, slot: int) -> None:
    """Puts the member's coordinates at a time within the window in the slots from `slot` on."""
    kind, row = s.populations[population], s.members[population, member]
    for c in range(kind.width):
        s.slots[slot + c] = row[c]
    if kind.drifts_end > kind.drifts and time > row[s.stamp]:
        for term in range(kind.drifts, kind.drifts_end):
            extent = cubics.value(row, s.terms[term].column, s.window_end - time)
            for c in range(kind.width):
                s.slots[slot + c] += s.changes[term, c] * extent
        _confine(s, population, slot)


@inner
def locate_stage(s: State, population: int, member: int, stage: int, length: float) -> None:
    """As `locate`, while the row holds the slopes of a step."""
    kind, row = s.populations[population], s.members[population, member]
    for c in range(kind.width):
        s.slots[kind.slot + c] = row[c]
    for term in range(kind.drifts, kind.drifts_end):
        extent = length * cubics.advance(row, s.terms[term].column, stage)
        for c in range(kind.width):
            s.slots[kind.slot + c] += s.changes[term, c] * extent
    _confine(s, population, kind.slot)


@inner
def trace(s: State, population: int, member: int, c: int, cubic: Array) -> None:
    """Writes the cubic that one coordinate follows to the end of the window."""
    kind, row = s.populations[population], s.members[population, member]
    cubics.clear(cubic, 0, row[c])
    for term in range(kind.drifts, kind.drifts_end):
        if s.changes[term, c]:
            cubics.add(cubic, row, s.terms[term].column, s.changes[term, c], 0.0)


@inner
def _confine(s: State, population: int, slot: int) -> None:
    kind = s.populations[population]
    for c in range(kind.width):
        s.slots[slot + c] = min(max(s.slots[slot + c], 0.0), math.inf if c else kind.max_size)


@inner
def _limit(s: State, population: int, flows: Array, c: int, sign: float, room: float) -> None:
    """Scales back the flows that push a coordinate one way, so that it moves at most `room`."""
    kind = s.populations[population]
    pushing = 0.0
    for term in range(kind.drifts, kind.drifts_end):
        push = sign * s.changes[term, c] * flows[term]
        pushing, room = pushing + max(push, 0.0), room - min(push, 0.0)
    if pushing > room and pushing < math.inf:
        for term in range(kind.drifts, kind.drifts_end):
            push = sign * s.changes[term, c] * flows[term]
            if push > 0:
                flows[term] *= max(room, 0.0) / pushing
                s.stopped[term, 0] = push * (1 - room / pushing)
                s.stopped[term, 1] = -1.0 if sign > 0 else c


@inner
def find_speeds(s: State, population: int) -> None:
    """The rate of each drift for the member in the slots, which stops at 0 and at max_size."""
    kind = s.populations[population]
    for term in range(kind.drifts, kind.drifts_end):
        s.speeds[term], s.stopped[term, 0] = evaluate(s, s.terms[term].rate), 0.0
    for c in range(kind.width):
        x = s.slots[kind.slot + c]
        if x <= 0 or (c == 0 and x >= kind.max_size):
            _limit(s, population, s.speeds, c, -1.0 if x <= 0 else 1.0, 0.0)


@inner
def take_stage(s: State, population: int, member: int, stage: int, length: float) -> None:
    """Stores the member's slopes at a stage, for the well-mixed state in the slots."""
    kind = s.populations[population]
    locate_stage(s, population, member, stage, length)
    find_speeds(s, population)
    for term in range(kind.drifts, kind.drifts_end):
        s.members[population, member, s.terms[term].column + stage] = s.speeds[term]
        s.stages[term, stage] += s.speeds[term]
        if stage == 0 and not math.isfinite(s.speeds[term]):
            fail(s, BAD_RATE, term, s.speeds[term])


@inner
def finish_member(s: State, population: int, member: int, length: float) -> float:
    """Turns slopes into cubics, and returns the largest error of a coordinate, over its size.

    Each coordinate's error and size are added to the tallies too.
    """
    kind, row, slopes = s.populations[population], s.members[population, member], s.values
    worst = 0.0
    for c in range(kind.width):
        cubics.clear(slopes, 0, 0.0)
        for term in range(kind.drifts, kind.drifts_end):
            if s.changes[term, c]:
                cubics.add(slopes, row, s.terms[term].column, s.changes[term, c], 0.0)
        error = length * cubics.error(slopes, 0)
        size = max(row[c], abs(row[c] + length * cubics.advance(slopes, 0, 3)))
        if not math.isfinite(error + size):
            return math.inf
        s.tallies[c, 0] += error
        s.tallies[c, 1] += size
        worst = max(worst, error / (size + s.typical[population, c] + 1e-250))
    for term in range(kind.drifts, kind.drifts_end):
        cubics.from_slopes(row, s.terms[term].column, length)
    return worst


@inner
def settle(s: State, population: int, member: int) -> None:
    """Brings the member's coordinates up to the run's time, and books what its drifts did."""
    kind, row = s.populations[population], s.members[population, member]
    elapsed = s.time - row[s.stamp]
    if kind.drifts_end == kind.drifts or elapsed <= 0:
        return
    for term in range(kind.drifts, kind.drifts_end):
        s.moved[term] = cubics.value(row, s.terms[term].column, s.window_end - s.time)
    if len(s.inputs) and s.window_jumps:
        _correct(s, population, member, elapsed)
    at_an_end = False
    for c in range(kind.width):
        x = row[c]
        for term in range(kind.drifts, kind.drifts_end):
            x += s.changes[term, c] * s.moved[term]
        if x <= 1e-14 * row[c]:
            at_an_end = True
            _limit(s, population, s.moved, c, -1.0, row[c])
        elif c == 0 and x >= kind.max_size * (1 - 1e-14):
            at_an_end = True
            _limit(s, population, s.moved, c, 1.0, kind.max_size - row[c])
    for c in range(kind.width):
        x = row[c]
        for term in range(kind.drifts, kind.drifts_end):
            x += s.changes[term, c] * s.moved[term]
        if c == 0 and abs(x / kind.max_size - 1) < 1e-14:
            x = kind.max_size
        s.slots[kind.slot + c] = row[c] = x if x > 1e-14 * row[c] else 0.0
    row[s.stamp] = s.time
    for term in range(kind.drifts, kind.drifts_end):
        book(s, s.terms[term].account, s.moved[term])
    if at_an_end:
        find_speeds(s, population)
        for term in range(kind.drifts, kind.drifts_end):
            if s.stopped[term, 0] > 0:
                c = int(s.stopped[term, 1])
                hold(s, term, max(c, 0), int(c < 0), s.stopped[term, 0] * elapsed)


@inner
def _correct(s: State, population: int, member: int, elapsed: float) -> None:
    """Adds, to first order, the effect of the inputs' mean distance from their forecast."""
    kind, row = s.populations[population], s.members[population, member]
    middle = s.time - elapsed / 2
    locate(s, population, member, middle, kind.slot)
    for side in range(2):
        for number in range(len(s.inputs)):
            slot = s.inputs[number]
            mean = (s.deviations[number] - row[s.stamp + 1 + number]) / elapsed
            s.slots[slot] = cubics.value(s.forecast[slot], 0, s.window_end - middle) + side * mean
        s.slots[0] = min(max(middle, s.earliest), s.latest)
        find_speeds(s, population)
        for term in range(kind.drifts, kind.drifts_end):
            if side == 0:
                s.stages[term, 0] = s.speeds[term]
            elif math.isfinite(s.speeds[term] - s.stages[term, 0]):
                s.moved[term] += elapsed * (s.speeds[term] - s.stages[term, 0])
