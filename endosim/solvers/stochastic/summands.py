"""The cubics of sums over members that change between jumps."""

import math

from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics, drift
from endosim.solvers.stochastic.slots import evaluate, load_path
from endosim.solvers.stochastic.state import Members, MemberStep, Point


@inner
def fit_sum(step: MemberStep, point: Point, members: Members, number: int, scale: float) -> float:
    """Finds the cubic of a sum over members. Returns its error over the tolerance."""
    summed, cubic = members.sums[number], step.sum_cubics[number]
    cubics.clear(cubic, 0, 0.0)
    error = size = 0.0
    for member in range(members.counts[summed.population]):
        own_error, own_size = fit_summand(step, point, members, number, member)
        error, size = error + own_error, size + own_size
    cubics.clear(step.forecast[summed.slot], 0, 0.0)
    cubics.add(step.forecast[summed.slot], cubic, 0, 1 / scale, 0.0)
    return error / (step.clock.rtol * size + 1e-250) if math.isfinite(error) else math.inf


@inner
def fit_summand(
    step: MemberStep, point: Point, members: Members, number: int, member: int
) -> tuple[float, float]:
    """Interpolates a member's summand at four times, and adds that cubic to the sum's.

    Returns the cubic's error in mid-step, and the summand's magnitude.
    """
    summed, length = members.sums[number], step.end - step.clock.time
    population, column = members.populations[summed.population], summed.column
    row = members.rows[summed.population, member]
    if summed.coordinate >= 0:
        drift.trace(step, population, row, summed.coordinate, row[column:])
        cubics.add(step.sum_cubics[number], row, column, 1.0, 0.0)
        return 0.0, 0.0
    size = value = 0.0
    for node in range(5):
        time = step.clock.time + length * (1 - node / 3 if node < 4 else 0.5)
        if step.has_live_sums:
            load_path(point, step.forecast, step.end, time)
        drift.locate(step, point, population, row, time, population.slot)
        value = evaluate(point, summed.function)
        size = max(size, abs(value))
        if node < 4:
            row[column + node] = value
    third = (row[column + 3] - row[column]) - 3 * (row[column + 2] - row[column + 1])
    cubics.from_values(row, column, length)
    cubics.add(step.sum_cubics[number], row, column, 1.0, 0.0)
    error = abs(cubics.value(row, column, length / 2) - value) + 1e-3 * abs(third)
    # A summand may jump, so an error counts by how long it lasts.
    return error * min(100 * length / step.clock.duration, 1.0), size
