"""Steps the well-mixed amounts between jumps, and encloses their path for the bounds on rates."""

import math

from endosim.native.function import Array, call_into
from endosim.native.inner import inner
from endosim.solvers.stochastic import collocation, cubics
from endosim.solvers.stochastic.bookkeeping import book
from endosim.solvers.stochastic.slots import evaluate, fail, load_booked, load_path, set_time
from endosim.solvers.stochastic.state import (
    AmountStep,
    Clock,
    Collocation,
    Ledger,
    Members,
    MemberStep,
    Point,
    Stages,
)
from endosim.solvers.stochastic.step_control import MISSED
from endosim.solvers.stochastic.tables import BAD_RATE


@inner
def flux_stage(stages: Stages, point: Point, scale: float, stage: int) -> None:
    """Stores the pooled rates of the smooth fluxes, at the state in the slots, as a stage."""
    for term in range(stages.first_drift):
        rate = evaluate(point, stages.terms[term].rate)
        stages.rates[term, stage] = rate * scale
        if stage == 0 and not math.isfinite(rate):
            fail(point, BAD_RATE, term, rate)


@inner
def sum_slopes(stages: Stages, ledger: Ledger, terms: int, stage: int) -> None:
    """Finds the slopes of the amounts at a stage, from the rates of the first `terms` terms."""
    for amount in range(len(stages.slopes)):
        stages.slopes[amount, stage] = 0.0
    for term in range(terms):
        account, flow = stages.terms[term].account, stages.rates[term, stage] / ledger.scale
        for entry in range(ledger.entries[account], ledger.entries[account + 1]):
            effect = ledger.effects[entry]
            stages.slopes[effect.amount, stage] += effect.change * flow


@inner
def _floor(clock: Clock, length: float) -> float:
    """The share of its peak below which an amount is followed to an absolute error."""
    # What has decayed may grow back; but short steps must get past an amount that runs out.
    return 1e-4 if length < 1e-4 * clock.time else 1e-14


@inner
def add_change(path: Array, stages: Stages, ledger: Ledger, clock: Clock, length: float) -> float:
    """Adds the amounts' change over a step to `path`. Returns its error over the tolerance."""
    error_ratio, floor = 0.0, _floor(clock, length)
    for amount in range(len(stages.slopes)):
        cubic, slopes = path[1 + amount], stages.slopes[amount]
        error, before = length * cubics.error(slopes, 0), cubics.value(cubic, 0, length)
        cubics.from_slopes(slopes, 0, length)
        cubics.add(cubic, slopes, 0, 1.0, 0.0)
        if not math.isfinite(error + cubic[0]):
            return math.inf
        size = max(abs(before), abs(cubic[0]), floor * ledger.peaks[amount], 1e-250)
        error_ratio = max(error_ratio, error / (clock.rtol * size))
    return error_ratio


@inner
def add_implicit_fluxes(
    work: Collocation, stages: Stages, point: Point, ledger: Ledger, path: Array, end: float
) -> float:
    """Adds the fluxes to a path that ends at `end`. Returns the error over the tolerance."""
    block, length = (0, stages.first_drift, 1, len(ledger.amounts)), end - work.clock.time
    for amount in range(len(ledger.amounts)):
        work.floors[amount] = _floor(work.clock, length) * ledger.peaks[amount]
    defect = collocation.solve(work, point, path, end, block)
    for stage in range(4):
        for term in range(stages.first_drift):
            stages.rates[term, stage] = ledger.scale * collocation.slope(work, block, term, stage)
        sum_slopes(stages, ledger, stages.first_drift, stage)
    return max(defect, add_change(path, stages, ledger, work.clock, length))


@inner
def _add_explicit_fluxes(step: AmountStep, point: Point, ledger: Ledger) -> float:
    stages, length = step.stages, step.end - step.clock.time
    for stage in range(4):
        load_path(point, step.path, step.end, step.clock.time + cubics.NODES[stage] * length)
        for amount in range(len(stages.slopes)):
            point.slots[1 + amount] += length * cubics.advance(stages.slopes[amount], 0, stage)
        flux_stage(stages, point, ledger.scale, stage)
        sum_slopes(stages, ledger, stages.first_drift, stage)
    return add_change(step.path, stages, ledger, step.clock, length)


@inner
def fit_extents(stages: Stages, first: int, end: int, length: float) -> None:
    """Turns the stages of a range of terms into the cubics of their extents."""
    for term in range(first, end):
        cubics.from_slopes(stages.rates[term], 0, length)
        for power in range(4):
            stages.extents[term, power] = stages.rates[term, power]


@inner
def passes_zero(path: Array, ledger: Ledger, length: float) -> bool:
    """Whether an amount first goes below 0. Its rates may stop it just before, unseen by a step."""
    for amount in range(len(ledger.amounts)):
        cubic, is_first = path[1 + amount], ledger.negative_since[amount] == math.inf
        if is_first and cubic[0] < -1e-14 * ledger.peaks[amount] < 0 < cubics.value(
            cubic, 0, length
        ):
            return True
    return False


