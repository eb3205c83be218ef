"""Detects a step that took a member over a drift's narrow window without a stage inside it."""

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic import drift
from endosim.solvers.stochastic.slots import evaluate, load_path
from endosim.solvers.stochastic.state import MemberStep, Point
from endosim.solvers.stochastic.tables import Row

_BISECTIONS = 30


@inner
def has_missed(step: MemberStep, point: Point, population: Row, row: Array) -> bool:
    """Whether a drift's rate, beside a threshold that is crossed, is far from its stages."""
    for term in range(population.drifts, population.drifts_end):
        for number in range(step.terms[term].thresholds, step.terms[term].thresholds_end):
            before, after = _crossing(step, point, population, row, step.drift_thresholds[number])
            if after - before == 1:
                continue
            column = step.terms[term].column
            low = min(row[column], row[column + 1], row[column + 2], row[column + 3])
            high = max(row[column], row[column + 1], row[column + 2], row[column + 3])
            slack = (high - low) + step.clock.rtol * abs(high)
            for share in (before, after):
                _place(step, point, population, row, share)
                drift.find_speeds(step, point, population)
                speed = step.drifts.speeds[term]
                if speed < low - slack or speed > high + slack:
                    return True
    return False


@inner
def _crossing(
    step: MemberStep, point: Point, population: Row, row: Array, threshold: int
) -> tuple[float, float]:
    """Brackets a threshold's change of sign by bisection, in shares of the step; or gives 0, 1."""
    before, after = 0.0, 1.0
    _place(step, point, population, row, before)
    first = evaluate(point, threshold)
    _place(step, point, population, row, after)
    for _ in range(_BISECTIONS if first * evaluate(point, threshold) < 0 else 0):
        middle = (before + after) / 2
        _place(step, point, population, row, middle)
        if first * evaluate(point, threshold) > 0:
            before = middle
        else:
            after = middle
    return before, after


@inner
def _place(step: MemberStep, point: Point, population: Row, row: Array, share: float) -> None:
    """Fills the slots for a share of the step, with the member on a straight line to its end."""
    length = step.end - step.clock.time
    load_path(point, step.forecast, step.end, step.clock.time + share * length)
    drift.locate_stage(step, point, population, row, 3, share * length)
