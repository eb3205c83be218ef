"""The coefficients of the Dormand–Prince pair 5(4).

SciPy's `RK45` holds them too, but importing it adds a tenth to the start of every process.
"""

import numpy as np

STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
"""The weights of the earlier slopes in each stage. The last stage is the new state."""

ERROR = (-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40)

_FIRST, _LAST, _NEW = np.eye(7)[0], np.eye(7)[6], np.array([*STAGES[-1], 0])
_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
DENSE_OUTPUT = np.column_stack(
    [
        _FIRST,
        3 * _NEW - 2 * _FIRST - _LAST + _QUARTIC,
        -2 * _NEW + _FIRST + _LAST - 2 * _QUARTIC,
        _QUARTIC,
    ]
)
"""(slope, power of θ from 1 to 4): Hermite's cubic through the step, plus θ²(1 − θ)² `_QUARTIC`."""
