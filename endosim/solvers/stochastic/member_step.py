"""One Runge-Kutta step of all members at once, taken as if nothing would jump in it.

The step also gives a forecast of the amounts and sums. A jump within it then re-steps only the
members that it makes or changes, against that forecast. The step is closed early where that is
not accurate enough.
"""

import math

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic import amount_step, crossings, cubics, drift, relaxation, summands
from endosim.solvers.stochastic.slots import evaluate, fail, load_booked, load_path, set_time
from endosim.solvers.stochastic.state import AmountStep, Ledger, Members, MemberStep, Point
from endosim.solvers.stochastic.step_control import MISSED, accept_step, next_length, shortest
from endosim.solvers.stochastic.sum_trees import count_all
from endosim.solvers.stochastic.tables import BAD_SUM, Row

_OUTLIER = 100
"""One member's error may be this many times the tolerance, which holds for their mean."""
_FAR = 3e-3
"""The relative difference from the forecast at which a step closes, whatever that costs."""
_MEMBERS_PER_JUMP = 8


@inner
def load_stage(
    step: MemberStep, point: Point, ledger: Ledger, members: Members, stage: int, length: float
) -> None:
    """Fills the slots of amounts and sums for a stage. Stage 0 also serves between steps."""
    load_booked(point, ledger, members)
    for amount in range(len(ledger.amounts)):
        point.slots[1 + amount] += length * cubics.advance(step.stages.slopes[amount], 0, stage)
    for number in range(len(members.sums)):
        summed = members.sums[number]
        if summed.column >= 0:
            total, population = 0.0, members.populations[summed.population]
            for member in range(members.counts[summed.population]):
                row = members.rows[summed.population, member]
                drift.locate_stage(step, point, population, row, stage, length)
                total += evaluate(point, summed.function)
                if stage == 0 and not math.isfinite(total):
                    fail(point, BAD_SUM, summed.population, total)
            point.slots[summed.slot] = total / ledger.scale


@inner
def open_step(
    step: MemberStep, point: Point, ledger: Ledger, members: Members, limit: float
) -> None:
    """Takes a step that meets the tolerance, and ends at `limit` or before."""
    clock = step.clock
    for number in range(len(step.inputs)):
        step.deviations[number] = 0.0
    while not point.fault.kind:
        wanted = max(step.next_length, shortest(clock))
        step.end = limit if clock.time + 1.05 * wanted >= limit else clock.time + wanted
        length = step.end - clock.time
        step.is_implicit = step.method.is_implicit
        if step.is_implicit:
            error_ratio = _attempt_implicit(step, point, ledger, members)
        else:
            error_ratio = _attempt(step, point, ledger, members)
        if step.is_coupled and amount_step.passes_zero(step.forecast, ledger, length):
            error_ratio = max(error_ratio, MISSED)
        step.next_length = next_length(clock, step.method, length, error_ratio)
        if accept_step(clock, point, error_ratio, length):
            if step.end == limit and error_ratio < 0.5:
                step.next_length = max(step.next_length, wanted)
            break
    step.is_open, step.must_close, step.jumps = 1, 0, 0


@inner
def _attempt(step: MemberStep, point: Point, ledger: Ledger, members: Members) -> float:
    """Steps to `step.end`, and returns the error over the tolerance."""
    stages, length = step.stages, step.end - step.clock.time
    for stage in range(4):
        set_time(point, step.clock.time + cubics.NODES[stage] * length)
        for term in range(stages.first_jump):
            stages.rates[term, stage] = 0.0
        if step.is_coupled or stage == 0:
            load_stage(step, point, ledger, members, stage, length)
        if step.is_coupled:
            amount_step.flux_stage(stages, point, ledger.scale, stage)
        for number in range(len(point.state_slots) if stage == 0 else 0):
            slot = point.state_slots[number]
            cubics.clear(step.forecast[slot], 0, point.slots[slot])
        for number in range(len(members.counts)):
            population = members.populations[number]
            if population.drifts_end > population.drifts:
                for member in range(members.counts[number]):
                    drift.take_stage(step, point, population, members.rows[number, member], stage)
        amount_step.sum_slopes(stages, ledger, stages.first_jump, stage)
    return _finish(step, point, ledger, members)


