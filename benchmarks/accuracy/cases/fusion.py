"""Fusion within one population."""

import numpy as np
import sympy as sp
from scipy import special

import endosim as es
from benchmarks.accuracy.answers import constant_kernel, smoluchowski, spread
from benchmarks.accuracy.case import CARGO, Case, hill, members, when


def constant_fusion() -> Case:
    """Sizes stay exponential, with the mean 1 + t/2."""
    P, r, _ = members(200)
    t = np.linspace(0, 10, 6)
    mean = 1 + t / 2
    return Case(
        [es.Fusion(P, rate=0.01)],
        {
            "count": (es.Count(P), 100 / mean),
            "std": (es.Std(r), mean),
            "diameter": (es.Mean(sp.cbrt(r)), special.gamma(4 / 3) * np.cbrt(mean)),
            "large": (es.Total(when(r > 3)), 100 / mean * np.exp(-3 / mean)),
        },
        t,
        {P: es.Cohort(100, size=es.Exponential(1))},
    )


def constant_fusion_for_long() -> Case:
    """Sizes stay exponential while their mean, 1 + t/2, crosses nearly four decades."""
    P, r, _ = members(2e5)
    t = np.logspace(0, 4, 5)
    mean = 1 + t / 2
    return Case(
        [es.Fusion(P, rate=1)],
        {
            "count": (es.Count(P), 1 / mean),
            "surface": (es.Total(r ** sp.Rational(2, 3)), special.gamma(5 / 3) / np.cbrt(mean)),
        },
        t,
        {P: sp.exp(-r)},
    )


def _additive(t: np.ndarray, max_size: float) -> Case:
    """For κ = r + r′ and M₁ = 1: N′ = −N and M₂′ = 2 M₂."""
    P, r, _ = members(max_size)
    return Case(
        [es.Fusion(P, rate=r + P.partner.size)],
        {"count": (es.Count(P), np.exp(-t)), "second": (es.Total(r**2), 2 * np.exp(2 * t))},
        t,
        {P: sp.exp(-r)},
    )


def additive_fusion() -> Case:
    return _additive(np.array([0.2, 0.5, 1]), 500)


def additive_fusion_for_long() -> Case:
    return _additive(np.array([1, 2, 3]), 4e4)


def product_fusion() -> Case:
    """For κ = r r′, before the gel point at ½: N′ = −½ and M₂′ = M₂²."""
    P, r, _ = members(500)
    t = np.array([0.05, 0.15, 0.25])
    return Case(
        [es.Fusion(P, rate=r * P.partner.size)],
        {"count": (es.Count(P), 1 - t / 2), "second": (es.Total(r**2), 2 / (1 - 2 * t))},
        t,
        {P: sp.exp(-r)},
    )


def fusion_with_turnover() -> Case:
    """The moments close for a constant rate."""
    P, r, _ = members(400)
    t = np.array([1, 5, 30])
    n, first, second = constant_kernel(t, 0.01, 0.2, source=[10, 20, 41.6])
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Uniform(2 - 0.48**0.5, 2 + 0.48**0.5)),
            es.Fusion(P, rate=0.01),
            es.Degradation(P, rate=0.2),
        ],
        {
            "count": (es.Count(P), n),
            "mean": (es.Mean(r), first / n),
            "std": (es.Std(r), spread(n, first, second)),
        },
        t,
    )


def fusion_with_cargo() -> Case:
    """The moments of the cargo close as those of the size do, and (Σ r a)′ = κ Σr Σa."""
    P, r, a = members(60)
    t = np.array([0.5, 2])
    n, first, second = constant_kernel(t, 1, start=[1, 1, 2])
    return Case(
        [es.Fusion(P, rate=1)],
        {
            "count": (es.Count(P), n),
            "std": (es.Std(a), spread(n, first, second)),
            "mixed": (es.Total(r * a), 1 + t),
        },
        t,
        {P: sp.exp(-r - a)},
    )


