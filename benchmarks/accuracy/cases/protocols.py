"""Events, pulses and inputs in time, and models with no members."""

import numpy as np
import sympy as sp

import endosim as es
from benchmarks.accuracy.answers import ode
from benchmarks.accuracy.case import BOUND, CARGO, CYTOSOL, MEMBRANE, Case, members, when


def pulse_and_chase() -> Case:
    """Members come in from time 2 to 5, and leave at the rate 0.3."""
    P, r, a = members(6)
    t = np.linspace(0, 12, 13)
    n = 40 * (1 - np.exp(-0.3 * np.clip(t - 2, 0, 3))) * np.exp(-0.3 * np.maximum(t - 5, 0))
    pulse = when((es.t >= 2) & (es.t < 5), 12)
    return Case(
        [
            es.Endocytosis(P, rate=pulse, size=es.Normal(2, 0.3), cargo={CARGO: 30}),
            es.Degradation(P, rate=0.3),
        ],
        {"total": (es.Total(a), 30 * n), "mean": (es.Mean(r), np.where(n > 0, 2, np.nan))},
        t,
    )


def brief_dose() -> Case:
    """A dose at time 3 decays at the rate 400, and makes members meanwhile."""
    P, r, _ = members(10)
    L, t = MEMBRANE[BOUND], np.array([2, 4, 10])
    n = 1e5 / 399.7 * np.exp(-0.3 * (t - 3)) * (t > 3)
    return Case(
        [
            es.Event(at=3, set={L: L + 1e5}),
            es.Reaction(L, 0, k=400),
            es.Endocytosis(P, rate=L, size=1),
            es.Degradation(P, rate=0.3),
        ],
        {"count": (es.Count(P), n), "volume": (es.Total(r), n)},
        t,
    )


def periodic_births() -> Case:
    """The moments close, with a source that varies in time."""
    P, r, _ = members(150)
    t = np.linspace(1, 15, 8)

    def slope(t: float, n: float, first: float) -> list[float]:
        births = 10 * (1 + np.sin(t))
        return [births - 0.01 * n**2 - 0.3 * n, births - 0.3 * first]

    n, first = ode(slope, [0, 0], t)
    return Case(
        [
            es.Endocytosis(P, rate=10 * (1 + sp.sin(es.t)), size=es.Exponential(1)),
            es.Fusion(P, rate=0.02),
            es.Degradation(P, rate=0.3),
        ],
        {"count": (es.Count(P), n), "mean": (es.Mean(r), first / n)},
        t,
    )


def fusion_is_inhibited() -> Case:
    """An event stops fusion at time 4. Until then the mean size is 1 + t/2."""
    P, r, _ = members(100)
    factor, t = CYTOSOL[BOUND], np.array([2, 5, 10])
    mean = 1 + np.minimum(t, 4) / 2
    return Case(
        [es.Fusion(P, rate=0.01 * factor), es.Event(at=4, set={factor: 0})],
        {"count": (es.Count(P), 100 / mean), "std": (es.Std(r), mean)},
        t,
        {factor: 1, P: es.Cohort(100, size=es.Exponential(1))},
    )


def dimerisation() -> Case:
    """M′ = −2 k M²."""
    M, D, t = MEMBRANE[CARGO], MEMBRANE[BOUND], np.linspace(0, 50, 11)
    single = 1000 / (1 + 2 * t)
    return Case(
        [es.Reaction(2 * M, D, k=1e-3)],
        {"single": (M, single), "paired": (D, (1000 - single) / 2)},
        t,
        {M: 1000},
    )


def stiff_enzyme() -> Case:
    """Mass action, with binding thousands of times faster than turnover."""
    S, E, C, Q = (CYTOSOL[es.Species(name)] for name in "SECQ")
    t = np.array([0.001, 1, 30, 100])

    def slope(t: float, s: float, c: float) -> list[float]:
        binding = 100 * s * (2 - c) - 1000 * c
        return [-binding, binding - 0.5 * c]

    s, c = ode(slope, [50, 0], t)
    return Case(
        [es.Reaction(S + E, C, rate=100 * S * E - 1000 * C), es.Reaction(C, E + Q, k=0.5)],
        {"complex": (C, c), "product": (Q, 50 - s - c)},
        t,
        {S: 50, E: 2},
    )


def oscillator() -> Case:
    """The Brusselator on its limit cycle, where errors of phase add up."""
    X, Y, t = CYTOSOL[CARGO], CYTOSOL[BOUND], np.linspace(0, 60, 31)
    x, y = ode(lambda t, x, y: [1 - 4 * x + x**2 * y, 3 * x - x**2 * y], [1, 1], t)
    return Case(
        [
            es.Reaction(0, X, rate=1 - X),
            es.Reaction(X, Y, k=3),
            es.Reaction(2 * X + Y, 3 * X, k=1),
        ],
        {"x": (X, x), "y": (Y, y)},
        t,
        {X: 1, Y: 1},
    )
