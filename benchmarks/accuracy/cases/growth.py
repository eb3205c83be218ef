"""Members whose size changes along characteristics."""

import numpy as np
import sympy as sp
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import ode, quadrature, spread
from benchmarks.accuracy.case import Case, members, when


def steady_growth_keeps_spread() -> Case:
    """All members move at one speed, so the spread stays that of the start."""
    P, r, _ = members(100)
    t = np.array([5, 20, 60])
    return Case(
        [es.Growth(P, rate=1)],
        {"mean": (es.Mean(r), 3 + t), "std": (es.Std(r), 0.3)},
        t,
        {P: es.Cohort(50, size=es.Normal(3, 0.3))},
    )


def exponential_growth() -> Case:
    """Every size is multiplied by exp(0.1 t), so the law stays log-normal."""
    P, r, _ = members(60)
    t = np.array([2, 5, 10])
    laws = stats.lognorm(0.3, scale=2 * np.exp(0.1 * t))
    return Case(
        [es.Growth(P, rate=0.1 * r)],
        {
            "mean": (es.Mean(r), laws.mean()),
            "std": (es.Std(r), laws.std()),
            "large": (es.Mean(when(r > 4)), laws.sf(4)),
        },
        t,
        {P: es.Cohort(50, size=es.LogNormal(2, 0.3))},
    )


def sizes_relax_to_a_target() -> Case:
    """The distance from the size 5 shrinks as exp(−0.3 t), and the spread with it."""
    P, r, _ = members(10)
    t = np.array([1, 4, 10])
    left = np.exp(-0.3 * t)
    return Case(
        [es.Growth(P, rate=0.3 * (5 - r))],
        {"mean": (es.Mean(r), 5 - 3 * left), "std": (es.Std(r), left / np.sqrt(3))},
        t,
        {P: es.Cohort(50, size=es.Uniform(1, 3))},
    )


def growth_by_surface() -> Case:
    """The cube root of each size rises at 0.1."""
    P, r, _ = members(40)
    t = np.array([2, 10])
    x, w = quadrature(stats.norm(3, 0.4))
    sizes = (np.cbrt(x) + 0.1 * t[:, None]) ** 3
    return Case(
        [es.Growth(P, rate=0.3 * r ** sp.Rational(2, 3))],
        {"mean": (es.Mean(r), sizes @ w), "std": (es.Std(r), spread(1, sizes @ w, sizes**2 @ w))},
        t,
        {P: es.Cohort(50, size=es.Normal(3, 0.4))},
    )


def growth_with_turnover() -> Case:
    """Mₚ′ = source + p g Mₚ₋₁ − γ Mₚ."""
    P, r, _ = members(40)
    t = np.array([1, 5, 25])
    n, first, second = ode(
        lambda t, n, m1, m2: [8 - 0.3 * n, 16 + 0.4 * n - 0.3 * m1, 32.72 + 0.8 * m1 - 0.3 * m2],
        [0, 0, 0],
        t,
    )
    return Case(
        [
            es.Endocytosis(P, rate=8, size=es.Normal(2, 0.3)),
            es.Growth(P, rate=0.4),
            es.Degradation(P, rate=0.3),
        ],
        {"mean": (es.Mean(r), first / n), "std": (es.Std(r), spread(n, first, second))},
        t,
    )


def growth_and_fusion() -> Case:
    """Sizes stay exponential, with the mean (1 + t/2) exp(0.2 t)."""
    P, r, _ = members(250)
    t = np.array([1, 2, 4])
    mean = (1 + t / 2) * np.exp(0.2 * t)
    return Case(
        [es.Growth(P, rate=0.2 * r), es.Fusion(P, rate=1)],
        {"std": (es.Std(r), mean), "small": (es.Mean(sp.exp(-r)), 1 / (1 + mean))},
        t,
        {P: sp.exp(-r)},
    )


def growth_on_a_shared_supply() -> Case:
    """M₁ is logistic, and every size changes by the same factor."""
    P, r, _ = members(25)
    t = np.array([1, 4, 15])
    factor = 4 / (1 + 3 * np.exp(-0.5 * t))
    return Case(
        [es.Growth(P, rate=0.5 * r * (1 - es.Total(r) / 400))],
        {"volume": (es.Total(r), 100 * factor), "std": (es.Std(r), 0.3 * factor)},
        t,
        {P: es.Cohort(50, size=es.Normal(2, 0.3))},
    )


def members_shrink_to_nothing() -> Case:
    """Sizes are Uniform(1, 3) − t until they reach 0, where they stay."""
    P, r, _ = members(5)
    t = np.array([0.5, 1.5, 2.5, 4])
    return Case(
        [es.Growth(P, rate=when(r > 0, -1))],
        {
            "left": (es.Total(when(r > 0)), [80, 60, 20, 0]),
            "volume": (es.Total(r), [120, 45, 5, 0]),
        },
        t,
        {P: es.Cohort(80, size=es.Uniform(1, 3))},
    )
