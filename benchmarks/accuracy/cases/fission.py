"""Fission, alone and against fusion."""

import numpy as np
import sympy as sp
from scipy import special

import endosim as es
from benchmarks.accuracy.answers import ode, spread
from benchmarks.accuracy.case import CARGO, Case, members, when


def _exponential_sizes(t: np.ndarray, n: np.ndarray, fusion: float) -> Case:
    """Even fission at the rate 0.1 r and constant fusion both keep sizes exponential."""
    P, r, _ = members(150)
    mean = 100 / n
    return Case(
        [es.Fission(P, rate=0.1 * r), *([es.Fusion(P, rate=fusion)] if fusion else [])],
        {
            "count": (es.Count(P), n),
            "std": (es.Std(r), mean),
            "diameter": (es.Mean(sp.cbrt(r)), special.gamma(4 / 3) * np.cbrt(mean)),
        },
        t,
        {P: es.Cohort(20, size=es.Exponential(5))},
    )


def fission_by_size() -> Case:
    """N′ = 0.1 M₁ = 10."""
    t = np.array([1, 4, 10])
    return _exponential_sizes(t, 20 + 10 * t, 0)


def fission_against_fusion() -> Case:
    """N′ = 10 − κ N² / 2."""
    t = np.array([1, 4, 20])
    return _exponential_sizes(t, ode(lambda t, n: [10 - 0.005 * n**2], [20], t)[0], 0.01)


def surface_under_fission() -> Case:
    """At a constant rate β and an even share, Mₚ′ = β (2 / (p + 1) − 1) Mₚ."""
    P, r, _ = members(10)
    t = np.array([1, 3, 6])

    def moment(p: float) -> np.ndarray:
        return 10 * (6 ** (p + 1) - 4 ** (p + 1)) / (2 * p + 2) * np.exp((1 - p) / (1 + p) * t / 2)

    return Case(
        [es.Fission(P, rate=0.5)],
        {
            "surface": (es.Total(r ** sp.Rational(2, 3)), moment(2 / 3)),
            "diameter": (es.Mean(sp.cbrt(r)), moment(1 / 3) / moment(0)),
            "std": (es.Std(r), spread(moment(0), moment(1), moment(2))),
        },
        t,
        {P: es.Cohort(10, size=es.Uniform(4, 6))},
    )


def fission_into_halves() -> Case:
    """Mₚ′ = β (2¹⁻ᵖ − 1) Mₚ, and members that never split decay at the rate β."""
    P, r, _ = members(10)
    t = np.array([1, 5])
    return Case(
        [es.Fission(P, rate=0.3, share=0.5)],
        {
            "second": (es.Total(r**2), 640 * np.exp(-0.15 * t)),
            "surface": (es.Total(r ** sp.Rational(2, 3)), 40 * np.exp(0.3 * (np.cbrt(2) - 1) * t)),
            "unsplit": (es.Total(when(r > 4)), 10 * np.exp(-0.3 * t)),
        },
        t,
        {P: es.Cohort(10, size=8)},
    )


def fission_shares_cargo() -> Case:
    """Second moments change at β (2 E[s²] − 1), with E[s²] = 1/4 + 0.4²/12."""
    P, r, a = members(10)
    t = np.array([1, 4])
    n, decay = 10 * np.exp(0.2 * t), np.exp(0.2 * (0.16 / 6 - 0.5) * t)
    return Case(
        [es.Fission(P, rate=0.2, share=es.Uniform(0.3, 0.7))],
        {
            "std": (es.Std(a), spread(n, 600, 10 * 3700 * decay)),
            "mixed": (es.Total(r * a), 3000 * decay),
        },
        t,
        {P: es.Cohort(10, size=es.Uniform(4, 6), cargo={CARGO: es.Normal(60, 10)})},
    )


def growth_and_division() -> Case:
    """N′ = 0.2 M₁ and M₁′ = 0.5 N, from growth at 0.5 and fission at 0.2 r."""
    P, r, _ = members(20)
    t = np.array([1, 4, 10])
    n, first = ode(lambda t, n, first: [0.2 * first, 0.5 * n], [10, 15], t)
    return Case(
        [es.Growth(P, rate=0.5), es.Fission(P, rate=0.2 * r, share=es.Normal(0.5, 0.1))],
        {"count": (es.Count(P), n), "mean": (es.Mean(r), first / n)},
        t,
        {P: es.Cohort(10, size=es.Uniform(1, 2))},
    )
