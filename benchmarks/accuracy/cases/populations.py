"""Two populations."""

import numpy as np
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import ode, quadrature, spread
from benchmarks.accuracy.case import CARGO, Case, hill, members, when


def maturation() -> Case:
    """A chain of two first-order steps, which leaves sizes as they are."""
    early, _, _ = members(10, "early")
    late, r, _ = members(20, "late")
    t = np.array([1, 5, 30])
    _, n = ode(lambda t, e, n: [10 - 0.3 * e, 0.3 * e - 0.1 * n], [0, 0], t)
    return Case(
        [
            es.Endocytosis(early, rate=10, size=es.Normal(3, 0.5)),
            es.Conversion(early, to=late, rate=0.3),
            es.Degradation(late, rate=0.1),
        ],
        {"count": (es.Count(late), n), "std": (es.Std(r), 0.5)},
        t,
    )


def maturation_by_size() -> Case:
    """A member of size r has converted with the chance 1 − exp(−γ(r) t)."""
    early, r, _ = members(15, "early")
    late, s, _ = members(15, "late")
    t = np.array([1, 4, 15])
    x, w = quadrature(stats.lognorm(0.3, scale=2))
    n = 100 * w * -np.expm1(-0.5 * hill(x, 3) * t[:, None])
    return Case(
        [es.Conversion(early, to=late, rate=0.5 * hill(r, 3))],
        {"count": (es.Count(late), n.sum(1)), "mean": (es.Mean(s), n @ x / n.sum(1))},
        t,
        {early: es.Cohort(100, size=es.LogNormal(2, 0.3))},
    )


def fusion_then_maturation() -> Case:
    """Conversion is a removal for the early moments, and a source for the late ones."""
    early, _, _ = members(150, "early")
    late, r, _ = members(150, "late")
    t = np.array([2, 6, 20])

    def slope(t: float, *y: float) -> np.ndarray:
        young, old = np.reshape(y, (2, 3))
        gain = [10 - 0.01 * young[0] ** 2, 10, 20 + 0.02 * young[1] ** 2]
        return np.concatenate([gain - 0.3 * young, 0.3 * young - 0.1 * old])

    n, first, second = ode(slope, np.zeros(6), t)[3:]
    return Case(
        [
            es.Endocytosis(early, rate=10, size=es.Exponential(1)),
            es.Fusion(early, rate=0.02),
            es.Conversion(early, to=late, rate=0.3),
            es.Degradation(late, rate=0.1),
        ],
        {"count": (es.Count(late), n), "std": (es.Std(r), spread(n, first, second))},
        t,
    )


def _absorbed(t: np.ndarray) -> np.ndarray:
    """Each of 5 targets absorbs a Poisson number of members, at 0.1 n with n′ = 10 − 0.5 n."""
    return 2 * (t - 2 * (1 - np.exp(-t / 2)))


def absorption() -> Case:
    """A target's gain in size is compound Poisson, with jumps of mean 1 and mean square 13/12."""
    small, _, _ = members(3, "small")
    large, r, _ = members(200, "large")
    t = np.array([2, 8, 20])
    return Case(
        [
            es.Endocytosis(small, rate=10, size=es.Uniform(0.5, 1.5)),
            es.Fusion(small, into=large, rate=0.1),
        ],
        {
            "mean": (es.Mean(r), 30 + _absorbed(t)),
            "std": (es.Std(r), np.sqrt(16 + 13 / 12 * _absorbed(t))),
        },
        t,
        {large: es.Cohort(5, size=es.Normal(30, 4))},
    )


def absorption_of_fixed_cargo() -> Case:
    """Targets that start alike gain packets of size 1 with 20 of cargo, in Poisson numbers."""
    small, _, _ = members(3, "small")
    large, r, a = members(1000, "large")
    t = np.array([1, 8, 20])
    return Case(
        [
            es.Endocytosis(small, rate=10, size=1, cargo={CARGO: 20}),
            es.Fusion(small, into=large, rate=0.1),
        ],
        {
            "size_std": (es.Std(r), np.sqrt(_absorbed(t))),
            "cargo_std": (es.Std(a), 20 * np.sqrt(_absorbed(t))),
            "untouched": (es.Mean(when(a < 10)), np.exp(-_absorbed(t))),
        },
        t,
        {large: es.Cohort(5, size=80)},
    )
