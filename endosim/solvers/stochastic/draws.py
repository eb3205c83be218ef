"""Random numbers, from a xoshiro256++ stream for each run.

A NumPy generator cannot be made inside a kernel, and handing one in costs more than a short run.
"""

import math

import numpy as np

from endosim.native.inner import inner
from endosim.solvers.grid.problem import LawKind
from endosim.solvers.stochastic.state import State

_FIXED, _NORMAL, _LOG_NORMAL, _EXPONENTIAL, _UNIFORM, _POISSON = map(int, LawKind)
_FEW = 24


@inner
def uniform(s: State) -> float:
    """Strictly between 0 and 1."""
    stream = s.stream
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    bits = ((a + d) << np.uint64(23) | (a + d) >> np.uint64(41)) + a
    c, d = c ^ a, d ^ b
    stream[0], stream[1], stream[2] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    stream[3] = d << np.uint64(45) | d >> np.uint64(19)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def exponential(s: State) -> float:
    return -math.log(uniform(s))


@inner
def rounded(s: State, value: float) -> float:
    """One of the two nearest whole numbers, with `value` as the mean."""
    nearest = np.rint(value)
    return nearest if abs(value - nearest) < 1e-9 else np.floor(value + uniform(s))


@inner
def _normal(s: State) -> float:
    return math.sqrt(2 * exponential(s)) * math.cos(2 * math.pi * uniform(s))


@inner
def _gamma(s: State, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    while True:
        z = _normal(s)
        root = 1 + z / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and -exponential(s) < z * z / 2 + d * (1 - v + math.log(v)):
            return d * v


@inner
def binomial(s: State, trials: float, chance: float) -> float:
    """The median of the trials' uniform draws has a beta law, and settles half of them."""
    successes = 0.0
    while trials > _FEW:
        rank = np.floor(trials / 2) + 1
        below = _gamma(s, rank)
        median = below / (below + _gamma(s, trials + 1 - rank))
        if median < chance:
            successes, trials = successes + rank, trials - rank
            chance = (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(int(trials)):
        successes += uniform(s) < chance
    return successes


@inner
def _poisson(s: State, mean: float) -> float:
    """Counts arrivals of rate 1 before `mean`, skipping many at once by their gamma law."""
    count = 0.0
    while mean > _FEW:
        skipped = np.floor(0.875 * mean)
        arrival = _gamma(s, skipped)
        if arrival > mean:
            return count + binomial(s, skipped - 1, mean / arrival)
        count, mean = count + skipped, mean - arrival
    product, limit = uniform(s), math.exp(-mean)
    while product > limit:
        count, product = count + 1, product * uniform(s)
    return count


@inner
def draw(s: State, kind: int, first: float, second: float) -> float:
    """A value of the law with these arguments, or NaN if they are impossible."""
    if not math.isfinite(first + second) or second < 0:
        return math.nan
    if kind == _NORMAL and second > 0:
        cut = -first / second
        while cut < 1:
            value = first + second * _normal(s)
            if value >= 0:
                return value
        # Far in the tail, propose from an exponential law.
        while True:
            excess = exponential(s) / cut
            if excess * excess < 2 * exponential(s):
                return second * excess
    if first < 0:
        return math.nan
    if kind == _LOG_NORMAL:
        return first * math.exp(second * _normal(s))
    if kind == _EXPONENTIAL:
        return first * exponential(s)
    if kind == _UNIFORM:
        return first + (second - first) * uniform(s) if second >= first else math.nan
    return _poisson(s, first) if kind == _POISSON else first