@inner
def _attempt_implicit(step: MemberStep, point: Point, ledger: Ledger, members: Members) -> float:
    """As `_attempt`, with members and then fluxes stepped in turn until they agree."""
    stages, guess = step.stages, step.relaxation.guess
    set_time(point, step.clock.time)
    load_stage(step, point, ledger, members, 0, 0.0)
    for slot in point.state_slots:
        cubics.clear(guess[slot], 0, point.slots[slot])
        step.relaxation.start[slot] = point.slots[slot]
    for sweep in range(relaxation.SWEEPS):
        for slot in point.state_slots:
            cubics.clear(step.forecast[slot], 0, step.relaxation.start[slot])
        for term in range(stages.first_jump):
            cubics.clear(stages.rates[term], 0, 0.0)
        worst = 0.0
        for number in range(len(members.counts)):
            population = members.populations[number]
            for member in range(
                members.counts[number] * (population.drifts_end > population.drifts)
            ):
                row = members.rows[number, member]
                worst = max(
                    worst, drift.take_implicit_stages(step, point, population, row) / _OUTLIER
                )
        for stage in range(4):
            amount_step.sum_slopes(stages, ledger, stages.first_jump, stage)
        worst = max(worst, _finish(step, point, ledger, members))
        if step.is_coupled and stages.first_drift and worst < math.inf:
            work, path = step.collocation, step.forecast
            worst = max(
                worst, amount_step.add_implicit_fluxes(work, stages, point, ledger, path, step.end)
            )
        if worst == math.inf or not relaxation.improve_guess(step.relaxation, step, sweep):
            return worst
    return math.inf


@inner
def _finish(step: MemberStep, point: Point, ledger: Ledger, members: Members) -> float:
    """Turns all slopes into cubics, and adds to the forecast. Returns the error's ratio."""
    stages, length = step.stages, step.end - step.clock.time
    worst = amount_step.add_change(step.forecast, stages, ledger, step.clock, length)
    amount_step.fit_extents(stages, stages.first_drift, stages.first_jump, length)
    for number in range(len(members.counts)):
        worst = max(worst, _finish_population(step, point, members, members.populations[number]))
    for number in range(len(members.sums)):
        if members.sums[number].column >= 0 and worst < math.inf:
            worst = max(worst, summands.fit_sum(step, point, members, number, ledger.scale))
    return worst


@inner
def _finish_population(step: MemberStep, point: Point, members: Members, population: Row) -> float:
    """Turns all members' slopes into cubics. Returns the error over the tolerance."""
    count, typical = members.counts[population.number], step.typical[population.number]
    peaks = step.peaks[population.number]
    tallies, rtol, worst = step.drifts.tallies, step.clock.rtol, 0.0
    step.clock.work += 1 + count
    for c in range(population.width):
        tallies[c, 0] = tallies[c, 1] = 0.0
    for member in range(count):
        row = members.rows[population.number, member]
        _stamp(step, row)
        if population.drifts_end > population.drifts:
            if worst < MISSED * rtol and crossings.has_missed(step, point, population, row):
                worst = MISSED * rtol
            worst = max(worst, drift.finish_member(step, population, row) / _OUTLIER)
    for c in range(population.width if count else 0):
        size = max(tallies[c, 1] / count, 1e-4 * typical[c], drift.FADED * peaks[c], 1e-250)
        worst = max(worst, tallies[c, 0] / count / size)
    for c in range(population.width if count and worst <= rtol else 0):
        typical[c] = tallies[c, 1] / count
        peaks[c] = max(peaks[c], typical[c])
    return worst / rtol


@inner
def _stamp(step: MemberStep, row: Array) -> None:
    """Notes the time and the deviations at which a member's cubics begin."""
    row[step.time_column] = step.clock.time
    for number in range(len(step.inputs)):
        row[step.time_column + 1 + number] = step.deviations[number]