def fusion_driven_by_cargo() -> Case:
    """For κ = k (a + a′) and k M₁ = 0.1: N′ = −0.1 N and M₂′ = 0.2 M₂."""
    P, _, a = members()
    t = np.array([1, 4, 8])
    n, second = 50 * np.exp(-0.1 * t), 50 * 416 * np.exp(0.2 * t)
    return Case(
        [es.Fusion(P, rate=1e-4 * (a + P.partner[CARGO]))],
        {"count": (es.Count(P), n), "std": (es.Std(a), spread(n, 1000, second))},
        t,
        {P: es.Cohort(50, cargo={CARGO: es.Normal(20, 4)})},
        precision=1e-5,
    )


def brownian_fusion() -> Case:
    """Sizes are whole numbers, so the discrete Smoluchowski equations hold."""
    P, r, _ = members(80)
    t = np.array([1, 3, 8])
    k, n = smoluchowski(t, 80, lambda i, j: 1e-3 * (2 + np.cbrt(i / j) + np.cbrt(j / i)), 100)
    ratio = sp.cbrt(r / P.partner.size)
    return Case(
        [es.Fusion(P, rate=1e-3 * (2 + ratio + 1 / ratio))],
        {
            "count": (es.Count(P), n.sum(0)),
            "diameter": (es.Mean(sp.cbrt(r)), np.cbrt(k) @ n / n.sum(0)),
        },
        t,
        {P: es.Cohort(100, size=1)},
    )


def spread_at_early_times() -> Case:
    """From size 1, sizes are geometric, with the variance u (1 + u) for u = κ N₀ t / 2."""
    P, r, _ = members(2e4)
    t = np.logspace(-2, 2, 5)
    return Case(
        [es.Fusion(P, rate=0.02)],
        {"mean": (es.Mean(r), 1 + 2 * t), "std": (es.Std(r), np.sqrt(2 * t * (1 + 2 * t)))},
        t,
        {P: es.Cohort(200, size=1)},
    )


def _whole_sizes(oversize: str) -> Case:
    """The discrete Smoluchowski equations. A product of exactly max_size is allowed."""
    P, r, _ = members(5)
    t = np.array([1, 3, 10])
    k, n = smoluchowski(t, 5, lambda i, j: 0.01, 100, block=oversize == "block")
    return Case(
        [es.Fusion(P, rate=0.01, oversize=oversize)],
        {"count": (es.Count(P), n.sum(0)), "mean": (es.Mean(r), k @ n / n.sum(0))},
        t,
        {P: es.Cohort(100, size=1)},
    )


def blocked_whole_sizes() -> Case:
    return _whole_sizes("block")


def removed_whole_sizes() -> Case:
    return _whole_sizes("remove")


def blocked_after_one_fusion() -> Case:
    """Sizes are in (1, 1.4), so no pair can take a third: singles follow n′ = −κ n²."""
    P, r, _ = members(2.9)
    t = np.array([0.5, 2, 10])
    singles = 100 / (1 + t)
    return Case(
        [es.Fusion(P, rate=0.01, oversize="block")],
        {"count": (es.Count(P), 50 + singles / 2), "singles": (es.Total(when(r < 1.7)), singles)},
        t,
        {P: es.Cohort(100, size=es.Uniform(1, 1.4))},
    )


def _over_decades(fusion: sp.Expr, removal: sp.Expr, figures: list[float]) -> Case:
    """The figures are from a separate program, with 320 graded nodes up to the size 10⁹."""
    P, r, _ = members(1e9)
    observables = {
        "count": es.Count(P),
        "mean": es.Mean(r),
        "std": es.Std(r),
        "diameter": es.Mean(sp.cbrt(r)),
        "large": es.Total(hill(r, 100)),
    }
    return Case(
        [
            es.Endocytosis(P, rate=100, size=es.LogNormal(1, 0.3)),
            es.Fusion(P, rate=fusion),
            es.Degradation(P, rate=removal),
        ],
        dict(zip(observables, zip(observables.values(), figures, strict=True), strict=True)),
        [200],
        precision=2e-4,
    )


def heavy_tail() -> Case:
    return _over_decades(0.05, 0.02, [62.847, 81.696, 960.08, 1.8211, 3.3660])


def heavy_tail_by_cross_section() -> Case:
    P, r, _ = members(1e9)
    fusion = 0.01 * (sp.cbrt(r) + sp.cbrt(P.partner.size)) ** 2
    return _over_decades(fusion, 0.01 * sp.cbrt(r), [50.176, 11.887, 509.59, 1.2740, 0.45509])
