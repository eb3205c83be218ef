"""The well-mixed state: amounts, sums and the ledger, and the stride that steps them in time."""

import math

from endosim.native.function import Array, call_into
from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics, sum_trees
from endosim.solvers.stochastic.state import BAD_RATE, State, fail


@inner
def evaluate(s: State, function: int) -> float:
    """A function of the slots. An amount below 0 counts as 0 where it would give NaN."""
    value = call_into(s.address, function, s.slots, s.slots)
    if math.isnan(value):
        for slot in range(len(s.slots)):
            is_amount = 1 <= slot <= len(s.amounts)
            s.spare[slot] = max(s.slots[slot], 0.0) if is_amount else s.slots[slot]
        value = call_into(s.address, function, s.spare, s.spare)
    return value


@inner
def book(s: State, account: int, flow: float) -> None:
    s.flows[account] += flow
    for entry in range(s.entries[account], s.entries[account + 1]):
        s.amounts[s.effects[entry].amount] += s.effects[entry].change * flow


@inner
def set_time(s: State, time: float) -> None:
    s.slots[0] = min(max(time, s.earliest), s.latest)


@inner
def load_booked(s: State) -> None:
    """Fills the slots with the booked amounts, and with the sums that only jumps change."""
    unit = s.slots[s.unit_slot]
    for amount in range(len(s.amounts)):
        s.slots[1 + amount] = s.amounts[amount] * unit
    for number in range(len(s.sums)):
        row = s.sums[number]
        s.slots[row.slot] = sum_trees.total(s, row.tree, row.population) / s.scale


@inner
def load(s: State, path: Array, end: float, time: float) -> None:
    """Fills the slots from cubics (slot, 4) that end at `end`."""
    set_time(s, time)
    for number in range(len(s.state_slots)):
        slot = s.state_slots[number]
        s.slots[slot] = cubics.value(path[slot], 0, end - time)


@inner
def add_stage(s: State, terms: int, stage: int) -> None:
    """Finds the slopes of the amounts at a stage, from those of the first `terms` terms."""
    for amount in range(len(s.amounts)):
        s.slopes[amount, stage] = 0.0
    for term in range(terms):
        account, flow = s.terms[term].account, s.stages[term, stage] / s.scale
        for entry in range(s.entries[account], s.entries[account + 1]):
            s.slopes[s.effects[entry].amount, stage] += s.effects[entry].change * flow


@inner
def flux_stage(s: State, stage: int) -> None:
    for term in range(s.drifts):
        rate = evaluate(s, s.terms[term].rate)
        s.stages[term, stage] = rate * s.scale
        if stage == 0 and not math.isfinite(rate):
            fail(s, BAD_RATE, term, rate)


@inner
def finish_step(s: State, path: Array, length: float) -> float:
    """Adds the amounts' change to `path`, and returns its error over what is allowed."""
    # What has decayed may grow back; but short steps must get past an amount that runs out.
    excess, floor = 0.0, 1e-4 if length < 1e-4 * s.time else 1e-14
    for amount in range(len(s.amounts)):
        cubic, slopes = path[1 + amount], s.slopes[amount]
        error, before = length * cubics.error(slopes, 0), cubics.value(cubic, 0, length)
        cubics.from_slopes(slopes, 0, length)
        cubics.add(cubic, slopes, 0, 1.0, 0.0)
        if not math.isfinite(error + cubic[0]):
            return math.inf
        size = max(abs(before), abs(cubic[0]), floor * s.peak_amounts[amount], 1e-250)
        excess = max(excess, error / (s.rtol * size))
    return excess


@inner
def _crosses_threshold(s: State) -> bool:
    """Only a short stride may, or it could pass over a narrow window in the state."""
    if not s.threshold_count:
        return False
    for side in range(2):
        load(s, s.path, s.stride_end, s.stride_end if side else s.time)
        call_into(s.address, s.thresholds, s.slots, s.crossed if side else s.uncrossed)
    for number in range(s.threshold_count):  # noqa: SIM110 (Numba compiles no generators)
        if s.uncrossed[number] * s.crossed[number] < 0:
            return True
    return False


