"""The window: one step of all members at once, taken as if nothing would jump in it.

A jump then steps only the members that it makes or changes, against the window's forecast of
the well-mixed state. The window is closed early where that is not accurate enough.
"""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic import crossings, cubics, drift, mixed
from endosim.solvers.stochastic.state import BAD_SUM, STUCK, State, fail

_OUTLIER = 100
"""One member's error may be this many times the tolerance, which holds for their mean."""
_FAR = 3e-3
"""The relative distance from the forecast at which a window closes, whatever that costs."""
_MEMBERS_PER_JUMP = 8
_MISSED = 100.0
"""The error, over what is allowed, of a step that has passed over where a drift acts."""


@inner
def shortest(s: State) -> float:
    return 1e-13 * max(s.time, 1e-6 * s.duration)


@inner
def is_accepted(s: State, excess: float, length: float) -> bool:
    """A step that cannot be shortened passes a jump in a rate, but not for long."""
    if excess <= 1:
        s.crawl = max(s.crawl - 1, 0)
    elif length < 2 * shortest(s):
        s.crawl += 2
        if s.crawl > 20_000 or not excess < math.inf:
            fail(s, STUCK, -1, excess)
        return True
    return excess <= 1


@inner
def load_stage(s: State, stage: int, length: float) -> None:
    """Fills the slots for a stage of the window. Stage 0 also serves while none is open."""
    mixed.load_booked(s)
    for amount in range(len(s.amounts)):
        s.slots[1 + amount] += length * cubics.advance(s.slopes[amount], 0, stage)
    for number in range(len(s.sums)):
        row = s.sums[number]
        if row.column >= 0:
            total = 0.0
            for member in range(s.counts[row.population]):
                drift.locate_stage(s, row.population, member, stage, length)
                total += mixed.evaluate(s, row.function)
                if stage == 0 and not math.isfinite(total):
                    fail(s, BAD_SUM, row.population, total)
            s.slots[row.slot] = total / s.scale


@inner
def open_window(s: State, limit: float) -> None:
    for number in range(len(s.inputs)):
        s.deviations[number] = 0.0
    while not s.fault:
        wanted = max(s.window_length, shortest(s))
        s.window_end = limit if s.time + 1.05 * wanted >= limit else s.time + wanted
        length = s.window_end - s.time
        excess = _try_window(s, length)
        s.window_length = min(cubics.next_length(length, excess), s.duration / 8)
        if is_accepted(s, excess, length):
            if s.window_end == limit and excess < 0.5:
                s.window_length = max(s.window_length, wanted)
            break
    s.is_open, s.is_spent, s.window_jumps, s.is_stale = 1, 0, 0, 1


@inner
def _try_window(s: State, length: float) -> float:
    """Takes the step, and returns its error over what is allowed."""
    for stage in range(4):
        mixed.set_time(s, s.time + cubics.NODES[stage] * length)
        for term in range(s.jumps):
            s.stages[term, stage] = 0.0
        if s.is_coupled or stage == 0:
            load_stage(s, stage, length)
        if s.is_coupled:
            mixed.flux_stage(s, stage)
        for number in range(len(s.state_slots) if stage == 0 else 0):
            cubics.clear(s.forecast[s.state_slots[number]], 0, s.slots[s.state_slots[number]])
        for population in range(len(s.populations)):
            if s.populations[population].drifts_end > s.populations[population].drifts:
                for member in range(s.counts[population]):
                    drift.take_stage(s, population, member, stage, length)
        mixed.add_stage(s, s.jumps, stage)
    excess = mixed.finish_step(s, s.forecast, length)
    for term in range(s.drifts, s.jumps):
        cubics.from_slopes(s.stages[term], 0, length)
        for power in range(4):
            s.extents[term, power] = s.stages[term, power]
    for population in range(len(s.populations)):
        excess = max(excess, _finish_population(s, population, length))
    for number in range(len(s.sums)):
        if s.sums[number].column >= 0 and excess < math.inf:
            excess = max(excess, _fit_sum(s, number))
    return excess


@inner
def _finish_population(s: State, population: int, length: float) -> float:
    kind, count = s.populations[population], s.counts[population]
    s.work += 1 + count
    for c in range(kind.width):
        s.tallies[c, 0] = s.tallies[c, 1] = 0.0
    worst = 0.0
    for member in range(count):
        _stamp(s, population, member)
        if kind.drifts_end > kind.drifts:
            if worst < _MISSED * s.rtol and crossings.has_missed(s, population, member, length):
                worst = _MISSED * s.rtol
            worst = max(worst, drift.finish_member(s, population, member, length) / _OUTLIER)
    for c in range(kind.width if count else 0):
        size = max(s.tallies[c, 1] / count, 1e-4 * s.typical[population, c], 1e-250)
        worst = max(worst, s.tallies[c, 0] / count / size)
    for c in range(kind.width if count and worst <= s.rtol else 0):
        s.typical[population, c] = s.tallies[c, 1] / count
    return worst / s.rtol


@inner
def _stamp(s: State, population: int, member: int) -> None:
    s.members[population, member, s.stamp] = s.time
    for number in range(len(s.inputs)):
        s.members[population, member, s.stamp + 1 + number] = s.deviations[number]