@inner
def join(
    step: MemberStep, point: Point, ledger: Ledger, members: Members, population: Row, member: int
) -> None:
    """Steps a new or changed member to the step's end. Sets `must_close` if that is inaccurate."""
    row, count = members.rows[population.number, member], members.counts[population.number]
    clock, length = step.clock, step.end - step.clock.time
    _stamp(step, row)
    if step.must_close or step.has_live_sums or length < shortest(clock):
        step.must_close = 1
        return
    allowed = clock.rtol * min(1 + count / 10, _OUTLIER)
    if population.drifts_end > population.drifts:
        if step.is_implicit and not drift.take_implicit_stages(step, point, population, row) <= 1:
            step.must_close = 1
        for stage in range(0 if step.is_implicit else 4):
            load_path(point, step.forecast, step.end, clock.time + cubics.NODES[stage] * length)
            drift.take_stage(step, point, population, row, stage)
        for term in range(population.drifts, population.drifts_end):
            account, column = step.terms[term].account, step.terms[term].column
            error, extent = cubics.error(row, column), abs(cubics.advance(row, column, 3))
            for entry in range(ledger.entries[account], ledger.entries[account + 1]):
                size = abs(ledger.amounts[ledger.effects[entry].amount]) / count
                if not length * error <= allowed * (size + length * extent):
                    step.must_close = 1
        if crossings.has_missed(step, point, population, row):
            step.must_close = 1
        if not drift.finish_member(step, population, row) <= allowed:
            step.must_close = 1
        for term in range(population.drifts, population.drifts_end):
            cubics.add(step.stages.extents[term], row, step.terms[term].column, 1.0, 0.0)
    for number in range(len(members.sums)):
        summed = members.sums[number]
        if summed.population == population.number and summed.column >= 0:
            error, size = summands.fit_summand(step, point, members, number, member)
            if not error <= allowed * size:
                step.must_close = 1


@inner
def leave(
    step: MemberStep, point: Point, ledger: Ledger, members: Members, population: Row, member: int
) -> None:
    """Takes a member's cubics out of the step's totals, and brings it up to the run's time."""
    row = members.rows[population.number, member]
    for term in range(population.drifts, population.drifts_end):
        cubics.add(step.stages.extents[term], row, step.terms[term].column, -1.0, 0.0)
    for number in range(len(members.sums)):
        summed = members.sums[number]
        if summed.population == population.number and summed.column >= 0:
            cubics.add(step.sum_cubics[number], row, summed.column, -1.0, 0.0)
    drift.settle(step, point, ledger, population, row)


@inner
def has_strayed(step: MemberStep, amounts: AmountStep, members: Members) -> bool:
    """Whether jumps have moved an input too far from the forecast.

    The limit is 10 rtol once there were enough jumps to pay for a new step, and `_FAR` before.
    """
    is_paid_for = _MEMBERS_PER_JUMP * step.jumps >= count_all(members)
    allowed = 10 * step.clock.rtol if is_paid_for else _FAR
    for number in range(len(step.inputs) if step.jumps else 0):
        slot = step.inputs[number]
        size = max(abs(amounts.box[slot, 0]), abs(amounts.box[slot, 1]))
        now = amount_step.deviation(amounts, step, slot, step.clock.time)
        later = amount_step.deviation(amounts, step, slot, amounts.end)
        if max(abs(now), abs(later)) > allowed * size:
            return True
    return False


@inner
def close_step(step: MemberStep, point: Point, ledger: Ledger, members: Members) -> None:
    """Brings all members up to the run's time, if a step is open."""
    if step.is_open:
        load_path(point, step.forecast, step.end, step.clock.time)
        for number in range(len(members.counts)):
            population = members.populations[number]
            for member in range(members.counts[number]):
                drift.settle(step, point, ledger, population, members.rows[number, member])
        step.is_open = 0