@inner
def plan_stride(s: State) -> float:
    """Finds the path and its box up to `stride_end`. Returns the error over what is allowed."""
    end, path = s.stride_end, s.path
    length, earlier = end - s.time, s.window_end - end
    load_booked(s)
    for number in range(len(s.state_slots)):
        cubics.clear(path[s.state_slots[number]], 0, s.slots[s.state_slots[number]])
    for number in range(len(s.sums)):
        if s.sums[number].column >= 0:
            cubic = path[s.sums[number].slot]
            cubic[0] = 0.0
            if s.counts[s.sums[number].population]:
                cubics.add(cubic, s.sum_cubics[number], 0, 1 / s.scale, earlier)
    for term in range(s.drifts, s.jumps):
        account = s.terms[term].account
        for entry in range(s.entries[account], s.entries[account + 1]):
            factor = s.effects[entry].change / s.scale
            cubics.add(path[1 + s.effects[entry].amount], s.extents[term], 0, factor, earlier)

    excess = 0.0
    if s.drifts:
        for stage in range(4):
            load(s, path, end, s.time + cubics.NODES[stage] * length)
            for amount in range(len(s.amounts)):
                s.slots[1 + amount] += length * cubics.advance(s.slopes[amount], 0, stage)
            flux_stage(s, stage)
            add_stage(s, s.drifts, stage)
        excess = finish_step(s, path, length)
        if excess <= 1 and length > s.rtol * s.duration and _crosses_threshold(s):
            excess = math.inf
        for term in range(s.drifts):
            cubics.from_slopes(s.stages[term], 0, length)
            for power in range(4):
                s.extents[term, power] = s.stages[term, power]

    set_time(s, end)
    s.box[0, 1] = s.slots[0]
    load(s, path, end, s.time)
    s.box[0, 0] = s.slots[0]
    for number in range(len(s.state_slots)):
        slot = s.state_slots[number]
        s.box[slot, 0], s.box[slot, 1] = cubics.extremes(path[slot], length)
    return excess


@inner
def deviation(s: State, slot: int, time: float) -> float:
    """How far the path is from what members expect."""
    expected = cubics.value(s.forecast[slot], 0, s.window_end - time)
    return cubics.value(s.path[slot], 0, s.stride_end - time) - expected


@inner
def end_stride(s: State, time: float) -> None:
    """Moves the run on to a time within the stride, and fills the slots for it."""
    for term in range(s.drifts if time > s.time else 0):
        book(s, s.terms[term].account, cubics.value(s.extents[term], 0, s.stride_end - time))
    for number in range(len(s.inputs)):
        ends = deviation(s, s.inputs[number], s.time) + deviation(s, s.inputs[number], time)
        s.deviations[number] += (time - s.time) * ends / 2
    load(s, s.path, s.stride_end, time)
    watch_signs(s, time)
    s.time = time


@inner
def watch_signs(s: State, time: float) -> None:
    """Notes when each amount first goes below 0, which is between the run's time and `time`."""
    for amount in range(len(s.amounts)):
        now = s.slots[1 + amount]
        s.peak_amounts[amount] = peak = max(s.peak_amounts[amount], abs(now))
        if now < 0 and s.out_negative[s.run, amount] == math.inf:
            noise = 0.0 if s.discrete[1 + amount] else max(10 * s.rtol, 1e-9) * peak
            if now < -noise:
                before, after = s.time, time
                for _ in range(40):
                    middle = (before + after) / 2
                    if cubics.value(s.path[1 + amount], 0, s.stride_end - middle) < 0:
                        after = middle
                    else:
                        before = middle
                s.out_negative[s.run, amount] = after