@inner
def _crosses_threshold(step: AmountStep, point: Point) -> bool:
    """Whether the path crosses a rate's threshold. A long step could then miss a narrow window."""
    if not step.signs.shape[1]:
        return False
    for side in range(2):
        load_path(point, step.path, step.end, step.end if side else step.clock.time)
        call_into(point.address, step.thresholds, point.slots, step.signs[side])
    for number in range(step.signs.shape[1]):
        if step.signs[0, number] * step.signs[1, number] < 0:
            return True
    return False


@inner
def attempt(
    step: AmountStep, member_step: MemberStep, point: Point, ledger: Ledger, members: Members
) -> float:
    """Finds the path and its box up to `step.end`. Returns the error over the tolerance.

    The path is the booked state, plus what the members' step does to it, plus the fluxes.
    """
    end, path, stages, clock = step.end, step.path, step.stages, step.clock
    length, earlier = end - clock.time, member_step.end - end
    load_booked(point, ledger, members)
    for number in range(len(point.state_slots)):
        cubics.clear(path[point.state_slots[number]], 0, point.slots[point.state_slots[number]])
    for number in range(len(members.sums)):
        if members.sums[number].column >= 0:
            cubic = path[members.sums[number].slot]
            cubic[0] = 0.0
            if members.counts[members.sums[number].population]:
                cubics.add(cubic, member_step.sum_cubics[number], 0, 1 / ledger.scale, earlier)
    for term in range(stages.first_drift, stages.first_jump):
        account = stages.terms[term].account
        for entry in range(ledger.entries[account], ledger.entries[account + 1]):
            amount, factor = ledger.effects[entry].amount, ledger.effects[entry].change
            cubics.add(path[1 + amount], stages.extents[term], 0, factor / ledger.scale, earlier)

    error_ratio = 0.0
    if stages.first_drift:
        if step.method.is_implicit:
            error_ratio = add_implicit_fluxes(step.collocation, stages, point, ledger, path, end)
        else:
            error_ratio = _add_explicit_fluxes(step, point, ledger)
        is_long = length > clock.rtol * clock.duration
        if error_ratio <= 1 and is_long and _crosses_threshold(step, point):
            error_ratio = math.inf
        elif error_ratio <= 1 and passes_zero(path, ledger, length):
            error_ratio = MISSED
        fit_extents(stages, 0, stages.first_drift, length)

    set_time(point, end)
    step.box[0, 1] = point.slots[0]
    load_path(point, path, end, clock.time)
    step.box[0, 0] = point.slots[0]
    for number in range(len(point.state_slots)):
        slot = point.state_slots[number]
        step.box[slot, 0], step.box[slot, 1] = cubics.extremes(path[slot], length)
    return error_ratio


@inner
def deviation(step: AmountStep, member_step: MemberStep, slot: int, time: float) -> float:
    """The path of a slot minus the forecast that the members were stepped with."""
    expected = cubics.value(member_step.forecast[slot], 0, member_step.end - time)
    return cubics.value(step.path[slot], 0, step.end - time) - expected


@inner
def finish(
    step: AmountStep, member_step: MemberStep, point: Point, ledger: Ledger, time: float
) -> None:
    """Ends the step at a time within it: books the fluxes, and fills the slots for that time."""
    stages, start = step.stages, step.clock.time
    for term in range(stages.first_drift if time > start else 0):
        extent = cubics.value(stages.extents[term], 0, step.end - time)
        book(ledger, stages.terms[term].account, extent)
    for number in range(len(member_step.inputs)):
        slot = member_step.inputs[number]
        ends = deviation(step, member_step, slot, start) + deviation(step, member_step, slot, time)
        member_step.deviations[number] += (time - start) * ends / 2
    load_path(point, step.path, step.end, time)
    watch_signs(step, point, ledger, time)


@inner
def watch_signs(step: AmountStep, point: Point, ledger: Ledger, time: float) -> None:
    """Finds, by bisection up to `time`, when each amount in the slots first went below 0."""
    for amount in range(len(ledger.amounts)):
        now = point.slots[1 + amount]
        ledger.peaks[amount] = peak = max(ledger.peaks[amount], abs(now))
        if now < 0 and ledger.negative_since[amount] == math.inf:
            noise = 0.0 if point.discrete[1 + amount] else max(10 * step.clock.rtol, 1e-9) * peak
            if now < -noise:
                before, after = step.clock.time, time
                for _ in range(40):
                    middle = (before + after) / 2
                    if cubics.value(step.path[1 + amount], 0, step.end - middle) < 0:
                        after = middle
                    else:
                        before = middle
                ledger.negative_since[amount] = after
