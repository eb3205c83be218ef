"""Couples the members' implicit steps to the amounts and sums, by waveform relaxation.

Members are stepped against a guess of their inputs, which gives a forecast of those. The guess is
improved by Broyden's second method (1965, Math. Comp. 19, 577), at three times in the step.
"""

from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics
from endosim.solvers.stochastic.state import MemberStep, Relaxation

SWEEPS = 24
_CONVERGED = 0.1


@inner
def improve_guess(relaxation: Relaxation, step: MemberStep, sweep: int) -> bool:
    """Returns False, and leaves the guess, if that is close enough to the forecast."""
    length, worst = step.end - step.clock.time, 0.0
    for number in range(len(step.inputs)):
        guess, forecast = relaxation.guess[step.inputs[number]], step.forecast[step.inputs[number]]
        size = max(abs(relaxation.start[step.inputs[number]]), abs(forecast[0]), 1e-250)
        relaxation.sizes[number] = relaxation.sizes[number] if sweep else size
        for place in range(3 * number, 3 * number + 3):
            left = length * (place % 3) / 3
            gap = cubics.value(forecast, 0, left) - cubics.value(guess, 0, left)
            relaxation.falls[place] = relaxation.gaps[place] - gap / relaxation.sizes[number]
            relaxation.gaps[place] = gap / relaxation.sizes[number]
            worst = max(worst, abs(gap) / size)
    if worst <= _CONVERGED * step.clock.rtol:
        return False
    _next_move(relaxation, sweep)
    for number in range(len(step.inputs)):
        cubic = step.drifts.cubic
        cubics.clear(cubic, 0, 0.0)
        for time in range(3):
            cubic[time] = relaxation.move[3 * number + time]
        cubics.from_values(cubic, 0, length)
        cubics.add(relaxation.guess[step.inputs[number]], cubic, 0, relaxation.sizes[number], 0.0)
    return True


@inner
def _next_move(relaxation: Relaxation, sweep: int) -> None:
    """H += (move − H·falls) fallsᵀ / |falls|², from H = 1; then move = H·gaps."""
    inverse, falls, squares = relaxation.inverse, relaxation.falls, 1e-300
    for fall in falls:
        squares += fall * fall
    for row in range(len(falls)):
        miss, relaxation.move[row] = relaxation.move[row], 0.0
        for column in range(len(falls)):
            miss -= inverse[row, column] * falls[column]
        for column in range(len(falls)):
            updated = inverse[row, column] + miss * falls[column] / squares
            inverse[row, column] = updated if sweep else 1.0 * (row == column)
            relaxation.move[row] += inverse[row, column] * relaxation.gaps[column]
