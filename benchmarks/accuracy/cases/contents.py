"""Reactions within members, and functions of their concentration."""

import numpy as np
from scipy import special, stats

import endosim as es
from benchmarks.accuracy.answers import constant_kernel, ode, quadrature, spread
from benchmarks.accuracy.case import BOUND, CARGO, CYTOSOL, Case, hill, members, when


def cargo_decays() -> Case:
    """Every amount is multiplied by exp(−0.2 t)."""
    P, _, a = members()
    t = np.array([1, 4, 10])
    left = np.exp(-0.2 * t)
    x, w = quadrature(stats.norm(100, 15))
    return Case(
        [es.Reaction(a, 0, k=0.2)],
        {
            "total": (es.Total(a), 3000 * left),
            "std": (es.Std(a), 15 * left),
            "active": (es.Mean(hill(a, 40)), hill(left[:, None] * x, 40) @ w),
        },
        t,
        {P: es.Cohort(30, cargo={CARGO: es.Normal(100, 15)})},
    )


def loading_from_the_cytosol() -> Case:
    """Twenty members each load at 0.01 C and unload at 0.1 a, so C′ = 100 − 0.3 C."""
    P, _, a = members()
    C, t = CYTOSOL[CARGO], np.array([1, 3, 10])
    return Case(
        [es.Reaction(C, a, rate=0.01 * C - 0.1 * a)],
        {
            "free": (C, 1000 / 3 + (800 - 1000 / 3) * np.exp(-0.3 * t)),
            "std": (es.Std(a), 10 / np.sqrt(12) * np.exp(-0.1 * t)),
        },
        t,
        {C: 800, P: es.Cohort(20, cargo={CARGO: es.Uniform(5, 15)})},
    )


def saturated_degradation() -> Case:
    """a′ = −V a / (K + a) gives a = K W((a₀/K) exp((a₀ − V t) / K)), with Lambert's W."""
    P, _, a = members()
    t = np.array([2, 8, 15])
    x, w = quadrature(stats.uniform(20, 40))
    amounts = 10 * special.lambertw(x / 10 * np.exp((x - 4 * t[:, None]) / 10)).real
    return Case(
        [es.Reaction(a, 0, rate=4 * a / (10 + a))],
        {
            "mean": (es.Mean(a), amounts @ w),
            "std": (es.Std(a), spread(1, amounts @ w, amounts**2 @ w)),
        },
        t,
        {P: es.Cohort(30, cargo={CARGO: es.Uniform(20, 60)})},
    )


def _binding(speed: float) -> Case:
    """In each member the bound share is (2/3) (1 − exp(−3 k t))."""
    P, _, a = members()
    b, t = P[BOUND], np.array([1, 3, 10])
    share = 2 / 3 * (1 - np.exp(-3 * speed * t))
    return Case(
        [es.Reaction(a, b, k=2 * speed), es.Reaction(b, a, k=speed)],
        {"total": (es.Total(b), 1000 * share), "std": (es.Std(b), 8 * share)},
        t,
        {P: es.Cohort(20, cargo={CARGO: es.Normal(50, 8)})},
    )


def slow_binding() -> Case:
    return _binding(0.1)


def fast_binding() -> Case:
    return _binding(200)


def fast_unloading() -> Case:
    """M₁′ = 400 − 500.5 M₁, and the cytosol gains 500 M₁."""
    P, _, a = members()
    C, t = CYTOSOL[CARGO], np.array([1, 5])
    level = 400 / 500.5
    return Case(
        [
            es.Endocytosis(P, rate=5, cargo={CARGO: 80}),
            es.Reaction(a, C, k=500),
            es.Degradation(P, rate=0.5),
        ],
        {"inside": (es.Total(a), level), "released": (C, 500 * level * (t - 1 / 500.5))},
        t,
    )


def signal_from_members() -> Case:
    """M₁′ = 200 − 0.25 M₁, and the signal follows S′ = 0.05 M₁ − S, whatever fusion does."""
    P, r, a = members(60)
    S, t = CYTOSOL[es.Species("messenger")], np.array([1, 4, 12])
    total, signal = ode(lambda t, m, s: [200 - 0.25 * m, 0.05 * m - s], [0, 0], t)
    return Case(
        [
            es.Endocytosis(P, rate=5, size=es.Uniform(1, 3), cargo={CARGO: es.Normal(20 * r, 3)}),
            es.Fusion(P, rate=0.01),
            es.Degradation(P, rate=0.2),
            es.Reaction(a, 0, k=0.05),
            es.Reaction(a, a + S, k=0.05),
            es.Reaction(S, 0, k=1),
        ],
        {"total": (es.Total(a), total), "signal": (S, signal)},
        t,
    )


def one_concentration() -> Case:
    """Every member is born with a / r = 50, and fusion keeps that."""
    P, r, a = members(300)
    return Case(
        [
            es.Endocytosis(P, rate=8, size=es.Normal(1, 0.1), cargo={CARGO: 50 * r}),
            es.Fusion(P, rate=0.02),
            es.Degradation(P, rate=0.1),
        ],
        {"active": (es.Mean(hill(a / r, 45)), hill(50, 45)), "concentration": (es.Mean(a / r), 50)},
        [3, 10, 30],
    )


def removal_by_concentration() -> Case:
    """All members have a / r = 20, so they share the removal rate 0.4 · 16/17."""
    P, r, a = members(100)
    t = np.array([2, 10])
    n, first, _ = constant_kernel(t, 0.02, 0.4 * hill(20, 10), source=[10, 15, 0])
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Uniform(1, 2), cargo={CARGO: 20 * r}),
            es.Fusion(P, rate=0.02),
            es.Degradation(P, rate=0.4 * a**4 / (a**4 + (10 * r) ** 4 + 1e-12)),
        ],
        {"count": (es.Count(P), n), "total": (es.Total(a), 20 * first)},
        t,
    )


def dilution_by_growth() -> Case:
    """Cargo stays while sizes rise by exp(0.1 t), so a / r = 30 exp(−0.1 t) in all members."""
    P, r, a = members(15)
    t = np.array([2, 5, 10])
    c = 30 * np.exp(-0.1 * t)
    return Case(
        [es.Growth(P, rate=0.1 * r)],
        {"concentration": (es.Mean(a / r), c), "active": (es.Mean(hill(a / r, 20)), hill(c, 20))},
        t,
        {P: es.Cohort(40, size=es.Uniform(2, 4), cargo={CARGO: 30 * r})},
    )


def empty_members_among_loaded() -> Case:
    """Empty members fuse with empty ones to stay so: E′ = κ E² / 2 − κ E N."""
    P, _, a = members()
    t = np.array([0.5, 2, 6])
    n, empty = ode(lambda t, n, e: [-0.005 * n**2, 0.005 * e**2 - 0.01 * e * n], [100, 70], t)
    return Case(
        [es.Fusion(P, rate=0.01)],
        {"loaded": (es.Total(when(a > 0)), n - empty), "mean": (es.Mean(a), 300 / n)},
        t,
        {P: [es.Cohort(70), es.Cohort(30, cargo={CARGO: es.Exponential(10)})]},
    )
