"""Finds a drift that acts only in a narrow range of the state, which a member's stages missed."""

from endosim.native.inner import inner
from endosim.solvers.stochastic import drift, mixed
from endosim.solvers.stochastic.state import State

_BISECTIONS = 30


@inner
def has_missed(s: State, population: int, member: int, length: float) -> bool:
    """Whether a rate at one of its thresholds is unlike the slopes that the member's row holds."""
    kind, row = s.populations[population], s.members[population, member]
    for term in range(kind.drifts, kind.drifts_end):
        for number in range(s.terms[term].thresholds, s.terms[term].thresholds_end):
            before, after = _crossing(s, population, member, length, s.drift_thresholds[number])
            if after - before == 1:
                continue
            column = s.terms[term].column
            low = min(row[column], row[column + 1], row[column + 2], row[column + 3])
            high = max(row[column], row[column + 1], row[column + 2], row[column + 3])
            slack = (high - low) + s.rtol * abs(high)
            for share in (before, after):
                _place(s, population, member, length, share)
                drift.find_speeds(s, population)
                if s.speeds[term] < low - slack or s.speeds[term] > high + slack:
                    return True
    return False


@inner
def _crossing(
    s: State, population: int, member: int, length: float, threshold: int
) -> tuple[float, float]:
    """Close shares of the step between which a threshold changes sign, or else 0 and 1."""
    before, after = 0.0, 1.0
    _place(s, population, member, length, before)
    first = mixed.evaluate(s, threshold)
    _place(s, population, member, length, after)
    for _ in range(_BISECTIONS if first * mixed.evaluate(s, threshold) < 0 else 0):
        middle = (before + after) / 2
        _place(s, population, member, length, middle)
        if first * mixed.evaluate(s, threshold) > 0:
            before = middle
        else:
            after = middle
    return before, after


@inner
def _place(s: State, population: int, member: int, length: float, share: float) -> None:
    """Fills the slots for a share of the step, with the member on a straight line to its end."""
    mixed.load(s, s.forecast, s.window_end, s.time + share * length)
    drift.locate_stage(s, population, member, 3, share * length)
