"""The ODE of one member between jumps: dx_c/dt = Σ changes[term, c] × rate of term.

A member's row holds its coordinates at some time, and for each drift the cubic of its extent (its
integrated rate) since then. Coordinates and amounts both follow from the extents, so whatever the
reactions conserve is conserved exactly.
"""

import math

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic import collocation, cubics
from endosim.solvers.stochastic.bookkeeping import book, hold
from endosim.solvers.stochastic.slots import evaluate, fail, load_path, set_time
from endosim.solvers.stochastic.state import Ledger, MemberStep, Point
from endosim.solvers.stochastic.tables import BAD_RATE, Row

FADED = 1e-8
"""Below this share of its peak, a coordinate's mean is followed to an absolute error."""


@inner
def locate(
    step: MemberStep, point: Point, population: Row, row: Array, time: float, slot: int
) -> None:
    """Puts the member's coordinates at a time within the step in the slots from `slot` on."""
    for c in range(population.width):
        point.slots[slot + c] = row[c]
    if population.drifts_end > population.drifts and time > row[step.time_column]:
        for term in range(population.drifts, population.drifts_end):
            extent = cubics.value(row, step.terms[term].column, step.end - time)
            for c in range(population.width):
                point.slots[slot + c] += step.changes[term, c] * extent
        _clip(point, population, slot)


@inner
def locate_stage(
    step: MemberStep, point: Point, population: Row, row: Array, stage: int, length: float
) -> None:
    """As `locate`, for a Runge-Kutta stage, while the row holds slopes in place of cubics."""
    for c in range(population.width):
        point.slots[population.slot + c] = row[c]
    for term in range(population.drifts, population.drifts_end):
        extent = length * cubics.advance(row, step.terms[term].column, stage)
        for c in range(population.width):
            point.slots[population.slot + c] += step.changes[term, c] * extent
    _clip(point, population, population.slot)


@inner
def trace(step: MemberStep, population: Row, row: Array, c: int, cubic: Array) -> None:
    """Writes the cubic that coordinate `c` follows to the end of the step."""
    cubics.clear(cubic, 0, row[c])
    for term in range(population.drifts, population.drifts_end):
        if step.changes[term, c]:
            cubics.add(cubic, row, step.terms[term].column, step.changes[term, c], 0.0)


@inner
def _clip(point: Point, population: Row, slot: int) -> None:
    for c in range(population.width):
        end = math.inf if c else population.max_size
        point.slots[slot + c] = min(max(point.slots[slot + c], 0.0), end)


@inner
def _limit(
    step: MemberStep, population: Row, flows: Array, c: int, sign: float, room: float
) -> None:
    """Scales back the flows that push a coordinate one way, so that it moves at most `room`."""
    pushing = 0.0
    for term in range(population.drifts, population.drifts_end):
        push = sign * step.changes[term, c] * flows[term]
        pushing, room = pushing + max(push, 0.0), room - min(push, 0.0)
    if pushing > room and pushing < math.inf:
        for term in range(population.drifts, population.drifts_end):
            push = sign * step.changes[term, c] * flows[term]
            if push > 0:
                flows[term] *= max(room, 0.0) / pushing
                step.drifts.stopped[term, 0] = push * (1 - room / pushing)
                step.drifts.stopped[term, 1] = -1.0 if sign > 0 else c


@inner
def find_speeds(step: MemberStep, point: Point, population: Row) -> None:
    """The rate of each drift for the member in the slots, which stops at 0 and at max_size."""
    drifts = step.drifts
    for term in range(population.drifts, population.drifts_end):
        drifts.speeds[term], drifts.stopped[term, 0] = evaluate(point, step.terms[term].rate), 0.0
    for c in range(population.width):
        x = point.slots[population.slot + c]
        if x <= 0 or (c == 0 and x >= population.max_size):
            _limit(step, population, drifts.speeds, c, -1.0 if x <= 0 else 1.0, 0.0)


@inner
def take_stage(step: MemberStep, point: Point, population: Row, row: Array, stage: int) -> None:
    """Stores the member's slopes at a stage, for the well-mixed state in the slots."""
    locate_stage(step, point, population, row, stage, step.end - step.clock.time)
    find_speeds(step, point, population)
    for term in range(population.drifts, population.drifts_end):
        row[step.terms[term].column + stage] = speed = step.drifts.speeds[term]
        step.stages.rates[term, stage] += speed
        if stage == 0 and not math.isfinite(speed):
            fail(point, BAD_RATE, term, speed)


@inner
def take_implicit_stages(step: MemberStep, point: Point, population: Row, row: Array) -> float:
    """Stores all the member's slopes, for the inputs in the guess. Returns the error's ratio.

    It fails for a member that would reach an end of an axis, or leave one that holds it.
    """
    work, path, length = step.collocation, step.relaxation.guess, step.end - step.clock.time
    block = population.drifts, population.drifts_end, population.slot, population.width
    for c in range(population.width):
        cubics.clear(path[population.slot + c], 0, row[c])
        work.floors[c] = max(
            step.typical[population.number, c], FADED * step.peaks[population.number, c]
        )
    is_held = _block_at_ends(step, point, population, row)
    error_ratio = collocation.solve(work, point, path, step.end, block)
    for c in range(population.width):
        slack, top = step.clock.rtol * work.floors[c], math.inf if c else population.max_size
        for node in range(3):
            x = row[c] + length * collocation.shift(work, work.rates, block, c, node)
            has_left = is_held and row[c] in (0.0, top) and x != row[c]
            error_ratio = error_ratio if -slack <= x <= top + slack and not has_left else math.inf
    for term in range(population.drifts, population.drifts_end):
        for stage in range(4):
            row[step.terms[term].column + stage] = speed = collocation.slope(
                work, block, term, stage
            )
            step.stages.rates[term, stage] += speed
    return error_ratio


