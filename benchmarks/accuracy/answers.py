"""Ways to an answer that share no code with the solvers."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad, solve_ivp


def ode(slope: Callable[..., ArrayLike], start: ArrayLike, times: np.ndarray) -> np.ndarray:
    """The solution of y′ = slope(t, *y) from time 0, with a row for each unknown."""
    solution = solve_ivp(
        lambda t, y: slope(t, *y), (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-13
    )
    assert solution.success, solution.message
    return solution.y


def integral(f: Callable[[float], float], *cuts: float) -> float:
    """The integral from the first cut to the last, of a function that is smooth between them."""
    return sum(quad(f, low, high, epsabs=1e-12, limit=200)[0] for low, high in pairwise(cuts))


def quadrature(law: Any, points: int = 200) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights for the mean of a smooth function under a SciPy law."""
    low, high = max(law.ppf(1e-13), 0), law.isf(1e-13)
    nodes, weights = np.polynomial.legendre.leggauss(points)
    # Crowding the nodes at the low end resolves roots at 0, and the body of a long-tailed law.
    u = (nodes + 1) / 2
    x = low + (high - low) * u**3
    weights = weights * u**2 * law.pdf(x)
    return x, weights / weights.sum()


def spread(count: ArrayLike, first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """The standard deviation, from the moments 0 to 2."""
    return np.sqrt(np.divide(second, count) - np.divide(first, count) ** 2)


def constant_kernel(
    times: np.ndarray,
    fusion: float,
    removal: float = 0,
    source: Sequence[float] = (0, 0, 0),
    start: Sequence[float] = (0, 0, 0),
) -> np.ndarray:
    """Moments 0 to 2 of anything that adds up in a fusion, from those of the source and start."""

    def slope(t: float, n: float, first: float, second: float) -> np.ndarray:
        fused = fusion * np.array([-(n**2) / 2, 0, first**2])
        return np.array(source) + fused - removal * np.array([n, first, second])

    return ode(slope, start, times)


def smoluchowski(
    times: np.ndarray,
    largest: int,
    kernel: Callable[[np.ndarray, np.ndarray], ArrayLike],
    start: float = 0,
    source: float = 0,
    removal: Callable[[np.ndarray], ArrayLike] = np.zeros_like,
    block: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes 1 to `largest`, and their counts over size and time. All members begin at size 1.

    A fusion that would pass `largest` is blocked, or else its product is lost.
    """
    sizes = np.arange(1, largest + 1)
    sums = sizes[:, None] + sizes
    rates = kernel(sizes[:, None], sizes) * np.where(block & (sums > largest), 0.0, 1.0)

    def slope(t: float, *counts: float) -> np.ndarray:
        n = np.array(counts)
        pairs = rates * np.outer(n, n)
        gain = np.bincount(sums.ravel(), pairs.ravel())[1 : largest + 1] / 2
        return gain - pairs.sum(1) - removal(sizes) * n + source * (sizes == 1)

    return sizes, ode(slope, start * (sizes == 1.0), times)
