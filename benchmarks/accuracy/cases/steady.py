"""Steady states."""

import numpy as np
import sympy as sp
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import integral, quadrature, spread
from benchmarks.accuracy.case import CARGO, MEMBRANE, Case, hill, members


def steady_fusion() -> Case:
    """N = (√(γ² + 2 κ α) − γ) / κ, M₁ = α / γ and M₂ = (2 α + κ M₁²) / γ."""
    P, r, _ = members(400)
    n = (np.sqrt(0.09 + 0.4) - 0.3) / 0.02
    first = 10 / 0.3
    # The source's Laplace transform at 1 is ½, and 0 = α/2 + κ L²/2 − (κ N + γ) L.
    laplace = (0.7 - np.sqrt(0.49 - 0.2)) / 0.02
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Exponential(1)),
            es.Fusion(P, rate=0.02),
            es.Degradation(P, rate=0.3),
        ],
        {
            "count": (es.Count(P), n),
            "std": (es.Std(r), spread(n, first, (20 + 0.02 * first**2) / 0.3)),
            "small": (es.Total(sp.exp(-r)), laplace),
        },
    )


def steady_ages() -> Case:
    """A size is that at birth plus 0.5 times an exponential age of mean 2."""
    P, r, _ = members(40)
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Normal(2, 0.3)),
            es.Growth(P, rate=0.5),
            es.Degradation(P, rate=0.5),
        ],
        {"mean": (es.Mean(r), 3), "std": (es.Std(r), np.sqrt(1.09))},
    )


def steady_growth_to_a_switch() -> Case:
    """With r = r₀ exp(0.2 s), a member survives with the chance ((K + r₀⁶) / (K + r⁶))^(1/1.2)."""
    P, r, _ = members(100)
    x, w = quadrature(stats.norm(1, 0.05))

    def alive(age: float) -> float:
        return w @ ((64 + x**6) / (64 + x**6 * np.exp(1.2 * age))) ** (1 / 1.2)

    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Normal(1, 0.05)),
            es.Growth(P, rate=0.2 * r),
            es.Degradation(P, rate=hill(r, 2, 6)),
        ],
        {"count": (es.Count(P), 10 * integral(alive, 0, 5, 50))},
    )


def steady_receptors() -> Case:
    """Degradation 0.05 M₁ balances synthesis, and uptake 0.04 M balances both exits."""
    P, _, a = members()
    M = MEMBRANE[CARGO]
    return Case(
        [
            es.Reaction(0, M, rate=50),
            es.Endocytosis(P, MEMBRANE, rate=0.001 * M, cargo={CARGO: es.Normal(40, 6)}),
            es.Recycling(P, to=MEMBRANE, rate=0.15),
            es.Degradation(P, rate=0.05),
        ],
        {"surface": (M, 5000), "inside": (es.Total(a), 1000), "std": (es.Std(a), 6)},
    )