@inner
def _block_at_ends(step: MemberStep, point: Point, population: Row, row: Array) -> bool:
    """Notes the drifts that an end stops at the step's start. Returns whether there are any."""
    load_path(point, step.relaxation.guess, step.end, step.clock.time)
    locate_stage(step, point, population, row, 0, 0.0)
    find_speeds(step, point, population)
    is_held = False
    for term in range(population.drifts, population.drifts_end):
        is_stopped = step.drifts.stopped[term, 0] > 0 and step.drifts.speeds[term] == 0
        rate = evaluate(point, step.terms[term].rate) if is_stopped else 0.0
        step.collocation.blocked[term], is_held = float(np.sign(rate)), is_held or is_stopped
    return is_held


@inner
def finish_member(step: MemberStep, population: Row, row: Array) -> float:
    """Turns the row's slopes into cubics. Returns the largest relative error of a coordinate.

    Each coordinate's error and value are added to the tallies too.
    """
    slopes, length, worst = step.drifts.cubic, step.end - step.clock.time, 0.0
    for c in range(population.width):
        cubics.clear(slopes, 0, 0.0)
        for term in range(population.drifts, population.drifts_end):
            if step.changes[term, c]:
                cubics.add(slopes, row, step.terms[term].column, step.changes[term, c], 0.0)
        error = length * cubics.error(slopes, 0)
        size = max(row[c], abs(row[c] + length * cubics.advance(slopes, 0, 3)))
        if not math.isfinite(error + size):
            return math.inf
        step.drifts.tallies[c, 0] += error
        step.drifts.tallies[c, 1] += size
        floor = step.typical[population.number, c] + FADED * step.peaks[population.number, c]
        worst = max(worst, error / (size + floor + 1e-250))
    for term in range(population.drifts, population.drifts_end):
        cubics.from_slopes(row, step.terms[term].column, length)
    return worst


@inner
def settle(step: MemberStep, point: Point, ledger: Ledger, population: Row, row: Array) -> None:
    """Brings the member's coordinates up to the run's time, and books what its drifts did."""
    time, extents, stopped = step.clock.time, step.drifts.extents, step.drifts.stopped
    if population.drifts_end == population.drifts or time <= row[step.time_column]:
        return
    elapsed, max_size = time - row[step.time_column], population.max_size
    for term in range(population.drifts, population.drifts_end):
        extents[term] = cubics.value(row, step.terms[term].column, step.end - time)
    if len(step.inputs) and step.jumps and not step.is_implicit:
        _correct(step, point, population, row, elapsed)
    at_an_end = False
    for c in range(population.width):
        x = _moved(step, population, c, row[c])
        if x <= 1e-14 * row[c]:
            at_an_end = True
            _limit(step, population, extents, c, -1.0, row[c])
        elif c == 0 and x >= max_size * (1 - 1e-14):
            at_an_end = True
            _limit(step, population, extents, c, 1.0, max_size - row[c])
    for c in range(population.width):
        x = _moved(step, population, c, row[c])
        if c == 0 and abs(x / max_size - 1) < 1e-14:
            x = max_size
        point.slots[population.slot + c] = row[c] = x if x > 1e-14 * row[c] else 0.0
    row[step.time_column] = time
    for term in range(population.drifts, population.drifts_end):
        book(ledger, step.terms[term].account, extents[term])
    if at_an_end:
        find_speeds(step, point, population)
        for term in range(population.drifts, population.drifts_end):
            if stopped[term, 0] > 0:
                c = int(stopped[term, 1])
                hold(ledger, term, max(c, 0), int(c < 0), stopped[term, 0] * elapsed)


@inner
def _moved(step: MemberStep, population: Row, c: int, x: float) -> float:
    for term in range(population.drifts, population.drifts_end):
        x += step.changes[term, c] * step.drifts.extents[term]
    return x


@inner
def _correct(step: MemberStep, point: Point, population: Row, row: Array, elapsed: float) -> None:
    """Corrects the extents, to first order, for the inputs' mean difference from the forecast.

    Each gains elapsed × (rate at forecast + difference − rate at forecast), at the midpoint.
    """
    middle, speeds, before = step.clock.time - elapsed / 2, step.drifts.speeds, step.stages.rates
    locate(step, point, population, row, middle, population.slot)
    for side in range(2):
        for number in range(len(step.inputs)):
            slot = step.inputs[number]
            mean = (step.deviations[number] - row[step.time_column + 1 + number]) / elapsed
            point.slots[slot] = (
                cubics.value(step.forecast[slot], 0, step.end - middle) + side * mean
            )
        set_time(point, middle)
        find_speeds(step, point, population)
        for term in range(population.drifts, population.drifts_end):
            if side == 0:
                before[term, 0] = speeds[term]
            elif math.isfinite(speeds[term] - before[term, 0]):
                step.drifts.extents[term] += elapsed * (speeds[term] - before[term, 0])
