"""Rates and observables that jump."""

import numpy as np
import sympy as sp
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import smoluchowski
from benchmarks.accuracy.case import CARGO, Case, members, when


def removal_above_a_size() -> Case:
    """Sizes below 2.5 pile up, and those above it level off."""
    P, r, _ = members(10)
    t = np.array([1, 5, 20])
    share = stats.norm(2, 0.35).sf(2.5)
    large = 10 * share * (1 - np.exp(-t))
    return Case(
        [
            es.Endocytosis(P, rate=10, size=es.Normal(2, 0.35)),
            es.Degradation(P, rate=when(r > 2.5)),
        ],
        {
            "count": (es.Count(P), 10 * (1 - share) * t + large),
            "large": (es.Total(when(r > 2.5)), large),
        },
        t,
    )


def _whole_numbers(relation: type, first_removed: int) -> Case:
    """The discrete Smoluchowski equations, with removal from one size on."""
    P, r, _ = members(40)
    t = np.array([2, 10, 30])
    k, n = smoluchowski(
        t, 40, lambda i, j: 0.02, source=10, removal=lambda k: 2.0 * (k >= first_removed)
    )
    return Case(
        [
            es.Endocytosis(P, rate=10, size=1),
            es.Fusion(P, rate=0.02),
            es.Degradation(P, rate=when(relation(r, 2), 2)),
        ],
        {"count": (es.Count(P), n.sum(0)), "volume": (es.Total(r), k @ n)},
        t,
    )


def removal_above_two() -> Case:
    return _whole_numbers(sp.Gt, 3)


def removal_from_two() -> Case:
    return _whole_numbers(sp.Ge, 2)


def poisson_cargo() -> Case:
    """Cargo keeps the Poisson law, under which > and ≥ differ."""
    P, _, a = members()
    law = stats.poisson(3)
    return Case(
        [es.Endocytosis(P, rate=10, cargo={CARGO: es.Poisson(3)}), es.Degradation(P, rate=0.2)],
        {
            "above": (es.Mean(when(a > 3)), law.sf(3)),
            "from": (es.Mean(when(a >= 3)), law.sf(2)),
            "empty": (es.Mean(when(sp.Eq(a, 0))), law.pmf(0)),
            "std": (es.Std(a), law.std()),
        },
        [1, 10],
    )


def fixed_cargo_adds_up() -> Case:
    """A member is made of a geometric number of packets of 25, with the ratio q = t / (2 + t)."""
    P, _, a = members()
    t = np.array([1, 3, 8])
    q = t / (2 + t)
    return Case(
        [es.Fusion(P, rate=0.01)],
        {"above": (es.Mean(when(a > 50)), q**2), "from": (es.Mean(when(a >= 50)), q)},
        t,
        {P: es.Cohort(100, cargo={CARGO: 25})},
    )


def members_on_the_threshold() -> Case:
    """The 40 members of exactly the size 2 stay, and so do half of the 60 that are spread."""
    P, r, _ = members(7)
    t = np.array([1, 5])
    return Case(
        [es.Degradation(P, rate=when(r > 2))],
        {
            "count": (es.Count(P), 70 + 30 * np.exp(-t)),
            "from": (es.Total(when(r >= 2)), 40 + 30 * np.exp(-t)),
        },
        t,
        {P: [es.Cohort(40, size=2), es.Cohort(60, size=es.Uniform(1, 3))]},
    )


def members_just_below_the_threshold() -> Case:
    """Members of size 2.999 are never removed, and those of size 6 always are."""
    P, r, _ = members(10)
    t = np.array([1, 5])
    return Case(
        [es.Degradation(P, rate=when(r > 3))],
        {"count": (es.Count(P), 50 + 50 * np.exp(-t))},
        t,
        {P: [es.Cohort(50, size=2.999), es.Cohort(50, size=6)]},
    )


def growth_through_a_narrow_window() -> Case:
    """Each member spends 0.02 in the window, where it is removed at the rate 40."""
    P, r, _ = members(20)
    return Case(
        [es.Growth(P, rate=1), es.Degradation(P, rate=when((r > 6) & (r < 6.02), 40))],
        {"count": (es.Count(P), [100, 100 * np.exp(-0.8)]), "mean": (es.Mean(r), [4, 12])},
        [2, 10],
        {P: es.Cohort(100, size=es.Uniform(1, 3))},
    )


def narrow_gate() -> Case:
    """Sizes stay exponential under fusion, with the mean 1 + t/2."""
    P, r, _ = members(100)
    t = np.array([1, 4])
    law = stats.expon(scale=1 + t / 2)
    return Case(
        [es.Fusion(P, rate=1)],
        {
            "gated": (es.Mean(when((r > 2) & (r < 2.01))), law.cdf(2.01) - law.cdf(2)),
            "excess": (es.Mean(sp.Max(r - 2, 0)), law.mean() * law.sf(2)),
        },
        t,
        {P: sp.exp(-r)},
    )


def growth_to_a_threshold() -> Case:
    """Members reach the size 4 at the age 3, and are then removed at the rate 1.5."""
    P, r, _ = members(20)
    t = np.array([2, 3.5, 8])
    old = 6 * (1 - np.exp(-1.5 * np.maximum(t - 3, 0))) / 1.5
    return Case(
        [
            es.Endocytosis(P, rate=6, size=1),
            es.Growth(P, rate=1),
            es.Degradation(P, rate=when(r > 4, 1.5)),
        ],
        {"count": (es.Count(P), 6 * np.minimum(t, 3) + old), "old": (es.Total(when(r > 4)), old)},
        t,
    )