@inner
def _fit_sum(s: State, number: int) -> float:
    row, cubic = s.sums[number], s.sum_cubics[number]
    cubics.clear(cubic, 0, 0.0)
    error = size = 0.0
    for member in range(s.counts[row.population]):
        own_error, own_size = _fit_summand(s, number, member)
        error, size = error + own_error, size + own_size
    cubics.clear(s.forecast[row.slot], 0, 0.0)
    cubics.add(s.forecast[row.slot], cubic, 0, 1 / s.scale, 0.0)
    return error / (s.rtol * size + 1e-250) if math.isfinite(error) else math.inf


@inner
def _fit_summand(s: State, number: int, member: int) -> tuple[float, float]:
    """Adds a member's cubic to a sum's. Returns its error in mid-window, and its size."""
    row = s.sums[number]
    cubic, length = s.members[row.population, member], s.window_end - s.time
    if row.coordinate >= 0:
        drift.trace(s, row.population, member, row.coordinate, cubic[row.column :])
        cubics.add(s.sum_cubics[number], cubic, row.column, 1.0, 0.0)
        return 0.0, 0.0
    size = value = 0.0
    for point in range(5):
        time = s.time + length * (1 - point / 3 if point < 4 else 0.5)
        if s.has_live_sums:
            mixed.load(s, s.forecast, s.window_end, time)
        drift.locate(s, row.population, member, time, s.populations[row.population].slot)
        value = mixed.evaluate(s, row.function)
        size = max(size, abs(value))
        if point < 4:
            cubic[row.column + point] = value
    first, last = cubic[row.column + 3], cubic[row.column]
    third = (first - last) - 3 * (cubic[row.column + 2] - cubic[row.column + 1])
    cubics.from_values(cubic, row.column, length)
    cubics.add(s.sum_cubics[number], cubic, row.column, 1.0, 0.0)
    error = abs(cubics.value(cubic, row.column, length / 2) - value) + 1e-3 * abs(third)
    # A summand may jump, so an error counts by how long it lasts.
    return error * min(100 * length / s.duration, 1.0), size


@inner
def join(s: State, population: int, member: int) -> None:
    """Steps a new or changed member to the end of the window, or else marks that as spent."""
    kind, row = s.populations[population], s.members[population, member]
    length = s.window_end - s.time
    _stamp(s, population, member)
    if s.is_spent or s.has_live_sums or length < shortest(s):
        s.is_spent = 1
        return
    allowed = s.rtol * min(1 + s.counts[population] / 10, _OUTLIER)
    if kind.drifts_end > kind.drifts:
        for stage in range(4):
            mixed.load(s, s.forecast, s.window_end, s.time + cubics.NODES[stage] * length)
            drift.take_stage(s, population, member, stage, length)
        for term in range(kind.drifts, kind.drifts_end):
            account, column = s.terms[term].account, s.terms[term].column
            error, extent = cubics.error(row, column), abs(cubics.advance(row, column, 3))
            for entry in range(s.entries[account], s.entries[account + 1]):
                size = abs(s.amounts[s.effects[entry].amount]) / s.counts[population]
                if not length * error <= allowed * (size + length * extent):
                    s.is_spent = 1
        if crossings.has_missed(s, population, member, length):
            s.is_spent = 1
        if not drift.finish_member(s, population, member, length) <= allowed:
            s.is_spent = 1
        for term in range(kind.drifts, kind.drifts_end):
            cubics.add(s.extents[term], row, s.terms[term].column, 1.0, 0.0)
    for number in range(len(s.sums)):
        if s.sums[number].population == population and s.sums[number].column >= 0:
            error, size = _fit_summand(s, number, member)
            if not error <= allowed * size:
                s.is_spent = 1


@inner
def leave(s: State, population: int, member: int) -> None:
    """Takes a member's cubics out of the window's, and settles it."""
    kind, row = s.populations[population], s.members[population, member]
    for term in range(kind.drifts, kind.drifts_end):
        cubics.add(s.extents[term], row, s.terms[term].column, -1.0, 0.0)
    for number in range(len(s.sums)):
        if s.sums[number].population == population and s.sums[number].column >= 0:
            cubics.add(s.sum_cubics[number], row, s.sums[number].column, -1.0, 0.0)
    drift.settle(s, population, member)


@inner
def has_strayed(s: State) -> bool:
    """Whether the stride is too far from the forecast. Once it is cheap to close, any is."""
    members = 0
    for population in range(len(s.populations)):
        members += s.counts[population]
    allowed = 10 * s.rtol if _MEMBERS_PER_JUMP * s.window_jumps >= members else _FAR
    for number in range(len(s.inputs) if s.window_jumps else 0):
        slot = s.inputs[number]
        size = max(abs(s.box[slot, 0]), abs(s.box[slot, 1]))
        now, later = mixed.deviation(s, slot, s.time), mixed.deviation(s, slot, s.stride_end)
        if max(abs(now), abs(later)) > allowed * size:
            return True
    return False


@inner
def close_window(s: State) -> None:
    if s.is_open:
        mixed.load(s, s.forecast, s.window_end, s.time)
        for population in range(len(s.populations)):
            for member in range(s.counts[population]):
                drift.settle(s, population, member)
        s.is_open = 0
