"""Members come and go, and do not change meanwhile."""

import numpy as np
import sympy as sp
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import ode, quadrature, spread
from benchmarks.accuracy.case import CARGO, MEMBRANE, Case, hill, members, when


def birth_and_removal() -> Case:
    """N = 50 (1 − exp(−0.2 t)), and sizes keep the law of the source."""
    P, r, _ = members(20)
    t = np.linspace(0, 20, 11)
    x, w = quadrature(stats.norm(6, 1))
    defined = np.where(t > 0, 1, np.nan)
    return Case(
        [es.Endocytosis(P, rate=10, size=es.Normal(6, 1)), es.Degradation(P, rate=0.2)],
        {
            "count": (es.Count(P), 50 * (1 - np.exp(-0.2 * t))),
            "std": (es.Std(r), defined),
            "diameter": (es.Mean(sp.cbrt(r)), defined * (w @ np.cbrt(x))),
        },
        t,
    )


def removal_by_surface() -> Case:
    """Each size fills as (1 − exp(−γ t)) / γ, with its own rate γ."""
    P, r, _ = members(30)
    t = np.array([1, 5, 30])
    x, w = quadrature(stats.lognorm(0.4, scale=2))
    rate = 0.1 * x ** (2 / 3)
    n = 5 * w * -np.expm1(-rate * t[:, None]) / rate
    return Case(
        [
            es.Endocytosis(P, rate=5, size=es.LogNormal(2, 0.4)),
            es.Degradation(P, rate=0.1 * r ** sp.Rational(2, 3)),
        ],
        {"count": (es.Count(P), n.sum(1)), "mean": (es.Mean(r), n @ x / n.sum(1))},
        t,
    )


def recycling_loop() -> Case:
    """Each member takes 50 receptors, so M = 10⁴ − 50 N and N′ = 0.002 M − 0.1 N."""
    P, _, a = members(5)
    M, t = MEMBRANE[CARGO], np.array([1, 5, 30])
    n = 100 * (1 - np.exp(-0.2 * t))
    return Case(
        [
            es.Endocytosis(P, MEMBRANE, rate=0.002 * M, size=es.Normal(1, 0.2), cargo={CARGO: 50}),
            es.Recycling(P, to=MEMBRANE, rate=0.1),
        ],
        {"inside": (es.Total(a), 50 * n), "surface": (M, 1e4 - 50 * n)},
        t,
        {M: 1e4},
    )


def crowded_births() -> Case:
    """The mean size is 2, so N′ = 20 / (1 + 2 N / 50) − 0.1 N."""
    P, r, _ = members(10)
    t = np.array([1, 5, 40])
    (n,) = ode(lambda t, n: [20 / (1 + n / 25) - 0.1 * n], [0], t)
    return Case(
        [
            es.Endocytosis(P, rate=20 / (1 + es.Total(r) / 50), size=es.Uniform(1, 3)),
            es.Degradation(P, rate=0.1),
        ],
        {"count": (es.Count(P), n), "std": (es.Std(r), 1 / np.sqrt(3))},
        t,
    )


def scattered_cargo() -> Case:
    """Size and cargo are independent and keep their laws, so the mean of a / r factors."""
    P, r, a = members(6)
    x, w = quadrature(stats.lognorm(0.4, scale=100))
    return Case(
        [
            es.Endocytosis(P, rate=4, size=es.Uniform(1, 3), cargo={CARGO: es.LogNormal(100, 0.4)}),
            es.Degradation(P, rate=0.1),
        ],
        {
            "std": (es.Std(a), spread(1, w @ x, w @ x**2)),
            "active": (es.Mean(hill(a, 120)), w @ hill(x, 120)),
            "concentration": (es.Mean(a / r), w @ x * np.log(3) / 2),
        },
        [2, 20],
    )


def source_as_density() -> Case:
    """The source 3 r exp(−r) is a gamma law of total 3, mean 2 and variance 2."""
    P, r, _ = members(40)
    t = np.array([1, 10])
    return Case(
        [es.Endocytosis(P, density=3 * r * sp.exp(-r)), es.Degradation(P, rate=0.5)],
        {"volume": (es.Total(r), 12 * (1 - np.exp(-t / 2))), "std": (es.Std(r), np.sqrt(2))},
        t,
    )


def removal_by_cargo() -> Case:
    """The density stays exponential: f = 10 exp(−(0.1 + 0.02 t) a)."""
    P, _, a = members()
    t = np.array([1, 5, 20])
    mean = 1 / (0.1 + 0.02 * t)
    return Case(
        [es.Degradation(P, rate=0.02 * a)],
        {"count": (es.Count(P), 10 * mean), "mean": (es.Mean(a), mean), "std": (es.Std(a), mean)},
        t,
        {P: es.Cohort(100, cargo={CARGO: es.Exponential(10)})},
    )


def two_fixed_sizes() -> Case:
    """Members of sizes 1 and 3 decay apart, each at 0.1 times its size."""
    P, r, _ = members(10)
    t = np.array([0, 2, 10])
    small, large = 60 * np.exp(-0.1 * t), 40 * np.exp(-0.3 * t)
    n = small + large
    return Case(
        [es.Degradation(P, rate=0.1 * r)],
        {"count": (es.Count(P), n), "std": (es.Std(r), 2 * np.sqrt(small * large) / n)},
        t,
        {P: [es.Cohort(60, size=1), es.Cohort(40, size=3)]},
    )


def small_members_on_a_long_axis() -> Case:
    """Each size fills as (1 − exp(−γ t)) / γ. The law's spread is 1/20,000 of max_size."""
    P, r, _ = members(2000)
    t = np.array([1, 50])
    x, w = quadrature(stats.norm(1, 0.1))
    rate = x ** (2 / 3)
    n = 10 * w * -np.expm1(-rate * t[:, None]) / rate
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Normal(1, 0.1)),
            es.Degradation(P, rate=r ** sp.Rational(2, 3)),
        ],
        {"count": (es.Count(P), n.sum(1)), "std": (es.Std(r), spread(n.sum(1), n @ x, n @ x**2))},
        t,
    )


def wide_law_of_sizes() -> Case:
    """Under a log-normal law with σ = 1.5, the mean of rᵖ is exp(p² σ² / 2)."""
    P, r, _ = members(1e6)
    return Case(
        [es.Endocytosis(P, rate=10, size=es.LogNormal(1, 1.5)), es.Degradation(P, rate=0.1)],
        {
            "mean": (es.Mean(r), np.exp(1.125)),
            "diameter": (es.Mean(sp.cbrt(r)), np.exp(0.125)),
            "small": (es.Mean(when(r < 1)), 0.5),
        },
        [1, 10],
    )
